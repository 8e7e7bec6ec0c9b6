"""Each area's part of DC optimal power flow, and the grid's state at a solution.

An area chooses its generators' outputs and the angles of its buses, so that power balances at each
of them and its lines stay within their limits. It shares only the angles at the ends of its tie
lines. The multiplier of a bus's balance is the price of power there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.problems.instance import Answer, Instance
from saddlemesh.scenarios.problems.power_flow.grid import Generator, PowerGrid

_CONGESTED_SHARE = 0.999  # of a line's rating


class _Area(NamedTuple):
    """An area's variables: the angles of `shared` and `inner`, outputs, then piecewise costs."""

    buses: Indices  # its own, in the order of their balances
    shared: Indices  # the buses at both ends of its tie lines
    inner: Indices  # its other buses
    generators: list[int]  # indices into the grid's


def dispatch_problem(grid: PowerGrid, area_of_bus: Indices, names: Sequence[int | str]) -> Instance:
    """The problem with a device for each area. `names` are the devices'."""
    line_areas = area_of_bus[grid.ends]
    is_tie = line_areas[:, 0] != line_areas[:, 1]
    generator_areas = area_of_bus[[generator.bus for generator in grid.generators]]
    areas = []
    problems = []
    for index in range(len(names)):
        buses = np.flatnonzero(area_of_bus == index)
        touches = (line_areas == index).any(axis=1)
        shared = np.unique(grid.ends[touches & is_tie])
        generators = np.flatnonzero(generator_areas == index).tolist()
        areas.append(_Area(buses, shared, np.setdiff1d(buses, shared), generators))
        problems.append(_area_problem(grid, areas[-1], np.flatnonzero(touches)))
    shared = np.unique(grid.ends[is_tie])
    return Instance(
        problems,
        entries=[np.searchsorted(shared, area.shared) for area in areas],
        labels=[f"the angle of bus {number}" for number in grid.bus_numbers[shared]],
        readout=GridReadout(grid, shared, areas, [str(names[area]) for area in area_of_bus]),
    )


def _area_problem(grid: PowerGrid, area: _Area, lines: Indices) -> LocalProblem:
    buses = np.concatenate((area.shared, area.inner))
    generators = [grid.generators[index] for index in area.generators]
    piecewise = [index for index, own in enumerate(generators) if len(own.lines) > 1]
    size = buses.size + len(generators) + len(piecewise)
    outputs = buses.size + np.arange(len(generators))
    variables = sparse.eye_array(size, format="csr")

    incidence = _incidence(grid)[lines]
    differences = incidence[:, buses] @ variables[: buses.size]
    susceptances = grid.susceptances[lines]
    leaving = incidence[:, area.buses].T @ sparse.diags_array(susceptances)
    is_fed = area.buses[:, None] == [generator.bus for generator in generators]
    generation = sparse.csr_array(is_fed.astype(float)) @ variables[outputs]
    # What leaves a bus, plus its load, less its generation, is zero.
    balance_b = leaving @ grid.shifts[lines] - grid.loads[area.buses]
    balance = AffineConstraint(leaving @ differences - generation, balance_b, ZeroCone())

    # A rating and an angle limit both bound the difference of the angles.
    with np.errstate(divide="ignore"):
        widths = grid.ratings[lines] / np.abs(susceptances)
    least = np.maximum(grid.shifts[lines] - widths, grid.angle_limits[lines, 0])
    most = np.minimum(grid.shifts[lines] + widths, grid.angle_limits[lines, 1])
    rows = [differences, -differences]
    limits = [most, -least]

    quadratic = np.zeros(size)
    linear = np.zeros(size)
    constant = 0.0
    for generator, output in zip(generators, outputs, strict=True):
        quadratic[output] = 2 * generator.quadratic
        if len(generator.lines) == 1:
            linear[output] = generator.lines[0, 0]
            constant += generator.lines[0, 1]
    for cost, index in enumerate(piecewise, size - len(piecewise)):
        slopes, intercepts = generators[index].lines.T
        linear[cost] = 1.0
        each_output = variables[[outputs[index]] * slopes.size]
        rows.append(sparse.diags_array(slopes) @ each_output - variables[[cost] * slopes.size])
        limits.append(-intercepts)

    low = np.full(size, -np.inf)
    high = np.full(size, np.inf)
    low[outputs] = [generator.low for generator in generators]
    high[outputs] = [generator.high for generator in generators]
    for column, bus in enumerate(buses.tolist()):
        if bus in grid.reference_angles:
            low[column] = high[column] = grid.reference_angles[bus]

    b = np.concatenate(limits)
    constraints = [balance]
    if (is_limit := np.isfinite(b)).any():
        A = sparse.vstack(rows, format="csr")[is_limit]
        constraints.append(AffineConstraint(A, b[is_limit], NonnegativeCone()))
    P = sparse.diags_array(quadratic, format="csr")
    program = ConicProgram(P, linear, float(constant), low, high, tuple(constraints))
    return program.as_problem(area.shared.size)


