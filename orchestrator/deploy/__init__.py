"""Writes the folders for a run in containers or on other hosts.

Start with `bundles.py`, which writes a folder for each node. `compose.py` writes the Compose files,
and `source.py` collects the source that their image is built from.
"""
