"""The scales of a problem's variables and rows, found by the devices together.

A fit of logarithms makes them independent of the user's units. A step of Ruiz's equilibration then
brings the largest entry of each row and column of [∇²f, Jgᵀ; Jg, 0] nearer to 1. All that a device
sends for them depends only on its numbers' nearest powers of two.

The scales also absorb the unit of the cost: x/variables, rows·g, θ/rows and variables·∇f are all in
units of the square root of the cost.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.reductions.masks import power_of_two
from saddlemesh.agents.algorithms.reductions.sums import Alone, ByEntry, Reducer, sums_and_maxima
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian, typical_jacobian
from saddlemesh.agents.algorithms.scaling.log_fit import Magnitudes, fit_scales
from saddlemesh.agents.algorithms.scaling.structure import Blocks, prox_structure, row_blocks
from saddlemesh.agents.problem.arrays import Indices, Operator, Vector, entries
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("scales")
class Scales(NamedTuple):
    """One device's scales. Those of the shared variables are the same on their holders."""

    variables: Vector  # divide x by these
    rows: Vector  # multiply g by these
    typical: float  # the size of x/variables that the problem's data suggest


async def find_scales(problem: LocalProblem, reducer: Reducer, exact: bool) -> Scales:
    """This device's scales. With `exact`, the fit may sum a matrix over the mesh."""
    x = problem.phi.prox(problem.start, 0.0)
    phi = prox_structure(problem)
    blocks = row_blocks(problem)
    magnitudes = Magnitudes(
        typical_jacobian(problem, x),
        np.abs(problem.g(x)),
        np.abs(problem.cost.gradient(x)),
        cost_hessian(problem, x).diagonal() + phi.ridge,
    )
    w, cost_scale = await fit_scales(reducer, problem.shared, x, magnitudes, blocks, phi, exact)
    typical = 1 / sqrt(cost_scale)
    variables, rows = await _equilibrate(reducer, problem.shared, magnitudes, blocks, w / typical)
    return Scales(variables, rows, typical)


def scales_alone(problem: LocalProblem, exact: bool, kept: Vector, typical: float) -> Scales:
    """Scales that need no network: the `kept` ones of the variables, and a fit for any NaN.

    They can serve an iteration, but not the tests, for which an entry's holders must agree.
    """
    is_known = np.isfinite(kept)
    if not is_known.all():
        try:
            find_scales(problem, Alone(), exact).send(None)
        except StopIteration as finished:
            fitted: Scales = finished.value
        kept = np.where(is_known, kept, fitted.variables)
        typical = typical if is_known.any() else fitted.typical
    J = typical_jacobian(problem, problem.phi.prox(problem.start, 0.0))
    return Scales(kept, _row_scales(J, row_blocks(problem), kept), typical)


async def _equilibrate(
    reducer: Reducer, shared: int, magnitudes: Magnitudes, blocks: Blocks, w: Vector
) -> tuple[Vector, Vector]:
    """One step of Ruiz's iteration from the variables' scales w. Returns theirs and the rows'."""
    row, column, slope = entries(magnitudes.jacobian)
    height = magnitudes.g.size
    entry_counts = blocks.sum(np.bincount(row, minlength=height).astype(float))
    # A row with one entry is a bound, which does not determine its variable's scale.
    in_general_row = entry_counts[row] > 1

    # The rows' scales u start from their geometric means, as in the fit.
    rough_entries = power_of_two(slope) * w[column]
    log_sums = blocks.sum(np.bincount(row, np.log(rough_entries), height).astype(float))
    u = np.exp(-log_sums / np.maximum(entry_counts, 1))
    jacobian_maxima = _maxima_by_index(column, u[row] * rough_entries * in_general_row, w.size)
    column_maxima = np.maximum(jacobian_maxima, power_of_two(magnitudes.curvature) * w * w)
    _, (shared_maxima,) = await sums_and_maxima(reducer, [], [ByEntry(column_maxima[:shared])])
    column_maxima[:shared] = shared_maxima
    w = w / np.sqrt(np.where(column_maxima == 0, 1.0, column_maxima))

    return w, _row_scales(magnitudes.jacobian, blocks, w)


def _row_scales(jacobian: Operator, blocks: Blocks, w: Vector) -> Vector:
    """Those that make each block's largest entry 1, for the variables' scales w."""
    row, column, slope = entries(jacobian)
    maxima = blocks.max(_maxima_by_index(row, slope * w[column], jacobian.shape[0]))
    return 1 / np.where(maxima > 0, maxima, 1.0)


def _maxima_by_index(index: Indices, values: Vector, count: int) -> Vector:
    """For each number below `count`, the largest of the values with that index, or 0."""
    maxima = np.zeros(count)
    np.maximum.at(maxima, index, values)
    return maxima
