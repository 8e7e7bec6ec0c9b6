"""Checks an answer against a grid's own tables, in MW. It uses nothing of the devices' problems."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.scenarios.problems.power_flow.grid import DcLine, Generator, PowerGrid

_LEAST_SIZE_MW = 1e-3  # for a grid in which no power flows
_MOST_SIZE_MW = 1000.0  # for one whose largest load stands for a whole region
_ANGLE_ROUNDING = 1e-12  # relative. A tiny reactance would turn it into many MW


class _Misses(NamedTuple):
    wording: str  # with a place for the item's number
    numbers: Sequence[int] | Indices
    mw: Vector


@np.errstate(all="ignore")
def find_grid_miss(grid: PowerGrid, values: dict[str, Vector], threshold: float) -> str:
    """The worst miss of the first kind that has one, or "".

    `threshold` is a share of the largest load or output.
    """
    largest_mw = np.nanmax(np.abs(np.concatenate((grid.loads, values["dispatch"]))))
    allowed_mw = threshold * np.clip(largest_mw, _LEAST_SIZE_MW, _MOST_SIZE_MW)
    for wording, numbers, mw in _misses(grid, values):
        if not (mw <= allowed_mw).all():  # as for NaN
            worst = int(mw.argmax())
            return f"{wording.format(numbers[worst])} by {mw[worst]:.3g} MW"
    return ""


def _misses(grid: PowerGrid, values: dict[str, Vector]) -> Iterator[_Misses]:
    branches = grid.branches
    from_buses, to_buses = branches.ends.T
    flows = values["flows"]
    dc_flows = values.get("dc_flows", np.empty(0))
    surplus = -grid.loads
    np.subtract.at(surplus, from_buses, flows)
    np.add.at(surplus, to_buses, flows)
    for generator, output in zip(grid.generators, values["dispatch"], strict=True):
        surplus[generator.bus] += output
    for line, flow in zip(grid.dc_lines, dc_flows, strict=True):
        surplus[line.from_bus] -= flow
        surplus[line.to_bus] += line.efficiency * flow - line.fixed_loss
    yield _Misses("the balance of bus {} is off", grid.bus_numbers, np.abs(surplus))
    yield _beyond_limits("generator", grid.generators, values["dispatch"])
    yield _beyond_limits("DC line", grid.dc_lines, dc_flows)
    yield _Misses("branch {} exceeds its rating", branches.rows, np.abs(flows) - branches.ratings)

    # The flows must be those of angles in which the reference buses have the file's.
    angles = values["angles"].copy()
    angles[list(grid.reference_angles)] = list(grid.reference_angles.values())
    differences = angles[from_buses] - angles[to_buses]
    rounding = _ANGLE_ROUNDING * max(np.abs(angles).max(), 1.0)
    b = branches.susceptances

    def in_mw(degrees: Vector) -> Vector:
        return np.where(degrees <= rounding, 0.0, degrees * np.abs(b))

    errors = np.where(b == 0, np.abs(flows), in_mw(abs(differences - branches.shifts - flows / b)))
    yield _Misses("the flow of branch {} differs from that of its angles", branches.rows, errors)
    least, most = branches.angle_limits.T
    excess = in_mw(np.maximum(least - differences, differences - most))
    yield _Misses("branch {} exceeds its angle limit", branches.rows, excess)


def _beyond_limits(kind: str, items: Sequence[Generator | DcLine], powers: Vector) -> _Misses:
    excess = np.maximum([own.low for own in items] - powers, powers - [own.high for own in items])
    return _Misses(kind + " {} is beyond its limit", [own.row for own in items], excess)
