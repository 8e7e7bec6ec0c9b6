"""The memory that a run and its central solve will take, estimated before they start.

The figures are bytes, measured as the growth of a process's address space.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.methods.admm.solvers import ConicForm, fits_daqp
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian, jacobian
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.problem.arrays import DENSE_SIDE, Operator, Vector
from saddlemesh.agents.problem.cones.symmetric import SemidefiniteCone
from saddlemesh.agents.problem.costs import QuadraticCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.agents.storage.codec import field_names
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.memory import MEGABYTE, Cap, caps, exhaustion_refused, freed_bytes
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.fill import clique_sizes, factor_entries
from saddlemesh.scenarios.problems.instance import Instance, uses_user_class
from saddlemesh.scenarios.schema.metric import (
    fit_entries,
    fits_centrally,
    private_entries,
    product_entries,
)


class _Rates(NamedTuple):
    """What a device keeps for each unit. A link counts at both its ends."""

    device: int
    link: int
    variable: int
    carried: int  # a shared variable, for each link
    row: int
    coefficient: int  # of a constraint, beyond the data itself


_PLAIN = _Rates(device=30_000, link=4_400, variable=180, carried=45, row=60, coefficient=0)
_LEARNING = _Rates(device=70_000, link=6_200, variable=800, carried=135, row=170, coefficient=70)
# For a check that travels beside the iterations. With scalar steps it also finds the scales.
_CHECK = _Rates(device=20_000, link=0, variable=500, carried=40, row=50, coefficient=0)
_FIRST_SCALES = _Rates(device=0, link=0, variable=1_400, carried=0, row=0, coefficient=0)
_CHECKED_ENTRY = 12  # of a matrix metric, in that check's snapshot
# For each iteration that `speculative` may roll back.
_SNAPSHOT = _Rates(device=1_200, link=0, variable=130, carried=20, row=30, coefficient=0)
# Only while one device finds its scales or tests its point.
_SCRATCH = _Rates(device=0, link=0, variable=700, carried=0, row=0, coefficient=110)
_HOP = 500  # of the diameter, for the rounds that `speculative` keeps
_LOSSY_LINK = 3_400  # for its random numbers
_KNOWN_LINK = 30  # each link of the mesh, under `on_loss: continue`
_MATRIX_ENTRY = 30  # of the matrix metric of a device or a link; twice that under ADMM
_PRIVATE_ENTRY = 64  # of that metric
_FIT_ENTRY = 70  # of the dense blocks in an exact fit of the scales
_RESERVED_ENTRY = 720  # of a sparse matrix that SuperLU factorises
_THRIFTY_DEVICES = 3  # the last ones, for which SuperLU makes do with the space that is left
_HESSIAN_ENTRY = 32  # under ADMM, or of such a block

# Clarabel's.
_SOLVER_ROW = 550  # or variable
_SOLVER_COEFFICIENT = 100
_FACTOR_ENTRY = 16
_BLOCK_ENTRY = 42  # of a semidefinite cone's dense block, without its factor
_SMALL_PROBLEM = 300  # variables and rows, for which it takes too little to count
# CVXPY's, to compile the central problem.
_CENTRAL_ROW = 1_200
_CENTRAL_COEFFICIENT = 250
# Factors on Clarabel's figures, for the factorisation that it picks there.
_CENTRAL_SOLVER = 2
_CENTRAL_SEMIDEFINITE = 3

REPORT_BYTES = 60 * MEGABYTE  # to import Matplotlib and draw
LAST_BYTES = 40 * MEGABYTE  # sim mode ends a run that grows into them
_LIBRARIES = 30 * MEGABYTE  # CVXPY and the solvers, and the stacks of threads
CVXPY_ADDRESSES = 200 * MEGABYTE  # beyond those; it maps them for good, but hardly touches them
_OVERHEAD = REPORT_BYTES + LAST_BYTES + _LIBRARIES
_MARGIN = 1.15
_RESULT_ENTRY = 30  # of the result's tables of devices by shared entries
_RECORDED_VARIABLE = 70  # in zmq mode, for the observer's samples
_CHECKPOINT_COPIES = 2  # of a device's state and its recent packets, in zmq mode
_BACKLOG = 16 * MEGABYTE  # the most that those packets take
_PROCESS_RESIDENT = 30 * MEGABYTE  # of a device's process, without what processes share
_PROCESS_ADDRESSES = 370 * MEGABYTE

# What takes memory, with the key that sets it and a fix.
_Cause = tuple[str, Key, str]
_MESH: _Cause = ("devices and links", ("topology",), "use fewer devices or links")
_PROBLEM: _Cause = ("variables and data", ("problem",), "use fewer variables or less data")
_MATRICES: _Cause = ("matrix metric", ("algorithm", "metric"), "use fewer variables or links")
_SOLVES: _Cause = ("local solves", ("algorithm",), "use smaller cones or less data")


class _Setup(NamedTuple):
    """The choices that change what a run takes."""

    mode: str
    metric: str | None
    solves_locally: bool
    rolls_back: bool

    @property
    def finds_scales(self) -> bool:
        return self.solves_locally or self.metric in ("matrix", "diagonal")


class _Need(NamedTuple):
    """What one device takes."""

    kept: Counter[_Cause]
    scratch: Counter[_Cause]  # in sim mode, only one device has this at a time


class _Estimate(NamedTuple):
    """What a run takes of one cap."""

    causes: Counter[_Cause]
    fixed_bytes: int
    cap: Cap

    @property
    def size_bytes(self) -> float:
        return _MARGIN * self.causes.total() + self.fixed_bytes

    @property
    def excess_bytes(self) -> float:
        return self.size_bytes - self.cap.free_bytes


@exhaustion_refused("preparing the run", "use fewer variables or less data")
@np.errstate(all="ignore")
def check_run(plan: Plan, mode: str) -> float:
    """The bytes that a run in sim or zmq mode takes. Raises InputError if they do not fit."""
    settings = plan.settings
    algorithm = settings.algorithm.algorithm_class
    setup = _Setup(
        mode,
        plan.devices[0].method.metric,
        algorithm.solves_locally,
        settings.flood.protocol_class.rolls_back and settings.algorithm.backtracks,
    )
    estimate = _tightest_estimate(plan, setup)
    if estimate.excess_bytes > 0:
        (cause, key, fix), _ = estimate.causes.most_common()[0]
        excess = estimate.cap.describe_excess(estimate.size_bytes)
        fix = next(_alternatives(plan, setup), fix)
        message = f"a run in {mode} mode would take {excess}. Most is for the {cause}; {fix}"
        raise InputError(message, key)
    return estimate.size_bytes


def _alternatives(plan: Plan, setup: _Setup) -> Iterator[str]:
    """Advice on each other setup that fits."""
    others = {}
    if setup.solves_locally:
        rolls_back = plan.settings.flood.protocol_class.rolls_back
        others["algorithm: dapdb"] = setup._replace(solves_locally=False, rolls_back=rolls_back)
    if setup.metric == "matrix":
        others["metric: diagonal"] = setup._replace(metric="diagonal")
    if setup.rolls_back:
        others["flood.protocol: neighbor"] = setup._replace(rolls_back=False)
    if setup.mode == "zmq":
        others["--mode sim"] = setup._replace(mode="sim")
    if setup.metric in ("matrix", "diagonal"):
        others["metric: none"] = setup._replace(metric="none")
    for name, other in others.items():
        estimate = _tightest_estimate(plan, other)
        if estimate.excess_bytes <= 0:
            yield f"use {name}, which needs only {estimate.size_bytes / MEGABYTE:,.0f} MB"


def _tightest_estimate(plan: Plan, setup: _Setup) -> _Estimate:
    """That for the lowest cap which the run exceeds, or else for the lowest of all."""
    ascending = sorted(caps(), key=lambda cap: cap.limit_bytes)
    needs = [_need(plan, bundle, setup, ascending[0].limit_bytes) for bundle in plan.devices]
    estimates = [_estimate(plan, setup, needs, cap) for cap in ascending]
    return min(estimates, key=lambda own: own.excess_bytes <= 0)


def _estimate(plan: Plan, setup: _Setup, needs: list[_Need], cap: Cap) -> _Estimate:
    """The estimate for whichever processes come nearest to the cap."""
    total = Counter[_Cause]()
    result_bytes = _RESULT_ENTRY * len(needs) * plan.instance.shared
    if setup.mode == "sim":
        for need in needs:
            total.update(need.kept)
        scratch = max((need.scratch for need in needs), key=Counter.total)
        total.update(scratch)
        if not cap.is_shared:
            reserved = sorted(_reserved_bytes(bundle, setup) for bundle in plan.devices)
            half_bytes = int(cap.free_bytes / 2)
            total[_MATRICES] += sum(min(own, half_bytes) for own in reserved[:-_THRIFTY_DEVICES])
        total[_PROBLEM] = max(total[_PROBLEM], result_bytes)  # it is built after the run
        total[_PROBLEM] -= min(freed_bytes(), total[_PROBLEM])
        return _Estimate(total, _OVERHEAD, cap)

    processes = [need.kept + need.scratch for need in needs]
    total[_PROBLEM] = result_bytes
    for problem in plan.instance.problems:
        total[_PROBLEM] += _RECORDED_VARIABLE * problem.start.size + _array_bytes(problem)
    if cap.is_shared:
        total[_MESH] = _PROCESS_RESIDENT * len(processes)
        return _Estimate(sum(processes, total), _OVERHEAD, cap)
    own_cap = cap._replace(used_bytes=_PROCESS_ADDRESSES)
    device = _Estimate(max(processes, key=Counter.total), 0, own_cap)
    return max(device, _Estimate(total, _OVERHEAD, cap), key=lambda own: own.excess_bytes)


def _need(plan: Plan, bundle: DeviceBundle, setup: _Setup, most: float) -> _Need:
    problem = bundle.problem
    links = len(bundle.place.neighbors)
    sizes = (problem.start.size, links * problem.shared, problem.row_count)
    slopes = sum(_coefficients(g) if g.affine else problem.start.size for g in problem.constraints)
    counts = _Rates(1, links, *sizes, slopes)
    rates = np.array(_LEARNING if setup.finds_scales else _PLAIN)
    method = bundle.method
    has_checks = method.tolerance > 0 and method.iterations > HEURISTICS.short_interval[0]
    if has_checks and (setup.finds_scales or method.confirm):
        rates += np.array(_CHECK) + (not setup.finds_scales) * np.array(_FIRST_SCALES)
    if setup.rolls_back:
        rates += min(plan.layout.diameter + 1, bundle.method.iterations + 4) * np.array(_SNAPSHOT)
    device_bytes, link_bytes, *state_bytes, slopes_bytes = (rates * counts).tolist()
    data_bytes = _array_bytes(problem)

    kept = Counter({_MESH: device_bytes + link_bytes, _PROBLEM: sum(state_bytes)})
    lossy = [own for own in bundle.neighbor.outgoing.values() if own.loss or own.jitter_s]
    kept[_MESH] += _LOSSY_LINK * len(lossy)
    if setup.rolls_back:
        kept[_MESH] += _HOP * plan.layout.diameter
    if plan.membership:
        kept[_MESH] += _KNOWN_LINK * len(plan.layout.edges)
    if setup.metric == "matrix":
        entry_bytes = (
            _MATRIX_ENTRY * (2 if setup.solves_locally else 1) + has_checks * _CHECKED_ENTRY
        )
        kept[_MATRICES] = entry_bytes * (1 + links) * problem.shared**2
        kept[_MATRICES] += _PRIVATE_ENTRY * private_entries(problem)
    if setup.mode == "zmq":
        kept[_PROBLEM] += min(16 * problem.shared * bundle.checkpoint_every, _BACKLOG)
        kept.update({own: _CHECKPOINT_COPIES * kept[own] for own in (_PROBLEM, _MATRICES)})
    kept[_PROBLEM] += data_bytes + slopes_bytes
    scales_bytes = int(np.dot(_SCRATCH, counts)) if setup.finds_scales else 0
    if setup.finds_scales and bundle.method.exact_fit and problem.scope is None:
        block_entries = fit_entries(problem)
        kept[_PROBLEM] += _HESSIAN_ENTRY * block_entries
        scales_bytes += _FIT_ENTRY * block_entries
    scratch = Counter({_PROBLEM: max(scales_bytes, 2 * data_bytes)})  # a bundle is encoded
    if setup.solves_locally and problem.start.size + problem.row_count > _SMALL_PROBLEM:
        kept[_SOLVES], solver_bytes = local_solve_bytes(problem, most)
        scratch = max(scratch, Counter({_SOLVES: solver_bytes}), key=Counter.total)
    return _Need(kept, scratch)


def _reserved_bytes(bundle: DeviceBundle, setup: _Setup) -> int:
    """The address space that SuperLU holds for a device's factors, and mostly never touches."""
    problem = bundle.problem
    is_sparse = problem.start.size - problem.shared > DENSE_SIDE and not uses_user_class(problem)
    if setup.metric != "matrix" or setup.solves_locally or not is_sparse:
        return 0
    J = jacobian(problem, problem.start + 1)
    P = cost_hessian(problem, problem.start).plus(SymmetricSum.gram(J, np.ones(J.shape[0])))
    return int(_RESERVED_ENTRY * P.absolute().summed(as_dense=False).nnz)


