"""Starts runs, observes them and writes their results. It takes no part in an iteration.

Start with `runners/run.py`, which carries out one run. The packages, each importing only from those
after it: `cli`, `study` and `deploy`, `runners`, `report`, `results`, `reference`.
"""
