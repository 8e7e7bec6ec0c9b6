"""What the observer works out centrally, to compare a run with. None of it reaches a device.

Start with `solve.py`, which finds an optimum by CVXPY and checks it. `audit.py` holds the devices'
verdict against it.
"""

from saddlemesh.orchestrator.reference.solve import Reference, solve_centrally

__all__ = ["Reference", "solve_centrally"]
