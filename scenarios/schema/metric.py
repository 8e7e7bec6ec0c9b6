"""Which form of metric a problem gets. This goes by sizes alone; the devices find the numbers."""

import numpy as np

from saddlemesh.agents.algorithms.dapdb.metric.splitting import needs_domain
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.matrices import DENSE_SIDE, Operator, entries
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.problems.instance import Instance, user_classes

MOST_SHARED = 300  # for `auto`; a link's matrix is then 361 kB at each restart
_MOST_BYTES = 500 * limits.MEGABYTE  # for `auto`, on all devices together
_MOST_PRIVATE_ENTRIES = 4_000_000  # of one device's P
_COPIES = 8  # of each matrix: the metric, its roots, the moves, and states kept for a rollback
_SMALL_SHARED = 50  # a matrix of this side is cheap to send once, whatever the metric


def choose_metric(asked: str, instance: Instance, links: int) -> str:
    """`matrix`, `diagonal` or `none`. Raises InputError if a matrix is asked for and cannot fit."""
    if asked == "matrix":
        what = "the metric's matrices, which metric: diagonal avoids,"
        limits.check_dense(_entries(instance, links), what, ("metric",))
    if asked != "auto":
        return asked
    fits = matrix_fits(instance, links) and not any(map(needs_domain, instance.problems))
    return "matrix" if fits else "diagonal"


def exact_fit(metric: str | None, instance: Instance, links: int) -> bool:
    """Whether the devices may sum a matrix over the mesh to find their scales."""
    if metric == "matrix":
        return True
    return instance.shared <= _SMALL_SHARED and matrix_fits(instance, links)


def largest_message(instance: Instance, sends_matrices: bool) -> int:
    """The most numbers in one message about the metric or a verdict, if that is a matrix."""
    n = instance.shared
    return (n + 1) * (n + 4) // 2 if sends_matrices else 0


def matrix_fits(instance: Instance, links: int) -> bool:
    return (
        instance.shared <= MOST_SHARED
        and 8 * _entries(instance, links) <= _MOST_BYTES
        and max(map(_private_entries, instance.problems)) <= _MOST_PRIVATE_ENTRIES
    )


def _entries(instance: Instance, links: int) -> int:
    n = instance.shared
    private = sum(map(_private_entries, instance.problems))
    return _COPIES * ((len(instance.problems) + links) * n * n + private)


def _private_entries(problem: LocalProblem) -> int:
    """At least as many as P has in the rows of the private variables."""
    n = problem.shared
    size = problem.start.size
    full = (size - n) * size
    if size - n <= DENSE_SIDE or user_classes(problem):
        return full
    x = problem.start
    theta = np.ones(problem.g(x).size)
    hessian = derivatives.cost_hessian(problem, x)
    hessian = hessian.plus(derivatives.constraint_hessian(problem, x, theta))
    factors = [derivatives.jacobian(problem, x + 1), *(A for _, A in hessian.grams)]
    count = (size - n) * (n + 1) + sum(entries(Q)[2].size for _, Q in hessian.squares)
    return min(full, count + sum(_product_entries(A[:, n:]) for A in factors))


def _product_entries(A: Operator) -> int:
    """At least as many as AᵀA has."""
    return int(np.sum(np.bincount(entries(A)[0]) ** 2))
