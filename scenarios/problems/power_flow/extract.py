"""Writes a MATPOWER case with only the numbers that the DC model reads. The others are NaN."""

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.problems.power_flow import tables as column
from saddlemesh.scenarios.readers.matpower import Case

# By table: the columns that are read in every row, and those that are read in a row in service.
_READ_COLUMNS = {
    "bus": ((column.BUS_I, column.BUS_TYPE), (column.PD, column.GS, column.BUS_AREA, column.VA)),
    "gen": ((column.GEN_BUS, column.GEN_STATUS), (column.PMAX, column.PMIN)),
    "branch": (
        (column.F_BUS, column.T_BUS, column.BR_STATUS),
        (
            *(column.BR_R, column.BR_X, column.RATE_A, column.TAP, column.SHIFT),
            *(column.ANGMIN, column.ANGMAX),
        ),
    ),
    "dcline": (
        (column.F_BUS, column.T_BUS, column.DC_STATUS),
        (column.DC_PMIN, column.DC_PMAX, column.LOSS0, column.LOSS1),
    ),
}
_PRICED_TABLES = {"gencost": "gen", "dclinecost": "dcline"}


def case_text(case: Case) -> str:
    """The text of a case file. Its rows keep their numbers, which the results refer to."""
    lines = ["function mpc = extract"]
    if case.version:
        lines.append(f"mpc.version = '{case.version}';")
    lines.append(f"mpc.baseMVA = {_number(case.base_mva)};")
    for name, table in case.tables.items():
        if table.places:
            rows = zip(_read_values(case, name).tolist(), table.lengths, strict=False)
            texts = ["\t".join(map(_number, row[:length])) + ";" for row, length in rows]
        else:
            texts = []
        lines += [f"mpc.{name} = [", *texts, "];"]
    return "\n".join(lines) + "\n"


def _read_values(case: Case, name: str) -> Matrix:
    values = case.tables[name].values
    if name in _PRICED_TABLES:
        is_on = _in_service(case, _PRICED_TABLES[name])
        is_read = ~np.isin(range(values.shape[1]), (column.STARTUP, column.SHUTDOWN))
        return np.where(is_on[:, None] & is_read, values[: is_on.size], np.nan)
    always, if_on = (np.isin(range(values.shape[1]), own) for own in _READ_COLUMNS[name])
    return np.where(always | (if_on & _in_service(case, name)[:, None]), values, np.nan)


def _in_service(case: Case, name: str) -> np.ndarray:
    status = case.tables[name].values[:, _READ_COLUMNS[name][0][-1]]
    is_on: np.ndarray = status != column.ISOLATED_BUS if name == "bus" else status > 0
    return is_on


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("nan", "NaN").replace("inf", "Inf")
