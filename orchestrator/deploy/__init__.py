"""Writes the folders for a run in containers or on other hosts.

Start with `bundles.py`, a folder for each node. `compose.py` adds the Compose files.
"""
