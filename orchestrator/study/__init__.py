"""Many runs of one scenario, varied over keys and seeds.

A *point* is one combination of a variant and the varied values. It is run once for each seed.
Start with `running.py`. It has `points.py` make a job for each run, has `execution` run those that
`folder.py` lacks, and stores their records there. `table.py` and `report` read from the folder.
"""
