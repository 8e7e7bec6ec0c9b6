"""The `topology` section, and the graph that it builds.

Start with `layout.py`, the built graph, and `base.py`, which every kind extends. The kinds are in
`generated.py`, `geometric.py` and `listed.py`.
"""
