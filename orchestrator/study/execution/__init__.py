"""Executes a study's jobs, in a local `pool.py` or on a Dask `cluster.py`.

Either way, `job.py` runs in a child `process.py`, and `attempts.py` repeats one whose process died.
"""
