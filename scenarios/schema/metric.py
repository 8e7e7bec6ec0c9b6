"""Chooses the form of the metric from the problem's sizes. The devices learn its entries."""

import numpy as np

from saddlemesh.agents.algorithms.dapdb.metric.splitting import needs_domain
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.matrices import DENSE_SIDE, Operator, entries
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.problems.instance import Instance, uses_user_class

_MAX_SHARED = 300  # for `auto`; a link's matrix is then 361 kB at each restart
_MAX_BYTES = 1_000 * limits.MEGABYTE  # for `auto`, on all devices together
_MAX_PRIVATE_ENTRIES = 4_000_000  # of one device's P
_COPIES = 8  # of each matrix: the metric, its roots, the moves, and states kept for a rollback
_SMALL_SHARED = 50  # a matrix of this side is cheap to send once, whatever the metric


def choose_metric(requested: str, instance: Instance, links: int) -> str:
    """Resolve the `metric` key to `matrix`, `diagonal` or `none`.

    Raises InputError if `matrix` is requested and would exceed the memory limit.
    """
    if requested == "matrix":
        what = "the metric's matrices, which metric: diagonal avoids,"
        limits.check_dense(_total_entries(instance, links), what, ("metric",))
    if requested != "auto":
        return requested
    fits = matrix_fits(instance, links) and not any(map(needs_domain, instance.problems))
    return "matrix" if fits else "diagonal"


def exact_fit(metric: str | None, instance: Instance, links: int) -> bool:
    """Whether the devices may sum a matrix over the mesh to find their scales."""
    if metric == "matrix":
        return True
    return instance.most_held <= _SMALL_SHARED and matrix_fits(instance, links)


def largest_message(instance: Instance, sends_matrices: bool) -> int:
    """The count of numbers in the largest message that holds a matrix, or 0 if none does."""
    n = instance.most_held
    return (n + 1) * (n + 4) // 2 if sends_matrices else 0


def matrix_fits(instance: Instance, links: int) -> bool:
    """Whether a matrix metric is small enough for `auto` to choose it."""
    return (
        instance.most_held <= _MAX_SHARED
        and 8 * _total_entries(instance, links) <= _MAX_BYTES
        and max(map(_private_entries, instance.problems)) <= _MAX_PRIVATE_ENTRIES
    )


def _total_entries(instance: Instance, links: int) -> int:
    """An upper estimate of the numbers that all devices store for a matrix metric."""
    devices = len(instance.problems)
    private = sum(map(_private_entries, instance.problems))
    mean_square = sum(problem.shared**2 for problem in instance.problems) // devices
    return _COPIES * ((devices + links) * mean_square + private)


def _private_entries(problem: LocalProblem) -> int:
    """An upper bound on the entries of the metric P in the rows of the private variables."""
    n = problem.shared
    size = problem.start.size
    private = size - n
    dense = private * size
    if private <= DENSE_SIDE or uses_user_class(problem):
        return dense
    x = problem.start
    theta = np.ones(problem.g(x).size)
    hessian = derivatives.cost_hessian(problem, x)
    hessian = hessian.plus(derivatives.constraint_hessian(problem, x, theta))
    factors = [derivatives.jacobian(problem, x + 1), *(A for _, A in hessian.grams)]
    count = private * (n + 1)  # the columns of the shared variables, and the diagonal
    for _, Q in hessian.squares:
        _, _, values = entries(Q)
        count += values.size
    count += sum(_product_entries(A[:, n:]) for A in factors)
    return min(dense, count)


def _product_entries(A: Operator) -> int:
    """An upper bound on the nonzero entries of AᵀA."""
    rows, _, _ = entries(A)
    entries_per_row = np.bincount(rows)
    return int(np.sum(entries_per_row**2))
