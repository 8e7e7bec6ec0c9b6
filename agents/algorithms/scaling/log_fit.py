"""Scales that bring a problem's numbers near 1, by least squares on their logarithms.

This is Curtis and Reid's scaling, with the cost, the right-hand sides and the bounds included.
With a scale w for each variable, u for each block of rows and c for the cost, it asks for

    u·|Jg|·w ≈ 1,   u·|g| ≈ 1,   |bound − x| ≈ w,   c·|∇f|·w ≈ 1,   c·∇²f·w² ≈ 1.

A change of units shifts the logarithms, and the fit shifts with them. So the scaled problem is
the same in any units, but for the rounding of each number to a power of two.

The unknowns are log c, then log w for the shared variables, then for the private ones. The rows'
unknowns are local, and follow from these.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.reductions.masks import bounded_sums, of_bounded_sum, power_of_two
from saddlemesh.agents.algorithms.reductions.sums import ByEntry, Reducer, counted, over_all_entries
from saddlemesh.agents.algorithms.scaling.structure import Blocks, ProxStructure
from saddlemesh.agents.problem.arrays import (
    DENSE_SIDE,
    Indices,
    Matrix,
    Operator,
    Vector,
    dense,
    entries,
    from_entries,
    pack_symmetric,
    unpack_symmetric,
)
from saddlemesh.agents.problem.spectral import Inverse
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class Magnitudes(NamedTuple):
    """The absolute values of a device's numbers, at its first point."""

    jacobian: Operator
    g: Vector
    gradient: Vector
    curvature: Vector  # the diagonal of ∇²f


class _Equations(NamedTuple):
    """One equation for each number: w_power·log w + c_power·log c + log u ≈ target."""

    target: Vector
    block: Indices  # which u; one past the last block if the equation has none
    variable: Indices  # which w, as an index into the unknowns
    w_power: Vector
    c_power: Vector


async def fit_scales(
    reducer: Reducer,
    shared: int,
    x: Vector,
    magnitudes: Magnitudes,
    rows: Blocks,
    phi: ProxStructure,
    exact: bool,
) -> tuple[Vector, float]:
    """The fitted w and c, for the `magnitudes` at x.

    An `exact` fit has a dense matrix of a device's shared entries. The other has only vectors.
    """
    equations = _equations(x, magnitudes, rows, phi)
    fit = _Fit(equations, size=1 + x.size, common=1 + shared, blocks=rows.sizes.size)
    for index in range(HEURISTICS.fit_passes):
        if not exact:
            for _ in range(HEURISTICS.fit_sweeps):
                await fit.sweep(reducer)
        elif reducer.entries:
            await fit.solve_by_marginals(reducer)
        elif await fit.solve(reducer) < HEURISTICS.fit_change and index:
            break
        fit.reweight()
    scales = np.exp(fit.unknowns)
    return scales[1:], float(scales[0])


def _equations(x: Vector, magnitudes: Magnitudes, rows: Blocks, phi: ProxStructure) -> _Equations:
    """An equation for each of the device's numbers that is finite and not zero."""
    no_block = rows.sizes.size
    variables = np.arange(x.size)
    row, column, slope = entries(magnitudes.jacobian)
    # Each kind: its numbers, their blocks, their variables, and the powers of w and of c.
    kinds: list[tuple[Vector, Indices | int, Indices | int, int, int]] = [
        (slope, rows.labels[row], column, 1, 0),
        (magnitudes.g, rows.labels, 0, 0, 0),
        (np.abs(phi.low - x), no_block, variables, -1, 0),
        (np.abs(phi.high - x), no_block, variables, -1, 0),
        (magnitudes.gradient, no_block, variables, 1, 1),
        (phi.slopes, no_block, variables, 1, 1),
        (magnitudes.curvature, no_block, variables, 2, 1),
    ]
    table = np.hstack([np.broadcast_arrays(*kind) for kind in kinds])
    usable = np.isfinite(table[0]) & (table[0] > 0)
    number, block, variable, w_power, c_power = table[:, usable]
    unknown = 1 + variable.astype(np.intp)
    return _Equations(
        -np.log(power_of_two(number)), block.astype(np.intp), unknown, w_power, c_power
    )


