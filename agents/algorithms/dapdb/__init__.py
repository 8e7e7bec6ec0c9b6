"""D-APDB. Start with `listing.py`, which is the paper's iteration.

`primal_dual.py` runs it with scalar steps. `learned.py` runs it in a learned metric.
"""
