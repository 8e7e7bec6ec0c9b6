"""Scales that bring a problem's numbers near 1, by least squares on their logarithms.

This is Curtis and Reid's scaling, with the cost, the right-hand sides and the bounds taken in.
With a scale w for each variable, u for each block of rows and c for the cost, it asks for

    u·|Jg|·w ≈ 1,   u·|g| ≈ 1,   |bound − x| ≈ w,   c·|∇f|·w ≈ 1,   c·∇²f·w² ≈ 1.

A change of units shifts the logarithms, and the fit shifts with them. So the scaled problem is
the same in any units.

The unknowns are log c, then log w for the shared variables, then for the private ones. The rows'
unknowns are local, and follow from these.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.blocks import Blocks
from saddlemesh.agents.algorithms.scaling.structure import ProxStructure
from saddlemesh.agents.algorithms.scaling.tree import Reducer
from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.matrices import DENSE_SIDE, Operator, dense, entries, from_entries
from saddlemesh.agents.problem.spectral import Inverse
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.agents.problem.triangle import pack_symmetric, unpack_symmetric

# Each further pass gives less weight to the numbers that fitted badly, such as round-off in place
# of a zero, or 1e20 in place of no bound.
_PASSES = 3
_OUTLIER = np.log(100.0)  # the misfit that halves a number's weight
_SWEEPS = 4  # in each pass, where no matrix is sent
_RIDGE = 1e-7  # leaves a scale at 1 if no number determines it


class Magnitudes(NamedTuple):
    """The absolute values of a device's numbers, at its first point."""

    jacobian: Operator
    g: Vector
    gradient: Vector
    curvature: Vector  # the diagonal of ∇²f


class _Equations(NamedTuple):
    """For each number: of_w·log w + of_c·log c + log u ≈ target."""

    target: Vector
    block: Indices  # of u; one past the last block where there is no u
    variable: Indices  # of w, as an index into the unknowns
    of_w: Vector
    of_c: Vector


async def fit_scales(
    reducer: Reducer,
    shared: int,
    x: Vector,
    numbers: Magnitudes,
    rows: Blocks,
    phi: ProxStructure,
    exact: bool,
) -> tuple[Vector, float]:
    """w and c. An `exact` fit sums a matrix over the mesh; the other sums vectors, more often."""
    fit = _Fit(_equations(x, numbers, rows, phi), 1 + x.size, 1 + shared, rows.sizes.size)
    for _ in range(_PASSES):
        if exact:
            await fit.solve(reducer)
        else:
            for _ in range(_SWEEPS):
                await fit.sweep(reducer)
        fit.reweigh()
    scales = np.exp(fit.unknowns)
    return scales[1:], float(scales[0])


def _equations(x: Vector, numbers: Magnitudes, rows: Blocks, phi: ProxStructure) -> _Equations:
    none = rows.sizes.size
    variables = np.arange(x.size)
    row, column, slope = entries(numbers.jacobian)
    # Each kind: its numbers, their blocks, their variables, and the powers of w and of c.
    kinds: list[tuple[Vector, Indices | int, Indices | int, int, int]] = [
        (slope, rows.labels[row], column, 1, 0),
        (numbers.g, rows.labels, 0, 0, 0),
        (np.abs(phi.low - x), none, variables, -1, 0),
        (np.abs(phi.high - x), none, variables, -1, 0),
        (numbers.gradient, none, variables, 1, 1),
        (phi.slopes, none, variables, 1, 1),
        (numbers.curvature, none, variables, 2, 1),
    ]
    table = np.hstack([np.broadcast_arrays(*kind) for kind in kinds])
    number, block, variable, of_w, of_c = table[:, np.isfinite(table[0]) & (table[0] > 0)]
    unknown = 1 + variable.astype(np.intp)
    return _Equations(-np.log(number), block.astype(np.intp), unknown, of_w, of_c)


