"""A study's figures, each as wide as one column of a paper.

Start with `choice.py`, which says which figures there are. `roles.py` gives each factor its role,
`costs.py` and `curves.py` draw the two kinds, and `sheet.py` holds their panels and their legend.
"""
