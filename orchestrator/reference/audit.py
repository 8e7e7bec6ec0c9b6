"""Holds the devices' verdict against what the observer measures, and says what to do next."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from saddlemesh.agents.algorithms.advice import ADVICE
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.verdicts.norms import ratio
from saddlemesh.agents.algorithms.verdicts.optimality import scaled_size
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.reference.scales import central_scales
from saddlemesh.orchestrator.reference.solve import Reference
from saddlemesh.scenarios.problems.instance import Instance

_LEAST_LIMIT = 1e-5  # the reference is not much better than this
_FIX = (
    "Do not rely on this result. Lower stop.tolerance, or use dapdb with its default steps and "
    "metric. An algorithm of your own must handle the constraints and the prox terms."
)


def audit(
    status: str,
    instance: Instance,
    reference: Reference,
    points: Sequence[Vector],
    tolerance: float,
) -> tuple[str, str]:
    """The run's status and message. `points` are the devices' x, with the shared part averaged."""
    if status == "converged":
        if fault := _inaccuracy(instance, reference, points, tolerance):
            return "inaccurate", f"The devices' own test passed, but {fault}. {_FIX}"
    elif status in ("infeasible", "unbounded") and reference.optimum is not None:
        fault = f"The devices call the problem {status}, but CVXPY has solved it"
        return "inaccurate", f"{fault}. {_FIX}"
    elif status in ("iteration_limit", "diverged", "bound_too_small") and reference.verdict:
        found = f"CVXPY finds the problem {reference.verdict}, so more iterations will not help."
        return status, f"{found} {ADVICE[reference.verdict]}"
    return "diverged" if status == "unbounded" else status, ADVICE[status]


@np.errstate(all="ignore")
def _inaccuracy(
    instance: Instance, reference: Reference, points: Sequence[Vector], tolerance: float
) -> str:
    """What is far above the tolerance, if anything. Far means above its square root."""
    if reference.verdict == "unbounded":
        return "CVXPY finds the problem unbounded"
    limit = max(sqrt(tolerance), _LEAST_LIMIT)
    sizes = [np.abs(x) for x in points]
    if not _fault(instance, reference, points, sizes, limit):
        return ""
    # An entry near zero has no size of its own, so the scales decide. They take time to find.
    scales = central_scales(instance)
    largest = 0.0
    for problem, own, x in zip(instance.problems, scales, points, strict=True):
        gradient = problem.cost.gradient(problem.phi.prox(x, 0.0))
        largest = max(largest, scaled_size(problem, own, x, gradient))
    sizes = [
        np.maximum(x, 0.1 * largest * own.variables) for x, own in zip(sizes, scales, strict=True)
    ]
    return _fault(instance, reference, points, sizes, limit)


def _fault(
    instance: Instance,
    reference: Reference,
    points: Sequence[Vector],
    sizes: Sequence[Vector],
    limit: float,
) -> str:
    violation = 0.0
    objective_terms = 0.0
    for problem, x, size in zip(instance.problems, points, sizes, strict=True):
        inside = problem.phi.prox(x, 0.0)
        g = problem.g(inside)
        terms = row_blocks(problem).norm(abs(jacobian(problem, inside)).dot(size) + np.abs(g))
        distance = np.abs(x - inside)
        violation = max(
            violation,
            ratio(np.abs(problem.project_dual(g)), terms),
            ratio(distance, size + distance),
        )
        if reference.optimum is not None:
            objective_terms += np.abs(problem.cost.gradient(x)).dot(size)
    if violation > limit:
        return f"a constraint is violated by {violation:.1e} of its size"
    if reference.optimum is None:
        return ""

    objective = instance.objective(points)
    first = instance.objective([problem.start for problem in instance.problems])
    # An optimum near zero counts as a small share of the objective's terms, or of its fall.
    floor = 0.01 * limit * max(objective_terms, abs(first - reference.optimum))
    allowed = limit * max(abs(reference.optimum), floor) + reference.accuracy
    if abs(objective - reference.optimum) <= allowed:
        return ""
    return f"the objective is {objective:.6g} where CVXPY's optimum is {reference.optimum:.6g}"
