"""DC optimal power flow, against closed forms and a central model in CVXPY."""

import zipfile
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import saddlemesh
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import CASES, assert_reads_as_the_release, command, digest, refusal, sim

# Number, type, load, shunt conductance and area. Bus 99 is isolated.
BUSES = [
    (10, 3, 0, 0, 1),
    (20, 2, 40, 5, 1),
    (7, 1, 150, 0, 5),
    (35, 2, 90, 0, 5),
    (41, 1, 30, 0, 2),
    (99, 4, 500, 0, 9),
]
# Bus, status, least and largest output, and the cost from its model on.
GENERATORS = [
    (10, 1, 10, 300, "2 0 0 3 0.01 10 50"),
    (20, 0, 0, 500, "2 0 0 2 1 0"),
    (35, 1, 0, 200, "1 0 0 3 0 100 50 1600 200 8350"),
    (41, 1, 0, 60, "2 0 0 2 28 0"),
    (99, 1, 0, 900, "2 0 0 1 7"),
]
# From, to, r, x, rating, tap, shift, status and the limit on the angle.
BRANCHES = [
    (10, 20, 0.01, 0.10, 0, 0, 0, 1, 360),
    (10, 7, 0.02, 0.10, 110, 0, 0, 1, 0),
    (20, 35, 0.03, 0.20, 150, 0.95, -2, 1, 360),
    (7, 35, 0.01, 0.15, 100, 0, 0, 1, 360),
    (7, 35, 0.01, 0.01, 100, 0, 0, 0, 360),
    (41, 7, 0.01, 0.30, 100, 0, 0, 1, 1),
    (41, 99, 0.01, 0.10, 100, 0, 0, 1, 360),
]


def case_text(name="mine"):
    tables = {
        "bus": [
            f"{n} {kind} {load} 0 {gs} 0 {area} 1 0 220 1 1.1 0.9"
            for n, kind, load, gs, area in BUSES
        ],
        "gen": [f"{bus} 0 0 0 0 1 100 {on} {high} {low}" for bus, on, low, high, _ in GENERATORS],
        "branch": [
            f"{a} {b} {r} {x} 0 {rating} 0 0 {tap} {shift} {on} {-limit} {limit}"
            for a, b, r, x, rating, tap, shift, on, limit in BRANCHES
        ],
        "gencost": [cost for *_, cost in GENERATORS],
    }
    parts = [f"mpc.{key} = [\n" + ";\n".join(rows) + ";\n];\n" for key, rows in tables.items()]
    return f"function mpc = {name}\nmpc.baseMVA = 100;\n" + "".join(parts)


def grid(text=None, **keys):
    Path("case.m").write_text(text or case_text())
    return {"problem": {"kind": "power_flow", "path": "case.m", **keys}}


