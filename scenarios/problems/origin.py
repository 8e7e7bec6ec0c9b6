"""Chooses an origin for variables that lie far from zero, as map coordinates and timestamps do.

The devices take the size of a variable from its distance to the origin. With zero as the origin, a
gap of 5 m at an odometer reading of 100 km would be lost in their tolerance.

No two devices' data are fitted together. An entry takes its origin from the first device whose own
rows, bounds and cost place it, given the entries that have one already. The origin is used only
if the other devices' constraints and costs are met there to a hundredth of its size. It is then
rounded to that error, so it tells no more than where the problem lies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian, jacobian
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.problem import constraints, costs
from saddlemesh.agents.problem.arrays import Indices, Operator, Vector, entries
from saddlemesh.agents.problem.cones.symmetric import NonnegativeCone
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.shift import from_start
from saddlemesh.agents.problem.spectral import superlu_memory_errors
from saddlemesh.scenarios.problems.fill import check_factors
from saddlemesh.scenarios.problems.instance import Instance

_FAR = 100.0  # a value this many times its uncertainty is far from zero
_LARGE = 1e4  # a parameter of this size may become far without growing, as the others close up
_ROUNDOFF = 1e-13
# Against 1 for a row: the weights of a variable without bounds, and of one with close bounds.
_PRIOR_WEIGHT = 1e-10
_MAX_PRIOR_WEIGHT = 1e-2
_REFINEMENTS = 4
_MAX_PRODUCTS = 1_000_000  # in one device's normal equations


@np.errstate(all="ignore")
def with_far_origin(instance: Instance) -> Instance | None:
    """The problem with its origin as the start, or None if zero serves. A given start is kept."""
    problems = instance.unbalanced or instance.problems
    instance = replace(instance, problems=problems, unbalanced=None)
    if instance.has_user_class or not any(map(_is_constrained, problems)):
        return None
    # The number of each variable of each device. The private ones follow the shared entries.
    shared = np.arange(instance.shared)
    ends = np.cumsum([shared.size, *(own.start.size - own.shared for own in problems)])
    private = map(np.arange, ends[:-1], ends[1:])
    numbers = [np.r_[shared[instance.held(id)], own] for id, own in enumerate(private)]
    origin, points = _place(instance, numbers, ends[-1])
    error = _error_at(instance, points, np.abs(origin).max())
    if not 0 < _FAR * error < np.abs(origin).max():
        return None
    if not any(problem.start.any() for problem in problems):
        unit = 2 ** np.ceil(np.log2(error))
        origin = unit * np.round(origin / unit) * (np.abs(origin) > 10 * unit)
        problems = [
            replace(own, start=origin[at]) for own, at in zip(problems, numbers, strict=True)
        ]
    try:
        for problem in problems:
            from_start(problem)
    except TypeError:
        return None
    return _with_shares_from_start(replace(instance, problems=problems, has_far_origin=True))


class OriginSchedule:
    """Says in which periods `with_far_origin`, which is slow, could find an origin.

    Its methods take the numbers of each parameter in that period.
    """

    def __init__(self) -> None:
        self._sizes: Vector | None = None  # up to which zero has served as the origin

    def is_due(self, values: Sequence[Vector]) -> bool:
        sizes = _finite_sizes(values)
        if self._sizes is None or sizes.max(initial=0.0) > _LARGE:
            return True
        return bool((sizes > 2 * self._sizes).any()) or self._have_shrunk(sizes)

    def note_search(self, values: Sequence[Vector], has_found: bool) -> None:
        sizes = _finite_sizes(values)
        if self._sizes is not None and not self._have_shrunk(sizes):
            sizes = np.maximum(sizes, self._sizes)
        self._sizes = None if has_found else sizes

    def _have_shrunk(self, sizes: Vector) -> bool:
        """Whether the largest has halved, as it does after an outlier."""
        assert self._sizes is not None
        return bool(2 * sizes.max(initial=0.0) < self._sizes.max(initial=0.0))


def _finite_sizes(values: Sequence[Vector]) -> Vector:
    return np.array([np.abs(own[np.isfinite(own)]).max(initial=0.0) for own in values])


def _is_constrained(problem: LocalProblem) -> bool:
    return bool(problem.constraints) or prox_structure(problem).has_bounds


def _place(
    instance: Instance, numbers: Sequence[Indices], count: int
) -> tuple[Vector, list[Vector]]:
    """The origin of each variable, or 0, and each device's fit with those origins in it."""
    origin = np.zeros(count)
    fits = [np.zeros(own.size) for own in numbers]
    known_counts = [-1] * len(numbers)  # at each device's last fit
    has_news = True
    while has_news:
        has_news = False
        for id, own in enumerate(numbers):
            known = int(np.count_nonzero(origin[own]))
            if known == known_counts[id]:
                continue
            coupling_rows = instance.coupling_rows[id].size if instance.coupling_rows else 0
            fits[id], spread = _fit(instance.problems[id], coupling_rows, origin[own])
            origin[own] = fits[id] * (np.abs(fits[id]) > _FAR * spread)
            known_counts[id] = int(np.count_nonzero(origin[own]))
            has_news |= known_counts[id] > known
    return origin, fits