def local_solve_bytes(problem: LocalProblem, most: float) -> tuple[int, int]:
    """What ADMM keeps of a device's matrices, and what its solver takes."""
    size = problem.start.size
    if uses_user_class(problem):  # its code runs only on the device
        return 0, _SOLVER_ROW * (size + problem.row_count)
    hessian = cost_hessian(problem, problem.start)
    entries = sum(_coefficients(Q) for _, Q in hessian.squares)
    entries = min(entries + sum(product_entries(A) for _, A in hessian.grams), size**2)
    constraint_bytes = _array_bytes(problem.constraints)
    kept_bytes = _HESSIAN_ENTRY * entries + 2 * constraint_bytes
    least_bytes = _SOLVER_ROW * size + _SOLVER_COEFFICIENT * entries // 2
    if kept_bytes + least_bytes > most:  # the matrices below may not fit either
        return kept_bytes, least_bytes
    form = ConicForm(problem)
    if fits_daqp(form):
        return kept_bytes, 0
    H = sparse.csr_array(hessian.absolute().summed(as_dense=size <= DENSE_SIDE))
    H.resize((form.low.size,) * 2)
    A = sparse.csr_array(form.A)
    blocks = [sparse.eye_array(form.low.size, format="csr")[np.isfinite(form.low)]]
    blocks.append(sparse.eye_array(form.low.size, format="csr")[np.isfinite(form.high)])
    b = [np.zeros(own.shape[0]) for own in blocks]
    sides = []
    for cone, rows in form.cones:
        is_semidefinite = isinstance(cone, SemidefiniteCone)
        to_triangle = cone.clarabel_rows(rows.stop - rows.start) if is_semidefinite else None
        if to_triangle is None:
            blocks.insert(0, A[rows])
            b.insert(0, form.b[rows])
        else:
            blocks.append(to_triangle @ A[rows])
            b.append(to_triangle @ form.b[rows])
            sides.append(isqrt(rows.stop - rows.start))
    stacked = sparse.vstack(blocks, format="csr")
    return kept_bytes, _solver_bytes(H, stacked, np.concatenate(b), sides, most)


