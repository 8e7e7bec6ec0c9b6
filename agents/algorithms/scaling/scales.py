"""The scales of a problem's variables and rows, found by the devices together.

A fit of logarithms makes them independent of the user's units. Ruiz's equilibration then brings the
largest entry of each row and column of [∇²f, Jgᵀ; Jg, 0] near 1.

The cost's unit is shared out between the two: x/variables and rows·g are both in units of the
root of the cost, and so are θ/rows and variables·∇f.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.blocks import Blocks, row_blocks
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian, typical_jacobian
from saddlemesh.agents.algorithms.scaling.log_fit import Magnitudes, fit_scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import Reducer
from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.matrices import entries
from saddlemesh.transport.records import record

_MOST_PASSES = 8
_BALANCED = 2.0  # the passes end when every shared column is within this factor of 1


@record("scales")
class Scales(NamedTuple):
    variables: Vector
    rows: Vector
    typical: float  # of x/variables, going by the problem's numbers alone


async def find_scales(problem: LocalProblem, reducer: Reducer, exact: bool) -> Scales:
    """See `fit_scales` for `exact`."""
    x = problem.phi.prox(problem.start, 0.0)
    phi = prox_structure(problem)
    blocks = row_blocks(problem)
    numbers = Magnitudes(
        typical_jacobian(problem, x),
        np.abs(problem.g(x)),
        np.abs(problem.cost.gradient(x)),
        cost_hessian(problem, x).diagonal() + phi.ridge,
    )
    w, cost = await fit_scales(reducer, problem.shared, x, numbers, blocks, phi, exact)
    typical = 1 / sqrt(cost)
    variables, rows = await _equilibrate(reducer, problem.shared, numbers, blocks, w / typical)
    return Scales(variables, rows, typical)


async def _equilibrate(
    reducer: Reducer, shared: int, numbers: Magnitudes, blocks: Blocks, w: Vector
) -> tuple[Vector, Vector]:
    row, column, slope = entries(numbers.jacobian)
    height = numbers.g.size
    # A row with one entry is a bound, which says nothing of its variable's scale.
    general = blocks.sum(np.bincount(row, minlength=height).astype(float))[row] > 1

    def row_scales() -> Vector:
        largest = blocks.max(_largest(row, slope * w[column], height))
        return 1 / np.where(largest > 0, largest, 1.0)

    # The rows start at their geometric means, as the fit left them.
    logs = blocks.sum(np.bincount(row, np.log(slope * w[column]), height).astype(float))
    counts = blocks.sum(np.bincount(row, minlength=height).astype(float))
    u = np.exp(-logs / np.maximum(counts, 1))
    for _ in range(_MOST_PASSES):
        scaled = u[row] * slope * w[column] * general
        columns = np.maximum(_largest(column, scaled, w.size), numbers.curvature * w * w)
        columns[:shared] = await reducer.reduce(columns[:shared], np.maximum)
        columns[columns == 0] = 1.0
        u = np.sqrt(u * row_scales())
        w = w / np.sqrt(columns)
        if np.abs(np.log(columns[:shared])).max() < np.log(_BALANCED):
            break
    return w, row_scales()


def _largest(index: Indices, values: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, index, values)
    return largest