def central_solution(convention):
    """The optimum, the dispatch, the flows and the prices, with angles in radians."""
    buses = BUSES[:-1]
    angles = {bus[0]: cp.Variable() for bus in buses}
    outputs = {10: cp.Variable(), 35: cp.Variable(), 41: cp.Variable()}
    surplus = {number: outputs.get(number, 0) - load - gs for number, _, load, gs, _ in buses}
    constraints = [angles[10] == 0]
    flows = []
    for a, b, r, x, rating, tap, shift, on, limit in BRANCHES[:-1]:
        if on:
            flow = 100 * (angles[a] - angles[b] - np.radians(shift)) / (x * (tap or 1))
            if convention == "pglib":
                flow = 100 * (angles[a] - angles[b]) * x / (r * r + x * x)
            flows.append(flow)
            surplus[a] = surplus[a] - flow
            surplus[b] = surplus[b] + flow
            constraints.append(cp.abs(flow) <= (rating or 1e5))
            constraints.append(cp.abs(angles[a] - angles[b]) <= np.radians(limit or 360))
    for bus, _, low, high, _ in GENERATORS:
        if bus in outputs:
            constraints += [outputs[bus] >= low, outputs[bus] <= high]
    balances = [-own == 0 for own in surplus.values()]
    cost = 0.01 * outputs[10] ** 2 + 10 * outputs[10] + 50 + 28 * outputs[41]
    cost += cp.maximum(100 + 30 * outputs[35], 1600 + 45 * (outputs[35] - 50))
    optimum = cp.Problem(cp.Minimize(cost), constraints + balances).solve(cp.CLARABEL)
    dispatch = np.array([own.value for own in outputs.values()])
    prices = np.array([own.dual_value for own in balances])
    return optimum, dispatch, np.array([own.value for own in flows]), prices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "name", "keys", "convention"),
    [
        ("dapdb", "mine", {}, "matpower"),
        ("admm", "mine", {"areas": 5}, "matpower"),
        ("admm", "mine", {"areas": 1, "convention": "pglib"}, "pglib"),
        ("admm", "pglib_opf_case6", {"areas": 2}, "matpower"),
    ],
)
def test_grid_agrees_with_a_central_model(algorithm, name, keys, convention):
    optimum, dispatch, flows, prices = central_solution(convention)
    result = sim(grid(case_text(name), **keys), {"algorithm": algorithm})
    assert result.status == "converged"
    assert result.summary["devices"] == keys.get("areas", 3)
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-5)
    assert result.value("dispatch") == pytest.approx(dispatch, abs=1e-2)
    assert result.value("flows") == pytest.approx(flows, abs=1e-2)
    assert result.prices[0] == pytest.approx(prices, rel=1e-3)
    assert [row["generator"] for row in result.tables["generators"]] == [1, 3, 4]
    assert [row["branch"] for row in result.tables["lines"] if row["congested"]] == [2]
    assert sum(row["cost_per_hour"] for row in result.tables["generators"]) == pytest.approx(
        optimum, rel=1e-5
    )


def test_mesh_follows_the_tie_lines_and_shares_only_their_ends():
    plan = open_scenario(grid()).plan
    assert plan.layout.names == [1, 2, 5]
    assert plan.layout.edges == ((0, 2), (1, 2))
    assert [problem.shared for problem in plan.instance.problems] == [4, 2, 5]


def test_given_topology_takes_the_areas_by_name_and_relays_their_angles():
    result = sim(grid(), {"topology": nx.path_graph([5, 2, 1]), "algorithm": "admm"})
    assert [row["device"] for row in result.tables["buses"]] == ["1", "1", "5", "5", "2"]
    assert result.summary["objective"] == pytest.approx(central_solution("matpower")[0], rel=1e-5)


def test_grid_of_one_area_is_split_among_the_devices_of_a_topology():
    text = (
        case_text().replace(" 0 5 1 0 220", " 0 1 1 0 220").replace(" 0 2 1 0 220", " 0 1 1 0 220")
    )
    plan = open_scenario(grid(text) | {"topology": {"kind": "line", "nodes": 2}}).plan
    assert all(problem.constraints for problem in plan.instance.problems)
    assert "problem.areas splits it" in open_scenario(grid(text)).plan.instance.notes[-1]


# The cases that are a stored one with one edit.
EDITS = {
    "arithmetic_cell": ("four_buses", "120 20 0 0 2 1 0 230", "120 20 0 0 2 1 0 230/sqrt(3)"),
    "breaker_reference": ("breaker_converged", "1e-08", "1e-10"),
    "continuation": ("four_buses", "mpc.gen = [", "mpc.gen = ...\n["),
    "nan_unread_column": ("four_buses", "1 100 1 100 0", "1 NaN 1 100 0"),
    "two_reference_buses": ("four_buses", "4 2 60", "4 3 60"),
}


