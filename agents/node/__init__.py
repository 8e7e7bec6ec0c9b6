"""A device or the air as a process of its own, on ZeroMQ sockets and the wall's time.

Start with `node.py`. Sim mode uses nothing here.
"""
