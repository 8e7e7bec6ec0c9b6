"""D-APDB with scalar steps, for `steps: paper` and `metric: none`.

Start with `run.py`, which adds Phase I, restarts and the stopping test to the listing.
"""