def _fit(problem: LocalProblem, coupling_rows: int, known: Vector) -> tuple[Vector, Vector]:
    """The least-squares point of the device's own rows, and how far its bounds let that move.

    Entries of `known` other than 0 are fixed.
    """
    free = np.flatnonzero(known == 0)
    x = known.copy()
    spread = np.zeros(x.size)
    M, targets = _rows(problem, coupling_rows)
    if not free.size or (np.diff(M.indptr).astype(float) ** 2).sum() > _MAX_PRODUCTS:
        return x, spread
    targets = targets - M @ known
    M = M[:, free]

    # Of all such points, these are the nearest to the lower bounds and to the upper ones.
    phi = prox_structure(problem)
    reach = np.abs(np.r_[targets, known]).max() or 1.0
    ends = reach * np.random.default_rng(0).uniform(1, 2, x.size)  # so that no direction cancels
    both = np.clip([-ends, ends], phi.low, phi.high).T[free]
    weights = np.minimum(_PRIOR_WEIGHT * (reach / np.ptp(both, axis=1)) ** 2, _MAX_PRIOR_WEIGHT)
    squares = sparse.csc_array(M.T @ M + sparse.diags_array(weights))
    check_factors(squares, "the fit of a first point to a device's rows", "use fewer rows")
    with superlu_memory_errors():
        normal = splu(squares)
    for _ in range(_REFINEMENTS):
        both += normal.solve(M.T @ (targets[:, None] - M @ both))
    x[free] = both.mean(axis=1)
    spread[free] = np.ptp(both, axis=1) + _ROUNDOFF * np.abs(x).max()
    return x, spread


def _rows(problem: LocalProblem, coupling_rows: int) -> tuple[Operator, Vector]:
    """M and its targets, with a largest entry of 1 in each row."""
    parts = list(_anchors(problem, coupling_rows))
    M = sparse.vstack([sparse.csr_array(A) for A, _, _ in parts], format="csr")
    lengths = _row_lengths(M)
    targets = np.concatenate([b for _, b, _ in parts]) / lengths
    is_limit = np.concatenate([np.full(b.size, flag) for _, b, flag in parts]) & (targets > 0)
    is_kept = np.isfinite(targets)
    # A limit that zero meets, and that is far beyond the other numbers, often stands for none.
    is_kept &= ~is_limit | (targets <= 2 * np.abs(targets[is_kept & ~is_limit]).max(initial=0.0))
    return sparse.diags_array(1 / lengths[is_kept]) @ M[is_kept], targets[is_kept]


def _anchors(problem: LocalProblem, coupling_rows: int) -> Iterator[tuple[Operator, Vector, bool]]:
    """Each A and b for which Ax should be near b, and whether b is only an upper limit."""
    cost = problem.cost
    zeros = np.zeros(problem.start.size)
    nearest = problem.phi.prox(zeros, 0.0)
    yield sparse.eye_array(zeros.size, format="csr")[nearest != 0], nearest[nearest != 0], False
    match cost:
        case costs.LeastSquaresLoss() | costs.HuberLoss():
            yield cost.A, cost.b, False
        case costs.QuadraticCost():
            yield cost.Q, -cost.q, False
        case costs.CenteredCost():
            yield cost.inner.Q, -cost.gradient(zeros), False
    for g, rows in zip(problem.constraints, problem.blocks, strict=True):
        if rows.stop > problem.row_count - coupling_rows:
            return
        if isinstance(g, constraints.AffineConstraint):
            yield g.A, g.b, isinstance(g.cone, NonnegativeCone)
        elif isinstance(g, constraints.EllipsoidConstraint):
            yield g.A, g.A.dot(g.center), False


def _row_lengths(A: Operator) -> Vector:
    rows, _, values = entries(A)
    lengths = np.zeros(A.shape[0])
    np.maximum.at(lengths, rows, np.abs(values))
    return lengths


def _error_at(instance: Instance, points: Sequence[Vector], size: float) -> float:
    """How far the largest variables would have to move to meet any one row, bound or cost.

    If they meet them all, it is the least slack or constant of their rows.
    """
    values = [problem.g(x) for problem, x in zip(instance.problems, points, strict=True)]
    values = instance.with_whole_rows(values)
    errors = [np.zeros(1)]
    scales = [np.zeros(1)]
    for problem, x, g in zip(instance.problems, points, values, strict=True):
        is_large = np.abs(x) > 0.1 * size
        slopes = _row_lengths(jacobian(problem, x)[:, is_large])
        curvatures = cost_hessian(problem, x).diagonal()
        errors.append((problem.project_dual(g) / slopes)[slopes > 0])
        errors.append((problem.cost.gradient(x) / curvatures)[is_large & (curvatures > 0)])
        errors.append((problem.phi.prox(x, 0.0) - x)[is_large])
        scales += [(own / slopes)[slopes > 0] for own in (g, problem.g(0 * x))]
    error = np.abs(np.concatenate(errors)).max()
    if error > _ROUNDOFF * size:
        return float(error)
    candidates = np.abs(np.concatenate(scales))
    return float(candidates[candidates > _ROUNDOFF * size].min(initial=np.inf))


def _with_shares_from_start(instance: Instance) -> Instance:
    """Divide each coupling row's limit so that its shares have equal slack at the start.

    The links' y then stay as small as that slack.
    """
    if instance.coupling_rows is None:
        return instance
    values = [problem.g(problem.start) for problem in instance.problems]
    totals = instance.with_whole_rows(values)
    counts = np.bincount(np.concatenate(instance.coupling_rows))
    problems = []
    for problem, rows, g, total in zip(
        instance.problems, instance.coupling_rows, values, totals, strict=True
    ):
        shares = slice(g.size - rows.size, None)
        change = np.zeros(g.size)
        change[shares] = g[shares] - total[shares] / counts[rows]
        parts = zip(problem.constraints, problem.blocks, strict=True)
        changed = tuple(replace(own, b=own.b + change[block]) for own, block in parts)  # type: ignore
        problems.append(replace(problem, constraints=changed))
    return replace(instance, problems=problems)
