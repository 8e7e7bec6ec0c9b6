"""Turns what a user writes into a checked plan for every device.

`loading/` reads a file, `schema/` checks its keys, and `plan.py` makes each node's bundle.
Start with `schema/settings.py`, which has the top-level keys.
"""
