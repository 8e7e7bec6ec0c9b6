"""When the devices may say `converged`, `infeasible` or `unbounded`, in any units.

Start with `judge.py`, which decides when to try the tests in `optimality.py` and `certificates.py`.
"""
