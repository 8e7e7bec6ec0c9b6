"""Graph files: edge lists, adjacency lists and matrices, GraphML, GML and node-link JSON.

Start with `formats.py`, which chooses the reader. Each returns a `ListedGraph` of `listing.py`,
with its loops and parallel links, which `topology/` then removes.
"""