def central_model_bytes(instance: Instance) -> int:
    """What it takes to scale the whole problem and compile it with CVXPY."""
    problems = instance.problems
    rows = sum(own.start.size + own.row_count for own in problems)
    of_costs = [_coefficients(own.cost) for own in problems]
    are_merged = instance.entries is None and all(
        isinstance(own.cost, QuadraticCost) and own.start.size == own.shared for own in problems
    )
    coefficients = min(sum(of_costs), instance.shared**2) if are_merged else sum(of_costs)
    coefficients += sum(_coefficients(own.constraints) for own in problems)
    model_bytes = _CENTRAL_ROW * rows + _CENTRAL_COEFFICIENT * coefficients
    fit_bytes = _FIT_ENTRY * sum(map(fit_entries, problems)) if fits_centrally(instance) else 0
    return _LIBRARIES + max(model_bytes, fit_bytes)


def central_solver_bytes(data: dict[str, Any], most: float) -> int:
    """What Clarabel takes for the `data` that CVXPY has compiled for it."""
    A = sparse.csr_array(data["A"])
    dims = data["dims"]
    first = dims.zero + dims.nonneg + sum(dims.soc)
    triangles = np.arange(first, first + sum(map(_triangle, dims.psd)))
    order = np.append(np.delete(np.arange(A.shape[0]), triangles), triangles)
    P = data.get("P", sparse.csr_array((A.shape[1],) * 2))
    factor = _CENTRAL_SEMIDEFINITE if dims.psd else _CENTRAL_SOLVER
    return factor * _solver_bytes(P, A[order], data["b"][order], dims.psd, most / factor)


