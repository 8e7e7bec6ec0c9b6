"""Finds the step along the horizon of each variable and row, as the keys of `placement/keys.py`.

The user's variables get their steps from their shapes. All else gets them from the pattern of the
rows, so it does not matter whether a model is written with vectors or with a loop over the steps.
Row s follows row r if its variables follow those of r, apart from any that are beyond either end of
the horizon. An auxiliary variable follows another if its rows do, and so does a cone.

A wrong guess here only makes a warm start worse.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Operator, Vector, entries
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.placement.keys import STEPS, single_keys

_NONE = -1  # in place of the item that comes one step later, or earlier

# The ways to compare patterns, with the surest first: whether terms at the ends of the horizon are
# left out, whether signs count, and whether both steps must have as many items of one pattern.
_COMPARISONS = (
    (False, False, True),
    (False, True, True),
    (True, False, True),
    (True, True, True),
    (True, True, False),
)


def keys_by_shape(arrays: Iterable[Indices], count: int, horizon: int | None) -> Indices:
    """The keys of `count` items. The arrays have their numbers, or −1, in the user's shapes."""
    keys = np.zeros(count, np.intp)
    series_count = 0
    for numbers in arrays:
        axis = horizon_axis(numbers.shape, horizon)
        length = 1 if axis is None else numbers.shape[axis]
        in_order = (numbers if axis is None else np.moveaxis(numbers, axis, -1)).ravel()
        series, steps = np.divmod(np.arange(numbers.size), length)
        is_item = in_order >= 0
        keys[in_order[is_item]] = (STEPS * (series_count + series) + steps)[is_item]
        series_count += numbers.size // length
    return renumbered(keys)


def renumbered(keys: Indices) -> Indices:
    """The keys with their series numbered from 0, without gaps."""
    series, steps = np.divmod(keys, STEPS)
    new_keys: Indices = STEPS * np.unique(series, return_inverse=True)[1] + steps
    return new_keys


def keys_by_pattern(
    constraints: Sequence[AffineConstraint], size: int, known: Indices
) -> tuple[Indices, Indices]:
    """The keys of the auxiliary variables, and those of the rows, each with series from 0.

    There are `size` variables. The first have the keys `known`, and the rest are auxiliary.
    """
    row_count = sum(g.b.size for g in constraints)
    if not (known % STEPS).any() or not row_count:
        return single_keys(size - known.size), single_keys(row_count)
    graph, kinds = _graph(constraints, size)
    later = np.full(kinds.size, _NONE)
    position = {key: index for index, key in enumerate(known.tolist())}
    later[: known.size] = [position.get(key + 1, _NONE) for key in known.tolist()]
    is_open = np.arange(kinds.size) >= known.size
    while any(_link(graph, kinds, is_open, later, *way) for way in _COMPARISONS):
        pass
    keys = _keys_of_chains(later)
    return renumbered(keys[known.size : size]), renumbered(keys[-row_count:])


def leading_signs(A: Operator, keys: Indices) -> Vector:
    """For each row, the sign of its latest term. `keys` has those of the columns.

    The equalities of a series may be written either way round, as the first row of a `cumsum` is.
    Times these signs they agree, so that a multiplier keeps its meaning when it is shifted.
    """
    rows, columns, values = entries(A)
    order = np.lexsort((keys[columns], keys[columns] % STEPS))[::-1]
    with_terms, latest = np.unique(rows[order], return_index=True)
    signs = np.ones(A.shape[0])
    signs[with_terms] = np.sign(values[order][latest])
    return signs


def horizon_axis(shape: tuple[int, ...], horizon: int | None) -> int | None:
    """The last axis of length `horizon`, or else the last of one more or less."""
    if horizon is None:
        return None
    axes = [axis for axis, length in enumerate(shape) if abs(length - horizon) <= 1]
    return max(axes, key=lambda axis: (shape[axis] == horizon, axis), default=None)


