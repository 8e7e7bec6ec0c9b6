"""How the devices find, among themselves, the natural size of each variable and constraint row.

Start with `scales.py`. The first metric and the stopping tests are both built on these scales.
"""
