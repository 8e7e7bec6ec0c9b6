"""The decentralised methods. Each is a step from one immutable state to the next.

Start with `dapdb/listing.py`. A method reaches other devices only through `network.py`, declares
what it can do as in `base.py`, and is listed in `registry.py`. `solver.py` runs it.
"""