def named_case(name):
    if name not in EDITS:
        return (CASES / "grids" / f"{name}.m").read_text()
    base, old, new = EDITS[name]
    text = named_case(base)
    assert text.count(old) == 1
    return text.replace(old, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "algorithm", "optimum", "dispatch"),
    [  # from MATPOWER 8.1's rundcopf, with toggle_dcline for the DC line
        ("arithmetic_cell", "admm", 4292, [80, 60, 80]),
        ("breaker_converged", "admm", 4292, [80, 60, 80]),
        ("breaker_converged", "dapdb", 4292, [80, 60, 80]),
        ("breaker_reference", "admm", 4292, [80, 60, 80]),
        ("breaker_reference", "dapdb", 4292, [80, 60, 80]),
        ("continuation", "admm", 4292, [80, 60, 80]),
        ("dc_line", "dapdb", 1000, [100, 0]),
        ("function_name", "admm", 3400, [40, 60]),
        ("nan_unread_column", "admm", 4292, [80, 60, 80]),
        ("two_reference_buses", "dapdb", 5029.551, [45.31, 62.04, 112.65]),
    ],
)
def test_case_gives_the_optimum_of_matpower(name, algorithm, optimum, dispatch):
    result = sim(grid(named_case(name)), {"algorithm": algorithm})
    assert result.status == "converged"
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-6)
    assert result.summary["optimum"] == pytest.approx(optimum, rel=1e-6)
    assert result.value("dispatch") == pytest.approx(dispatch, abs=1e-2)
    if name.startswith("breaker"):
        assert result.tables["lines"][4]["flow_mw"] == pytest.approx(120, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("10 20 0.01", "10 20 NaN"),  # a resistance
        ("7 1 150 0 0 0 5 1 0", "7 1 150 0 0 0 5 1 NaN"),  # an angle that is not fixed
        ("1 100 0 500 0", "1 100 0 NaN 0"),  # out of service
        ("0.01 0.01 0 100", "0.01 NaN 0 100"),
        ("mpc.gencost", "mpc.dcline = [];\nmpc.A = [];\nmpc.bus_xy = [1 2];\nmpc.gencost"),
        ("mpc.gencost", "mpc.dcline = [10 7 0 0 0 0 0 1 1 0 99 0 0 0 0 0 0];\nmpc.gencost"),
        ("3 0 100 50 1600", "4 0 100 25 850.001 50 1600"),  # a rounded point on a straight line
    ],
)
def test_what_has_no_bearing_leaves_the_optimum(old, new):
    assert case_text().count(old) == 1
    result = sim(grid(case_text().replace(old, new)), {"stop.iterations": 1})
    assert result.summary["optimum"] == pytest.approx(central_solution("matpower")[0], rel=1e-6)


@pytest.mark.parametrize(
    ("start", "prefix", "columns", "optimum"),
    [
        ("function [baseMVA, bus, gen, branch, areas, gencost] = old", "", "", 1000),
        ("function [baseMVA, bus, gen, branch, areas, gencost] = old", "", "-1 1 1 -1", 1000),
        ("mpc.version = '1';", "mpc.", "-1 1 1 -1", 1000),
        ("", "mpc.", "-1 1 1 -1", 1000),
        ("mpc.version = '2';", "mpc.", "-1 1 1 -1", 5000 - 40 * 1000 * np.radians(1)),
    ],
)
def test_flows_in_a_case_of_version_1_are_no_angle_limits(start, prefix, columns, optimum):
    fields = [
        "baseMVA = 100",
        "bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 2 1 0 220 1 1.1 0.9]",
        "gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0]",
        f"branch = [1 2 0 0.1 0 0 0 0 0 0 1 {columns}]",
        "areas = [1 1]",
        "gencost = [2 0 0 2 10 0; 2 0 0 2 50 0]",
    ]
    text = start + "".join(f"\n{prefix}{field};" for field in fields)
    assert sim(grid(text), {"stop.iterations": 1}).summary["optimum"] == pytest.approx(optimum)


@pytest.mark.parametrize("name", ["matpower", "pglib"])
def test_run_of_release_0_1_repeats_with_its_own_model(name):
    """The case has a breaker, two reference buses, a DC line, a phase shift and reserves."""
    with zipfile.ZipFile(CASES / "grids" / "release-0.1.0.zip") as archive:
        archive.extractall()
    assert_reads_as_the_release(name)


