"""How the devices find, among themselves, the natural size of each variable and constraint row.

Start with `scales.py`. The learned metric begins from these scales, and verdicts measure by them.
"""
