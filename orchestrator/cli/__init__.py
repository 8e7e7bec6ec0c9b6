"""The `saddlemesh` command, and what it shows while it runs.

Start with `commands.py`.
"""