def _solver_bytes(P: Operator, A: Operator, b: Vector, sides: Sequence[int], most: float) -> int:
    """Clarabel's, where the last rows are the triangles of semidefinite cones of these `sides`.

    Counting stops above `most`.
    """
    size_bytes = _SOLVER_ROW * sum(A.shape) + _SOLVER_COEFFICIENT * (A.nnz + P.nnz // 2)
    is_used = (np.diff(A.indptr) > 0) | (b != 0)
    dense_blocks = []
    start = b.size - sum(map(_triangle, sides))
    for side in sides:
        rows = np.arange(start, start + _triangle(side))
        start += rows.size
        cliques = [side]
        if not is_used[rows].all():  # Clarabel splits a sparse cone into those of its cliques
            pattern = sparse.coo_array((is_used[rows], np.tril_indices(side)), (side, side))
            cliques = clique_sizes(pattern)
        size_bytes += _BLOCK_ENTRY * sum(_triangle(own) ** 2 for own in cliques)
        if cliques == [side]:
            dense_blocks.append(rows)
    if size_bytes > most:
        return int(size_bytes)

    # The pattern of its linear system, after a row for each dense block.
    starts = np.cumsum([0, *map(len, dense_blocks)])
    columns = np.concatenate([np.empty(0, np.intp), *dense_blocks])
    members = sparse.csr_array((np.ones(columns.size), columns, starts), (starts.size - 1, b.size))
    corner = sparse.csr_array((len(dense_blocks),) * 2)
    no_rows = sparse.csr_array((b.size,) * 2)
    system = sparse.block_array([[corner, None, members], [None, P, None], [None, A, no_rows]])
    entries = factor_entries(system, (most - size_bytes) / _FACTOR_ENTRY, len(dense_blocks))
    return int(size_bytes + _FACTOR_ENTRY * entries)


def _triangle(side: int) -> int:
    return side * (side + 1) // 2


def _arrays(item: Any) -> Iterator[Operator]:
    """The dense and sparse arrays in a part of a problem."""
    if isinstance(item, np.ndarray) or sparse.issparse(item):
        yield item
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _arrays(part)
    else:
        for name in field_names(item.__class__) or ():
            yield from _arrays(getattr(item, name))


def _array_bytes(item: Any) -> int:
    return sum(16 * own.nnz if sparse.issparse(own) else own.nbytes for own in _arrays(item))


def _coefficients(item: Any) -> int:
    """The nonzero entries of the matrices in a part of a problem."""
    matrices = [own for own in _arrays(item) if own.ndim == 2]
    return sum(own.nnz if sparse.issparse(own) else int(np.count_nonzero(own)) for own in matrices)