class _Fit:
    """One device's normal equations. The first `common` unknowns are the same on all devices.

    In log c and log w, their matrix is an arrowhead: a diagonal with a full first row and column.
    `_coupling` joins these unknowns to the rows' log u, whose own matrix is diagonal.
    """

    def __init__(self, equations: _Equations, size: int, common: int, blocks: int) -> None:
        self.unknowns = np.zeros(size)
        self._equations = equations
        self._common = common
        self._blocks = blocks
        self._others = np.zeros((2, common))  # as in `solve_by_marginals`
        self._assemble(np.ones(equations.target.size))

    def reweight(self) -> None:
        """Weight each equation by how well the present unknowns satisfy it."""
        target, block, variable, w_power, c_power = self._equations
        misfit = w_power * self.unknowns[variable] + c_power * self.unknowns[0] - target
        misfit += np.append(self._row_unknowns(), 0.0)[block]
        self._assemble(1 / (1 + (misfit / HEURISTICS.fit_outlier) ** 2) ** 2)

    async def solve(self, reducer: Reducer) -> float:
        """Sum the devices' systems in the common unknowns, and solve that on one of them.

        Returns the largest change of such an unknown, which is the same on every device.
        """
        common = self._common
        matrix, rhs, with_private = self._common_system()

        def solve_total(total: Vector) -> Vector:
            solution: Vector = Inverse(unpack_symmetric(total[common:])).dot(total[:common])
            return solution

        own_system = np.concatenate((rhs, pack_symmetric(matrix)))
        solution = await of_bounded_sum(reducer, own_system, solve_total)
        change = np.abs(solution - self.unknowns[:common]).max()
        self.unknowns = with_private(solution)
        return float(change)

    async def solve_by_marginals(self, reducer: Reducer) -> None:
        """A step of Gaussian belief propagation, since the whole system would grow with the mesh.

        For each common unknown, a device gives a weight and its weighted estimate. It takes the
        others' last ones as given. An unknown that its numbers leave open gets almost no weight.
        """
        matrix, rhs, with_private = self._common_system()
        other_weights, other_terms = self._others
        covariance = Inverse(matrix + np.diag(other_weights)).dot(np.eye(self._common))
        estimates = covariance.dot(rhs + other_terms)
        weights = np.maximum(1 / covariance.diagonal() - other_weights, HEURISTICS.fit_ridge)
        own = np.array([weights, (weights + other_weights) * estimates - other_terms])
        total = np.column_stack(await bounded_sums(reducer, [own[:, 0], ByEntry(own[:, 1:])]))
        self._others = total - own
        self.unknowns = with_private(total[1] / total[0])

    async def sweep(self, reducer: Reducer) -> None:
        """Solve for the common unknowns with the local ones fixed, then the other way round."""
        common = self._common
        rhs = self._rhs - self._coupling.T.dot(self._row_unknowns())
        rhs[0] -= self._first_row[common:].dot(self.unknowns[common:])
        own = np.array([self._diagonal, self._first_row, rhs])[:, :common]
        self.unknowns[:common] = await _solve_arrowhead(reducer, own)
        for _ in range(HEURISTICS.fit_sweeps):
            rhs = self._rhs - self._coupling.T.dot(self._row_unknowns())
            rhs -= self._first_row * self.unknowns[0]
            self.unknowns[common:] = (rhs / self._diagonal)[common:]

    def _common_system(self) -> tuple[Matrix, Vector, Callable[[Vector], Vector]]:
        """The matrix and the right-hand side that are left in the common unknowns.

        The function extends those unknowns by the private ones that suit them.
        """
        common = self._common
        normal, rhs = self._without_rows()
        border = dense(normal[common:, :common])
        private = normal[common:, common:]
        # Sparse factors reserve 60 times the matrix's memory, too much to hold during the sum.
        kept_inverse = Inverse(private) if isinstance(private, np.ndarray) else None
        solved_border = (kept_inverse or Inverse(private)).dot(border)

        def with_private(unknowns: Vector) -> Vector:
            inverse = kept_inverse or Inverse(private)
            return np.concatenate((unknowns, inverse.dot(rhs[common:] - border.dot(unknowns))))

        schur = dense(normal[:common, :common]) - border.T @ solved_border
        return schur, rhs[:common] - solved_border.T.dot(rhs[common:]), with_private

    def _without_rows(self) -> tuple[Operator, Vector]:
        """The matrix and the right-hand side that are left after log u is eliminated."""
        size = self.unknowns.size
        columns = np.arange(size)
        first_row = from_entries(0 * columns, columns, self._first_row, (size, size))
        squares = ((1.0, first_row), (1.0, first_row.T))
        grams = ((-1 / self._row_diagonal, self._coupling),)
        normal = SymmetricSum(self._diagonal, squares, grams)
        rhs = self._rhs - self._coupling.T.dot(self._row_rhs / self._row_diagonal)
        return normal.summed(as_dense=size - self._common <= DENSE_SIDE), rhs

    def _row_unknowns(self) -> Vector:
        """The best log u for the present unknowns."""
        log_u: Vector = (self._row_rhs - self._coupling.dot(self.unknowns)) / self._row_diagonal
        return log_u

    def _assemble(self, weights: Vector) -> None:
        """Build the normal equations, with a weight for each equation."""
        target, block, variable, w_power, c_power = self._equations
        size = self.unknowns.size
        blocks = self._blocks

        def sum_by(index: Indices, terms: Vector, count: int) -> Vector:
            """The weighted sum of the terms with each index below `count`."""
            return np.bincount(index, weights * terms, count + 1)[:count].astype(float)

        self._diagonal = sum_by(variable, w_power * w_power, size) + HEURISTICS.fit_ridge
        self._diagonal[0] += weights.dot(c_power * c_power)
        self._first_row = sum_by(variable, w_power * c_power, size)  # without its diagonal entry
        self._rhs = sum_by(variable, w_power * target, size)
        self._rhs[0] += weights.dot(c_power * target)
        self._row_diagonal = sum_by(block, np.ones(block.size), blocks) + HEURISTICS.fit_ridge
        self._row_rhs = sum_by(block, target, blocks)
        has_u = block < blocks
        values = (weights * w_power)[has_u]
        self._coupling = from_entries(block[has_u], variable[has_u], values, (blocks, size))


async def _solve_arrowhead(reducer: Reducer, own: Matrix) -> Vector:
    """Solve the sum of the devices' systems, each a diagonal, a first row and a right-hand side."""
    (corner, _, first_rhs), others = await bounded_sums(reducer, [own[:, 0], ByEntry(own[:, 1:])])
    diagonal, first_row, rhs = others
    own_eliminated = others[1:].dot(counted(reducer) * first_row / diagonal)
    from_corner, from_rhs = await over_all_entries(reducer, own_eliminated)
    first_unknown = (first_rhs - from_rhs) / (corner - from_corner)
    return np.append(first_unknown, (rhs - first_row * first_unknown) / diagonal)
