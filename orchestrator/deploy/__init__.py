"""Writes the folders for a run in containers or on other hosts, and runs the containers.

Start with `bundles.py`, which writes a folder for each node. `compose.py` writes the Compose files,
and `source.py` collects the source that their image is built from.

`volume.py` explains how the containers agree on a run. `setup_service.py` is the first process of
`setup`, and `supervisor.py` that of every other container. `results_owner.py` picks the observer's
user.
"""