class _Fit:
    """One device's normal equations. The first `common` unknowns are the same on all devices."""

    def __init__(self, equations: _Equations, size: int, common: int, blocks: int) -> None:
        self.unknowns = np.zeros(size)
        self._equations = equations
        self._common = common
        self._blocks = blocks
        self._weigh(np.ones(equations.target.size))

    def reweigh(self) -> None:
        target, block, variable, of_w, of_c = self._equations
        misfit = of_w * self.unknowns[variable] + of_c * self.unknowns[0] - target
        misfit += np.append(self._row_unknowns(), 0.0)[block]
        self._weigh(1 / (1 + (misfit / _OUTLIER) ** 2) ** 2)

    async def solve(self, reducer: Reducer) -> None:
        """Eliminate the rows and the private variables, and sum what is left over the mesh."""
        common = self._common
        size = self.unknowns.size
        every = np.arange(size)
        arrow = from_entries(0 * every, every, self._arrow, (size, size))
        squares = ((1.0, arrow), (1.0, arrow.T))
        grams = ((-1 / self._row_weights, self._coupling),)
        normal = SymmetricSum(self._diagonal, squares, grams).summed(size - common <= DENSE_SIDE)
        right = self._right - self._coupling.T.dot(self._row_right / self._row_weights)

        border = dense(normal[common:, :common])
        private = Inverse(normal[common:, common:])
        response = private.dot(border)
        matrix = dense(normal[:common, :common]) - border.T @ response
        reduced = right[:common] - response.T.dot(right[common:])

        def finish(total: Vector) -> Vector:
            solution: Vector = Inverse(unpack_symmetric(total[common:])).dot(total[:common])
            return solution

        own = np.concatenate((reduced, pack_symmetric(matrix)))
        found = await reducer.reduce(own, np.add, finish)
        self.unknowns = np.concatenate((found, private.dot(right[common:] - border.dot(found))))

    async def sweep(self, reducer: Reducer) -> None:
        """Solve for the common unknowns with the local ones held, then the other way round."""
        common = self._common
        right = self._right - self._coupling.T.dot(self._row_unknowns())
        right[0] -= self._arrow[common:].dot(self.unknowns[common:])
        own = np.concatenate((self._diagonal[:common], self._arrow[:common], right[:common]))
        self.unknowns[:common] = await reducer.reduce(own, np.add, _solve_arrow)
        for _ in range(_SWEEPS):
            right = self._right - self._coupling.T.dot(self._row_unknowns())
            right -= self._arrow * self.unknowns[0]
            self.unknowns[common:] = (right / self._diagonal)[common:]

    def _row_unknowns(self) -> Vector:
        found: Vector = (self._row_right - self._coupling.dot(self.unknowns)) / self._row_weights
        return found

    def _weigh(self, weights: Vector) -> None:
        target, block, variable, of_w, of_c = self._equations
        size = self.unknowns.size
        blocks = self._blocks

        def by(index: Indices, terms: Vector, count: int) -> Vector:
            return np.bincount(index, weights * terms, count + 1)[:count].astype(float)

        self._diagonal = by(variable, of_w * of_w, size) + _RIDGE
        self._diagonal[0] += weights.dot(of_c * of_c)
        self._arrow = by(variable, of_w * of_c, size)  # the row of log c, off the diagonal
        self._right = by(variable, of_w * target, size)
        self._right[0] += weights.dot(of_c * target)
        self._row_weights = by(block, np.ones(block.size), blocks) + _RIDGE
        self._row_right = by(block, target, blocks)
        in_row = block < blocks
        values = (weights * of_w)[in_row]
        self._coupling = from_entries(block[in_row], variable[in_row], values, (blocks, size))


def _solve_arrow(total: Vector) -> Vector:
    """A system whose matrix is a diagonal with a full first row and column."""
    diagonal, arrow, right = total.reshape(3, -1)
    first = (right[0] - arrow.dot(right / diagonal)) / (diagonal[0] - arrow.dot(arrow / diagonal))
    solution: Vector = (right - arrow * first) / diagonal
    solution[0] = first
    return solution
