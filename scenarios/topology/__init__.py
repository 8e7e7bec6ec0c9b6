"""The `topology` section, and the graph that it builds.

Start with `layout.py`, the built graph. `generated.py` and `listed.py` have the sections.
"""
