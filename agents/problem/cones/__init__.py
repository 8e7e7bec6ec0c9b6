"""The closed convex cones K of a constraint −g(x) ∈ K, one in each file.

Start with `base.py`, which says what a cone declares. `registry.py` lists those that a user's class
can name, and `uneven.py` is the base of those whose rows can be rescaled apart.
"""
