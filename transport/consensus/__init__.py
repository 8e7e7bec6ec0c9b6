"""The max-consensus protocols, which give every device the largest of their values.

Start with `base.py`, which says what a protocol declares and does. `registry.py` lists them.
"""