def _incidence(grid: PowerGrid) -> Operator:
    """A row for each line, with 1 for the bus that it comes from and −1 for the other."""
    count = len(grid.ends)
    entries = (np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), grid.ends.ravel()))
    return sparse.csr_array(entries, shape=(count, grid.loads.size))


@dataclass(frozen=True)
class GridReadout:
    """The `Readout` of a grid."""

    grid: PowerGrid
    shared: Indices  # the bus of each shared angle
    areas: list[_Area]
    devices: list[str]  # the name of each bus's device

    def read(self, shared: Vector, private: Sequence[Vector], thetas: Sequence[Vector]) -> Answer:
        grid = self.grid
        angles = np.empty(grid.loads.size)
        angles[self.shared] = shared
        prices = np.empty(grid.loads.size)
        dispatch = np.empty(len(grid.generators))
        for area, x, theta in zip(self.areas, private, thetas, strict=True):
            angles[area.inner] = x[: area.inner.size]
            dispatch[area.generators] = x[area.inner.size :][: len(area.generators)]
            prices[area.buses] = theta[: area.buses.size]
        flows = grid.susceptances * (_incidence(grid) @ angles - grid.shifts)
        tables = {
            "generators": list(map(self._generator_row, grid.generators, dispatch.tolist())),
            "buses": [self._bus_row(bus, angles[bus], prices[bus]) for bus in range(angles.size)],
            "lines": [self._line_row(line, flow) for line, flow in enumerate(flows.tolist())],
        }
        return Answer({"dispatch": dispatch, "angles": angles, "flows": flows}, [prices], tables)

    def _generator_row(self, generator: Generator, output: float) -> dict[str, Any]:
        slopes, intercepts = generator.lines.T
        cost = generator.quadratic * output * output + (slopes * output + intercepts).max()
        return {
            "generator": generator.row,
            "bus": int(self.grid.bus_numbers[generator.bus]),
            "device": self.devices[generator.bus],
            "output_mw": output,
            "min_mw": float(generator.low),
            "max_mw": float(generator.high),
            "cost_per_hour": float(cost),
        }

    def _bus_row(self, bus: int, angle: float, price: float) -> dict[str, Any]:
        return {
            "bus": int(self.grid.bus_numbers[bus]),
            "device": self.devices[bus],
            "load_mw": float(self.grid.loads[bus]),
            "angle_degrees": float(angle),
            "price_per_mwh": float(price),
        }

    def _line_row(self, line: int, flow: float) -> dict[str, Any]:
        grid = self.grid
        from_bus, to_bus = grid.bus_numbers[grid.ends[line]].tolist()
        return {
            "branch": int(grid.line_rows[line]),
            "from_bus": from_bus,
            "to_bus": to_bus,
            "flow_mw": flow,
            "rating_mw": float(grid.ratings[line]),
            "congested": int(abs(flow) >= _CONGESTED_SHARE * grid.ratings[line]),
        }
