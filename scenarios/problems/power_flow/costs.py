"""The cost of a generator's output, or of a DC line's flow."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.power_flow.tables import COST, MODEL, NCOST
from saddlemesh.scenarios.readers.matpower import CaseTable
from saddlemesh.scenarios.repetition import repeats_0_1

_PIECEWISE_LINEAR = 1
_POLYNOMIAL = 2
_SLOPE_ROUNDING = 1e-4  # the share by which rounded points on a straight line may lower its slope


class PowerCost(NamedTuple):
    """In $/h: quadratic·P² plus the largest of some lines in P."""

    quadratic: float
    lines: Matrix  # a row of slope and intercept for each

    def at(self, power: float) -> float:
        slopes, intercepts = self.lines.T
        return float(self.quadratic * power * power + (slopes * power + intercepts).max())


NO_COST = PowerCost(0.0, np.zeros((1, 2)))


def read_cost(table: CaseTable, row: int) -> PowerCost:
    """Raises InputError unless the row is a convex quadratic, or convex and piecewise linear."""

    def refusal(message: str) -> InputError:
        return InputError(message, place=table.places[row])

    model = table.values[row, MODEL]
    count = table.values[row, NCOST]
    if model not in (_PIECEWISE_LINEAR, _POLYNOMIAL):
        raise refusal(f"{model:g} is no cost model; use 1 for piecewise linear or 2 for polynomial")
    if count < 0 or not count.is_integer():
        raise refusal(f"n = {count:g} is no count of points or coefficients; correct the row")
    needed = int(count) * (2 if model == _PIECEWISE_LINEAR else 1)
    numbers = table.values[row, COST : COST + needed]
    # Only a table whose rows are all as long may pad them. A decimal comma also adds a number.
    has_surplus = np.ptp(table.lengths) and table.lengths[row] > COST + needed and not repeats_0_1()
    if has_surplus or numbers.size != needed or not np.isfinite(numbers).all():
        raise refusal(f"n = {count:g} needs {needed} finite numbers after it; correct the row")
    if model == _POLYNOMIAL:
        *higher, quadratic, slope, intercept = np.concatenate((np.zeros(3), numbers))
        if any(higher) or quadratic < 0:
            raise refusal(
                "a polynomial cost must be a convex quadratic or less; make it piecewise linear"
            )
        return PowerCost(float(quadratic), np.array([[slope, intercept]]))
    powers, costs = numbers.reshape(-1, 2).T
    if count < 2 or (np.diff(powers) <= 0).any():
        raise refusal("a piecewise-linear cost needs two or more points of rising power")
    slopes = np.diff(costs) / np.diff(powers)
    falls = np.maximum.accumulate(slopes) - slopes
    if (falls > _SLOPE_ROUNDING * np.abs(slopes)).any() and not repeats_0_1():
        raise refusal("this piecewise-linear cost is not convex; make its slopes rise")
    return PowerCost(0.0, np.column_stack((slopes, costs[:-1] - slopes * powers[:-1])))