def test_each_island_balances_alone():
    text = case_text().replace("0.3 0 100 0 0 0 0 1", "0.3 0 100 0 0 0 0 0")
    assert "no line in service joins area 2" in refusal(grid(text))
    result = sim(grid(text), {"topology": {"kind": "line", "nodes": 3}, "algorithm": "admm"})
    assert result.value("dispatch")[2] == pytest.approx(30)
    assert result.prices[0][4] == pytest.approx(28, rel=1e-4)


@pytest.mark.slow
def test_bundled_grid_has_a_report_and_repeats_from_its_folder():
    done = command("run", "power-grid", "--mode", "sim", "--out", "out")
    assert "converged" in done.stdout
    stored = saddlemesh.Result.load("out")
    again = sim("out")
    assert digest(again) == digest(stored)
    assert again.tables == stored.tables
    report = Path("out/report.html").read_text("utf-8")
    for words in (
        'alt="dispatch"',
        'alt="prices"',
        'alt="lines"',
        "<td>13</td><td>31</td><td>130.0</td>",
    ):
        assert words in report


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("20 2 40", "10 2 40", "case.m:5: problem: give each bus a whole number of its own"),
        (
            "7 1 150 0 0 0 5",
            "7 1 150 0 0 5",
            "case.m:6: problem: the other rows of mpc.bus have 13",
        ),
        ("7 1 150", "7 1 Inf", "column 3 of mpc.bus needs a finite number"),
        ("35 0 0 0 0 1", "36 0 0 0 0 1", "a bus that mpc.bus lacks"),
        ("1 300 10", "1 5 10", "Pmin is above Pmax"),
        ("0.02 0.1 ", "0.02 NaN ", "case.m:20: problem: column 4 of mpc.branch needs a finite"),
        ("1 -1 1", "1 -1 NaN", "column 13 of mpc.branch needs a number"),
        ("1 -1 1", "2 -1 1", "a branch's status is 0 or 1"),
        ("3 0.01 10 50", "3 0,01 10 50", "n = 3 needs 3 finite numbers"),
        ("1 0 0 3 0", "1 0 0 2.5 0", "n = 2.5 is no count"),
        ("3 0 100 50 1600 200 8350", "4 0 100 50 1600 150 2600 200 1e12", "is not convex"),
        ("mpc.gencost", "mpc.reserves.req = 60;\nmpc.gencost", "mpc.reserves states reserves"),
        ("mpc.gencost", "mpc.if.map = [1 2];\nmpc.gencost", "mpc.if states interface limits"),
        ("mpc.gencost", "mpc.softlims.PMAX.hl_mod = 'remove';\nmpc.gencost", "soft limits"),
        ("mpc.gencost", "mpc.storage = [7 0 0 20];\nmpc.gencost", "storage units"),
        ("mpc.gencost", "mpc.dcline = [10 7 1 0];\nmpc.gencost", "needs at least 17 numbers"),
        ("3 0.01 10 50", "4 1 0.01 10 50", "a convex quadratic or less"),
        ("3 0.01 10 50", "3 -0.01 10 50", "a convex quadratic or less"),
        ("3 0.01 10 50", "3 10 50", "n = 3 needs 3 finite numbers"),
        ("200 8350", "200 2000", "is not convex"),
        ("2 0 0 1 7;", "", "4 rows for 5 generators"),
        ("mpc.gencost", "mpc.costs", "no table mpc.gencost"),
        ("mpc.gencost", "mpc.A = [1 0];\nmpc.gencost", "mpc.A states further constraints"),
        ("mpc.gencost", "mpc.dcbus = [1 0];\nmpc.gencost", "the buses of a DC grid"),
    ],
)
def test_bad_case_is_refused_with_its_line(old, new, words):
    assert case_text().count(old) == 1
    assert words in refusal(grid(case_text().replace(old, new)))


def test_areas_must_fit_the_grid_and_the_topology():
    assert "problem.areas: the grid has only 5 buses" in refusal(grid(areas=6))
    assert "the grid has 3 areas, but the topology has 12" in refusal(grid(), {"topology": "ring"})
