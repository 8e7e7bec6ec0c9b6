"""The `saddlemesh` command, with its terminal output and its live page.

Start with `commands.py`.
"""
