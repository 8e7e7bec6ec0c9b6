"""Which devices hold which shared entries and coupling rows, on a given graph.

Start with `holders.py`. The loader uses it for the whole topology. When the members change, each
device uses it again for those who are left, through `members.py`.
"""
