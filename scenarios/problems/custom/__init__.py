"""`kind: custom`: each device's cost, prox term and constraints, as the user lists them.

Start with `section.py`. `uses.py` narrows a device's arrays to the entries that it uses, and
`derivatives.py` checks a user's class against finite differences.
"""
