"""Writes the folders for a run in containers or on other hosts, and runs the containers.

Start with `bundles.py`, which writes a folder for each node. `compose.py` makes a stack's files,
and `stack_folder.py` writes them, perhaps over an earlier stack. `services.py` names its services.
`source.py` collects the source of its image, and `model_source.py` that of a user's CVXPY models.

`volume.py` explains how the containers agree on a run. `setup_service.py` is the first process of
`setup`, and `supervisor.py` that of every other container. `results_owner.py` picks the observer's
user.
"""
