"""The variables that fix a grid's angles and flows, and the limits on them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.scenarios.problems.power_flow.breakers import Affine, find_breakers
from saddlemesh.scenarios.problems.power_flow.grid import PowerGrid


class GridVariables(NamedTuple):
    """The variables are those of `Breakers`, and then the flow of each DC line."""

    labels: list[str]
    low: Vector
    high: Vector
    dc_flows: Indices  # the variable of each DC line
    angles: Affine
    drives: Affine  # of each branch: θ_from − θ_to − shift, or a breaker's flow
    gains: Vector  # a branch carries gain·drive
    laws: Affine  # which are zero
    law_branches: Indices
    limits: Affine  # which are at most zero
    limit_branches: Indices


@np.errstate(divide="ignore", invalid="ignore")  # susceptances may be zero or infinite
def grid_variables(grid: PowerGrid) -> GridVariables:
    """Raises InputError if a branch without reactance contradicts the angles of its buses."""
    branches = grid.branches
    breakers = find_breakers(grid)
    labels = [f"the angle of bus {number}" for number in grid.bus_numbers]
    flows = len(labels) + np.arange(breakers.branches.size)
    labels += [f"the flow of branch {row}" for row in branches.rows[breakers.branches]]
    labels += [f"a copy of the flow of branch {row}" for row in branches.rows[breakers.copied]]
    dc_flows = len(labels) + np.arange(len(grid.dc_lines))
    labels += [f"the flow of DC line {line.row}" for line in grid.dc_lines]
    low = np.full(len(labels), -np.inf)
    high = np.full(len(labels), np.inf)
    low[dc_flows] = [line.low for line in grid.dc_lines]
    high[dc_flows] = [line.high for line in grid.dc_lines]
    references = list(grid.reference_angles)
    low[references] = high[references] = list(grid.reference_angles.values())

    # There is a row for each branch's difference of angles, and then for each breaker's flow.
    variables = sparse.eye_array(len(labels), format="csr")
    differences = grid.incidence @ variables[: grid.loads.size]
    rows = sparse.vstack((differences, variables[flows]), format="csr")
    row_branches = np.concatenate((np.arange(branches.rows.size), breakers.branches))
    offsets = np.concatenate((branches.shifts, np.zeros(flows.size)))
    drives = np.arange(branches.rows.size)
    drives[breakers.branches] = drives.size + np.arange(flows.size)
    gains = np.concatenate((branches.susceptances, np.ones(flows.size)))[drives]

    # A rating bounds the same row as an angle limit does.
    least, most = np.concatenate((branches.angle_limits, _flow_limits(grid, breakers.branches))).T
    widths = branches.ratings / np.abs(gains)
    least[drives] = np.maximum(offsets[drives] - widths, least[drives])
    most[drives] = np.minimum(offsets[drives] + widths, most[drives])
    bounds = np.concatenate((most, -least))
    finite = np.flatnonzero(np.isfinite(bounds))

    def widened(function: Affine) -> Affine:
        return Affine(function.rows @ variables[: function.rows.shape[1]], function.offsets)

    return GridVariables(
        labels=labels,
        low=low,
        high=high,
        dc_flows=dc_flows,
        angles=widened(breakers.angles),
        drives=Affine(rows[drives], offsets[drives]),
        gains=gains,
        laws=widened(breakers.laws),
        law_branches=breakers.law_branches,
        limits=Affine(sparse.vstack((rows, -rows), format="csr")[finite], bounds[finite]),
        limit_branches=np.tile(row_branches, 2)[finite],
    )


def _flow_limits(grid: PowerGrid, breakers: Indices) -> Matrix:
    """The breakers' angle limits again in MW, in which they are met more accurately.

    Those beyond the whole load are left to the angles, since huge numbers slow the devices down.
    """
    branches = grid.branches
    degrees = (branches.angle_limits - branches.shifts[:, None])[breakers]
    b = branches.susceptances[breakers, None]
    limits = b * np.where(b > 0, degrees, degrees[:, ::-1])
    return np.where(np.abs(limits) <= np.abs(grid.loads).sum(), limits, [-np.inf, np.inf])
