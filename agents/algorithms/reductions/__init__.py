"""Sums and maxima over the mesh.

Start with `sums.py`, which has the interfaces. `masks.py` hides each device's term in a sum, and
`trees.py` sends the terms along spanning trees.
"""