def _graph(constraints: Sequence[AffineConstraint], size: int) -> tuple[Operator, Indices]:
    """The signs that join variables and cones to their rows, and the kind of each item.

    The items are the variables, then the cones, then the rows. A series has items of one kind.
    """
    kind_numbers: dict[tuple[type, int], int] = {}
    row_kinds = []
    memberships = []
    for g in constraints:
        block = g.cone.block_rows(g.b.size)
        kind = kind_numbers.setdefault((type(g.cone), block), 2 + len(kind_numbers))
        row_kinds.append(np.full(g.b.size, kind))
        rows = np.arange(g.b.size if block > 1 else 0)
        shape = (g.b.size, rows.size // block)
        memberships.append(sparse.csr_array((np.ones(rows.size), (rows, rows // block)), shape))
    cones = sparse.block_diag(memberships)
    signs = sparse.hstack((sparse.vstack([g.A for g in constraints]).sign(), cones))
    graph = sparse.csr_array(sparse.bmat([[None, signs.T], [signs, None]]), dtype=np.int64)
    return graph, np.concatenate((np.full(size, 0), np.full(cones.shape[1], 1), *row_kinds))


def _link(
    graph: Operator,
    kinds: Indices,
    is_open: NDArray[np.bool_],
    later: Indices,
    ignores_ends: bool,
    uses_signs: bool,
    needs_equal_counts: bool,
) -> bool:
    """Add to `later` the open items that follow each other. Returns whether there were any.

    An item that follows itself, such as a sum over the horizon, has no step.
    """
    items = np.arange(later.size)
    has_later = (later != _NONE) & (later != items)
    earlier = np.full(later.size, _NONE)
    earlier[later[later != _NONE]] = items[later != _NONE]
    has_earlier = (earlier != _NONE) & (earlier != items)

    # A pattern is compared by the sum of a random number for each neighbour.
    tags = np.random.default_rng(0).integers(1, 2**62, later.size)
    unsigned = abs(graph)
    terms = graph if uses_signs else unsigned
    patterns = terms @ (tags * has_later)
    moved_patterns = terms @ (tags[earlier] * has_earlier)
    last_terms = unsigned @ (has_earlier & ~has_later)
    first_terms = unsigned @ (has_later & ~has_earlier)

    is_source = is_open & (later == _NONE) & (patterns != 0)
    is_target = is_open & (earlier == _NONE) & (moved_patterns != 0)
    if not ignores_ends:
        is_source &= last_terms == 0
        is_target &= first_terms == 0
    sources = items[is_source]
    if not needs_equal_counts:
        sources = sources[np.argsort(last_terms[sources], kind="stable")]
    targets = items[is_target]
    codes = (patterns + kinds)[sources]
    moved_codes = (moved_patterns + kinds)[targets]
    paired, partners = _pairs(codes, moved_codes, needs_equal_counts)
    later[sources[paired]] = targets[partners]
    return bool(paired.size)


def _pairs(codes: Indices, others: Indices, needs_equal_counts: bool) -> tuple[Indices, Indices]:
    """The positions that pair the k-th of each code with its k-th among the others."""
    order = np.argsort(codes, kind="stable")
    other_order = np.argsort(others, kind="stable")
    codes = codes[order]
    others = others[other_order]
    ranks = np.arange(codes.size) - codes.searchsorted(codes)
    counts = codes.searchsorted(codes, "right") - codes.searchsorted(codes)
    other_starts = others.searchsorted(codes)
    other_counts = others.searchsorted(codes, "right") - other_starts
    is_paired = counts == other_counts if needs_equal_counts else ranks < other_counts
    return order[is_paired], other_order[(other_starts + ranks)[is_paired]]


def _keys_of_chains(later: Indices) -> Indices:
    """A series for each chain of items. A cycle begins at its first item."""
    keys = [_NONE] * later.size
    following = later.tolist()
    starts = np.setdiff1d(np.arange(later.size), later).tolist()
    for start in (*starts, *range(later.size)):
        item = start
        key = STEPS * start
        while item != _NONE and keys[item] == _NONE:
            keys[item] = key
            key += 1
            item = following[item]
    return np.array(keys, np.intp)
