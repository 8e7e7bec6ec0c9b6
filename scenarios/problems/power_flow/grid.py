"""The parts of a MATPOWER case that are in service, in MW and degrees."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.matpower import Case, CaseTable

# The columns of MATPOWER's tables, under its own names and counted from 0.
BUS_I, BUS_TYPE, PD, _, GS, _, BUS_AREA, _, VA = range(9)
GEN_BUS, _, _, _, _, _, _, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, _, RATE_A, _, _, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
MODEL, _, _, NCOST, COST = range(5)

_COLUMNS_READ = {
    "bus": (BUS_I, BUS_TYPE, PD, GS, BUS_AREA, VA),
    "gen": (GEN_BUS, GEN_STATUS, PMAX, PMIN),
    "branch": (F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS),
    "gencost": (MODEL, NCOST),
}
_MAY_BE_INFINITE = {"gen": (PMAX, PMIN), "branch": (RATE_A,)}
_NOT_MODELLED = {  # fields that are always part of a case's problem
    "A": "further constraints, which are not modelled",
    "N": "further costs, which are not modelled",
    "busdc": "the buses of a DC grid, which are not modelled",
    "dcbus": "the buses of a DC grid, which are not modelled",
}
_REFERENCE_BUS = 3
_ISOLATED_BUS = 4
_PIECEWISE_LINEAR = 1
_POLYNOMIAL = 2


class Generator(NamedTuple):
    """A generator. Its cost in $/h is quadratic·P² plus the largest of some lines in P."""

    row: int  # in the file's table, from 1
    bus: int  # an index into the grid's buses
    low: float
    high: float
    quadratic: float
    lines: Matrix  # a row of slope and intercept for each


@dataclass(frozen=True)
class PowerGrid:
    """Buses, generators and lines. A line carries susceptance·(θ_from − θ_to − shift) in MW."""

    bus_numbers: Indices
    loads: Vector  # with the shunts' conductance, at a voltage of 1 per unit
    file_areas: Indices
    reference_angles: dict[int, float]  # for one bus of each island
    generators: list[Generator]
    line_rows: Indices  # in the file's table, from 1
    ends: Indices  # a row for each line: the buses that it goes from and to
    susceptances: Vector  # in MW for each degree
    shifts: Vector
    ratings: Vector  # infinite for an unlimited line
    angle_limits: Matrix  # a row for each line: the least and the largest θ_from − θ_to


def build_grid(case: Case, path: Path, convention: str) -> PowerGrid:
    """The grid by the `pglib` or the `matpower` convention. Raises InputError for a bad row."""
    bus, gen, branch, gencost = (_checked_table(case, name, path) for name in _COLUMNS_READ)
    for field, place in case.other_fields.items():
        if field in _NOT_MODELLED:
            message = f"mpc.{field} states {_NOT_MODELLED[field]}; remove it to solve without them"
            raise InputError(message, place=place)
    numbers = bus.values[:, BUS_I]
    is_repeated = np.ones(numbers.size, bool)
    is_repeated[np.unique(numbers, return_index=True)[1]] = False
    _refuse(bus, is_repeated | (numbers % 1 != 0), "give each bus a whole number of its own")
    is_live = bus.values[:, BUS_TYPE] != _ISOLATED_BUS
    if not is_live.any():
        raise InputError("it has no bus in service; add one to mpc.bus", place=str(path))
    index_of = dict(zip(numbers, np.where(is_live, np.cumsum(is_live) - 1, -1), strict=True))

    def buses(table: CaseTable, column: int) -> Indices:
        """The index of each row's bus, or −1 for an isolated one."""
        named = table.values[:, column]
        _refuse(table, ~np.isin(named, numbers), "this names a bus that mpc.bus lacks; correct it")
        return np.array([index_of[number] for number in named], np.intp)

    if len(gencost.values) not in (len(gen.values), 2 * len(gen.values)):
        raise InputError(
            f"mpc.gencost has {len(gencost.values)} rows for {len(gen.values)} generators; give "
            "one for each",
            place=str(path),
        )
    gen_buses = buses(gen, GEN_BUS)
    is_on = (gen.values[:, GEN_STATUS] > 0) & (gen_buses >= 0)
    low, high = gen.values[:, [PMIN, PMAX]].T
    _refuse(gen, is_on & (low > high), "Pmin is above Pmax; correct them")
    generators = [
        Generator(row + 1, int(gen_buses[row]), low[row], high[row], *_cost(gencost, row))
        for row in np.flatnonzero(is_on).tolist()
    ]

    ends = np.column_stack((buses(branch, F_BUS), buses(branch, T_BUS)))
    is_closed = (branch.values[:, BR_STATUS] > 0) & (ends >= 0).all(axis=1)
    susceptances = case.base_mva * np.radians(_susceptances(branch.values, convention))
    _refuse(branch, is_closed & ~np.isfinite(susceptances), "its reactance is 0; give a small one")
    _refuse(branch, is_closed & (branch.values[:, RATE_A] < 0), "rateA is negative; give 0 or more")
    lines = branch.values[is_closed]
    live = bus.values[is_live]
    return PowerGrid(
        bus_numbers=live[:, BUS_I].astype(np.intp),
        loads=live[:, PD] + live[:, GS],
        file_areas=live[:, BUS_AREA].astype(np.intp),
        reference_angles=_reference_angles(live, ends[is_closed & (susceptances != 0)]),
        generators=generators,
        line_rows=1 + np.flatnonzero(is_closed),
        ends=ends[is_closed],
        susceptances=susceptances[is_closed],
        shifts=lines[:, SHIFT],
        ratings=np.where(lines[:, RATE_A] > 0, lines[:, RATE_A], np.inf),
        angle_limits=_angle_limits(lines),
    )


