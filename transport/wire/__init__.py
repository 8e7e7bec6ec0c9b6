"""Frames, and the wires that carry them: a table in memory, or ZeroMQ sockets.

A wire is best-effort and adds no impairment of its own. Start with `frames.py`.
"""
