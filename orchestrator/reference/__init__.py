"""The central solution that a run is compared with. None of it reaches a device.

Start with `solve.py`, which finds an optimum with CVXPY and checks it. `audit.py` compares the
status that the devices report with that optimum.
"""

from saddlemesh.orchestrator.reference.solve import Reference, solve_centrally

__all__ = ["Reference", "solve_centrally"]