def _checked_table(case: Case, name: str, path: Path) -> CaseTable:
    if name not in case.tables:
        raise InputError(
            f"it has no table mpc.{name}; add it, as MATPOWER's version 2 has it", place=str(path)
        )
    table = case.tables[name]
    columns = _COLUMNS_READ[name]
    missing = max(max(columns) + 1 - table.values.shape[1], 0)
    table = table._replace(
        values=np.pad(table.values, ((0, 0), (0, missing)), constant_values=np.nan)
    )
    if name != "gencost":  # whose rows have as many numbers as they need
        lengths = (~np.isnan(table.values)).sum(axis=1)
        usual = np.bincount(lengths, minlength=1).argmax()
        message = f"the other rows of mpc.{name} have {usual} numbers; give this one as many"
        _refuse(table, lengths != usual, message)
    for column in columns:
        values = table.values[:, column]
        may_be_infinite = column in _MAY_BE_INFINITE.get(name, ())
        is_bad = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
        _refuse(table, is_bad, f"column {column + 1} of mpc.{name} needs a finite number")
    return table


def _refuse(table: CaseTable, is_bad: np.ndarray, message: str) -> None:
    """Raise InputError at the first bad row, if there is one."""
    if is_bad.any():
        raise InputError(message, place=table.places[int(is_bad.argmax())])


@np.errstate(divide="ignore", invalid="ignore")
def _susceptances(branches: Matrix, convention: str) -> Vector:
    """In per unit. PGLib's published optima take the series susceptance, and leave taps out."""
    r, x, tap = branches[:, [BR_R, BR_X, TAP]].T
    susceptances: Vector = 1 / (x * np.where(tap == 0, 1.0, tap))
    return x / (r * r + x * x) if convention == "pglib" else susceptances


def _angle_limits(lines: Matrix) -> Matrix:
    """MATPOWER means no limit by two zeros, and by 360 degrees or more."""
    unlimited = np.tile([-np.inf, np.inf], (len(lines), 1))
    if lines.shape[1] <= ANGMAX:
        return unlimited
    limits = lines[:, [ANGMIN, ANGMAX]]
    return np.where((np.abs(limits) < 360) & limits.any(axis=1, keepdims=True), limits, unlimited)


def _reference_angles(buses: Matrix, ends: Indices) -> dict[int, float]:
    """The first reference bus of each island, or else its first bus, with the angle in the file."""
    count = len(buses)
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(count, count))
    _, islands = csgraph.connected_components(graph, directed=False)
    by_preference = np.argsort(buses[:, BUS_TYPE] != _REFERENCE_BUS, kind="stable")
    chosen = by_preference[np.unique(islands[by_preference], return_index=True)[1]]
    return {int(bus): float(buses[bus, VA]) for bus in chosen}


def _cost(gencost: CaseTable, row: int) -> tuple[float, Matrix]:
    """A generator's `quadratic` and `lines`."""

    def refusal(message: str) -> InputError:
        return InputError(message, place=gencost.places[row])

    model, count = gencost.values[row, [MODEL, NCOST]]
    if model not in (_PIECEWISE_LINEAR, _POLYNOMIAL):
        raise refusal(f"{model:g} is no cost model; use 1 for piecewise linear or 2 for polynomial")
    needed = count * (2 if model == _PIECEWISE_LINEAR else 1)
    numbers = gencost.values[row, COST : COST + int(needed)]
    if numbers.size != needed or not np.isfinite(numbers).all():
        raise refusal(f"n = {count:g} needs {needed:g} finite numbers after it; correct the row")
    if model == _POLYNOMIAL:
        *higher, quadratic, slope, intercept = np.concatenate((np.zeros(3), numbers))
        if any(higher) or quadratic < 0:
            raise refusal(
                "a polynomial cost must be a convex quadratic or less; make it piecewise linear"
            )
        return float(quadratic), np.array([[slope, intercept]])
    powers, costs = numbers.reshape(-1, 2).T
    if count < 2 or (np.diff(powers) <= 0).any():
        raise refusal("a piecewise-linear cost needs two or more points of rising power")
    slopes = np.diff(costs) / np.diff(powers)
    lines = np.column_stack((slopes, costs[:-1] - slopes * powers[:-1]))
    # The points are often rounded, so they may lie slightly below the largest line.
    excess = (np.outer(powers, slopes) + lines[:, 1]).max(axis=1) - costs
    if excess.max() > 1e-5 * np.abs(costs).max():
        raise refusal("this piecewise-linear cost is not convex; make its slopes rise")
    return 0.0, lines
