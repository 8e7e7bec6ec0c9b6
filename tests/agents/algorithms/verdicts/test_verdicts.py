"""The status of a run is correct, whatever the units of its problem."""

import shutil
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.verdict_problems import FAULTS, faulty_problem, feasible_problem, in_other_units
from saddlemesh.agents.algorithms.verdicts.history import CertificateStreak
from tests.meshes import CASES, ROOT, WITHOUT_REPORT, command, custom, pull, sim, sweep

VERDICTS = CASES / "verdicts"
NO_REFERENCE = {"record.reference": False}  # so that the observer corrects nothing
THRESHOLDS_ALONE = {"stop.confirm": False}
SCALAR_STEPS = {"none": {"metric": "none"}, "paper": {"steps": "paper", "tau": 1}}
SOLUTIONS = {
    "equalities-oscillate": ([1, -2, 3], 21),
    "false-converged": ([3], 1e-8),
    "false-infeasible": ([1e6, 0], 50),
    "opposing-prices": ([0, 1000], -1000),
    "tiny-row": ([0.5, 0.5], -5.5),
    "wrong-reference": ([1e4, 0], 1),
}


class State(NamedTuple):
    x: np.ndarray


class Recedes:
    """An algorithm whose x₀ grows by 1 in each step."""

    def __init__(self, problem, net):
        pass

    async def start(self):
        return State(np.zeros(2))

    async def step(self, state):
        return State(state.x + np.array([1.0, 0.0]))


def relative_error(result, name):
    solution, _ = SOLUTIONS[name]
    return np.abs(result.solution - solution).max() / np.abs(solution).max()


def assert_solves(result, name):
    assert result.status == "converged"
    assert relative_error(result, name) < 1e-4
    assert result.summary["objective"] == pytest.approx(SOLUTIONS[name][1], rel=1e-4, abs=0)


def assert_is_unfinished(result, name):
    assert result.status == "iteration_limit"
    assert relative_error(result, name) > 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["matrix", "diagonal"])
@pytest.mark.parametrize("name", SOLUTIONS)
def test_badly_scaled_problem_is_solved(name, metric):
    result = sim(VERDICTS / f"{name}.yaml", {"algorithm.metric": metric})
    assert_solves(result, name)
    assert result.summary["optimum"] == pytest.approx(SOLUTIONS[name][1], rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("false-converged", {"metric": "none", "tau": 1e7}),
        ("false-converged", {"steps": "paper", "tau": 1e7}),
        ("false-infeasible", {"metric": "none", "tau": 1e9, "zeta": 1e-20}),
        ("opposing-prices", {"metric": "none"}),
        ("tiny-row", {"metric": "none", "zeta": 1e14}),
        ("tiny-row", {"steps": "paper", "tau": 1, "zeta": 1e14}),
        ("wrong-reference", {"metric": "none", "tau": 1e7, "zeta": 1e-16}),
    ],
    ids=str,
)
def test_scalar_steps_that_suit_the_units_solve_a_badly_scaled_problem(name, algorithm):
    assert_solves(sim(VERDICTS / f"{name}.yaml", NO_REFERENCE | {"algorithm": algorithm}), name)


@pytest.mark.slow
@pytest.mark.parametrize("steps", SCALAR_STEPS)
@pytest.mark.parametrize(
    ("name", "false_status", "iterations"),
    [
        ("false-converged", "converged", 300),
        ("false-infeasible", "infeasible", 1000),
        ("opposing-prices", "converged", 1200),
        ("tiny-row", "inaccurate", 300),  # the devices say `converged`, and the observer objects
    ],
)
def test_scalar_steps_go_on_where_thresholds_give_a_false_verdict(
    name, false_status, iterations, steps
):
    keys = NO_REFERENCE | {"algorithm": SCALAR_STEPS[steps], "stop.iterations": iterations}
    assert sim(VERDICTS / f"{name}.yaml", keys | THRESHOLDS_ALONE).status == false_status
    assert_is_unfinished(sim(VERDICTS / f"{name}.yaml", keys), name)


@pytest.mark.parametrize("steps", SCALAR_STEPS)
@pytest.mark.parametrize("name", ["equalities-oscillate", "wrong-reference"])
def test_scalar_steps_give_no_verdict_while_they_swing_far_from_the_solution(name, steps):
    keys = NO_REFERENCE | {"algorithm": SCALAR_STEPS[steps], "stop.iterations": 600}
    assert_is_unfinished(sim(VERDICTS / f"{name}.yaml", keys), name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        *product(["opposing-prices", "false-converged"], ["pg_extra", "nids", "gradient_tracking"]),
        ("opposing-prices", "datos"),
    ],
)
def test_baseline_stops_only_at_the_solution(name, algorithm):
    keys = NO_REFERENCE | {"algorithm": algorithm, "stop.iterations": 100_000}
    assert_solves(sim(VERDICTS / f"{name}.yaml", keys), name)


def test_baseline_whose_step_is_far_too_short_is_not_called_converged():
    scenario = VERDICTS / "false-converged.yaml"
    keys = NO_REFERENCE | {"algorithm": "datos", "stop.iterations": 300}
    assert sim(scenario, keys | THRESHOLDS_ALONE).status == "converged"
    assert_is_unfinished(sim(scenario, keys), "false-converged")


def test_paper_steps_solve_curved_and_affine_constraints_on_one_device():
    """No τ is given, since the safe step is what needs a bound on the multipliers."""
    keys = NO_REFERENCE | {"algorithm.zeta": 10}
    result = sim(VERDICTS / "checked-then-fails.yaml", keys)
    center = np.array([0.5, 0])  # of the unit disc
    to_target = [0, 9] - center
    assert result.status == "converged"
    assert result.solution == pytest.approx(center + to_target / np.hypot(*to_target), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "status", "advice"),
    [
        ("infeasible-missed", "infeasible", "No point meets"),
        ("unbounded", "diverged", "The problem is unbounded"),
    ],
)
def test_problem_without_a_solution_is_named_by_the_devices(name, status, advice):
    assert sim(VERDICTS / f"{name}.yaml", NO_REFERENCE).status == status
    done = command("run", VERDICTS / f"{name}.yaml", "--mode", "sim", program=WITHOUT_REPORT)
    assert done.returncode == 1
    assert advice in done.stderr


@pytest.mark.parametrize(
    "algorithm",
    [{"metric": "none"}, {"name": "pg_extra", "tau": 1}, {"name": "nids", "tau": 1}],
    ids=str,
)
def test_scalar_steps_prove_a_ray(algorithm):
    result = sim(VERDICTS / "unbounded.yaml", NO_REFERENCE | {"algorithm": algorithm})
    assert result.status == "diverged"
    assert "unbounded" in result.summary["message"]


@pytest.mark.parametrize(("b", "status"), [(1, "diverged"), (-1, "iteration_limit")])
def test_ray_is_called_unbounded_only_with_a_feasible_point(b, status):
    """The cost falls along x₀ without limit. The row x₁ ≤ b decides whether this x is feasible."""
    row = {"kind": "linear", "A": [[0, 1]], "b": [b]}
    device = {"cost": {"kind": "quadratic", "q": [-1, 0]}, "constraints": [row]}
    scenario = custom(device, algorithm={"class": Recedes}, stop={"iterations": 200})
    result = sim(scenario, NO_REFERENCE)
    assert result.status == status
    assert ("unbounded" in result.summary["message"]) == (status == "diverged")


def test_certificate_counts_only_after_three_attempts_in_a_row():
    streak = CertificateStreak(earlier=None)
    complete = []
    for holds in (True, True, False, True, True, True):
        streak = streak.after_attempt(None, holds)
        complete.append(streak.complete)
    assert complete == [False] * 5 + [True]


@pytest.mark.parametrize(
    "algorithm",
    [{"metric": "matrix"}, {"metric": "diagonal"}, {"metric": "none", "tau": 1e6}],
    ids=str,
)
def test_far_solution_is_not_taken_for_a_ray(algorithm):
    linear = {"cost": {"kind": "quadratic", "q": [-1, 0]}}
    bounded = {"cost": pull(0, 0, weight=np.array([0, 1])), "box": [-np.inf, 1e12]}
    result = sim(custom(linear, bounded, algorithm=algorithm), NO_REFERENCE)
    assert result.status == "converged"
    assert result.solution[0] == pytest.approx(1e12, rel=1e-5)


@pytest.mark.parametrize("metric", ["matrix", "diagonal", "none"])
@pytest.mark.parametrize("name", ["logistic", "reciprocal"])
def test_cost_that_levels_off_is_not_called_unbounded(name, metric):
    """Both costs tend to 0 and have no minimiser, so no point is a solution."""
    shutil.copy(ROOT / "tests" / "own_parts.py", "parts.py")
    device = {
        "logistic": {"cost": {"kind": "logistic", "A": [[1, 1], [-1, -2]], "b": [1, -1]}},
        "reciprocal": {"cost": {"class": "parts:Reciprocal"}, "box": [1, np.inf]},
    }[name]
    keys = {"algorithm.metric": metric, "problem.start": [1, 1], "stop.iterations": 1000}
    result = sim(custom(device, {}), NO_REFERENCE | keys)
    assert result.status == "iteration_limit"
    assert result.solution.max() > 3  # x has grown enough to be tried as a ray
    assert 0 < result.summary["objective"] < 0.05


def test_linear_cost_that_is_steeper_than_a_loss_is_unbounded():
    loss = {"cost": {"kind": "huber", "A": np.eye(2), "b": [1, 1], "delta": 1}}
    linear = {"cost": {"kind": "quadratic", "q": [-2, 0]}}
    assert "unbounded" in sim(custom(loss, linear), NO_REFERENCE).summary["message"]


def thin_feasible_set():
    """The rows are nearly parallel, and meet at x₁ = 10⁵."""
    rows = [([1, 0], 0), ([-1, -1e-5], -1)]
    devices = [
        {"cost": pull(0, 0), "constraints": [{"kind": "linear", "A": A, "b": b}]} for A, b in rows
    ]
    return custom(*devices)


@pytest.mark.parametrize("metric", ["matrix", "diagonal"])
def test_thin_feasible_set_is_found(metric):
    result = sim(thin_feasible_set(), NO_REFERENCE | {"algorithm.metric": metric})
    assert result.status == "converged"
    assert result.solution[1] == pytest.approx(1e5, rel=1e-4)


def test_thin_feasible_set_that_scalar_steps_have_not_reached_is_not_called_infeasible():
    keys = NO_REFERENCE | {"algorithm.metric": "none", "stop.iterations": 1500}
    assert sim(thin_feasible_set(), keys | THRESHOLDS_ALONE).status == "infeasible"
    result = sim(thin_feasible_set(), keys)
    assert result.status == "iteration_limit"
    assert result.solution[1] < 1e3


@pytest.mark.slow
@settings(max_examples=sweep(12, usual=5))
@given(st.integers(0, 10_000), st.integers(0, 10_000))
def test_answer_does_not_depend_on_units(seed, units_seed):
    natural = feasible_problem(seed)
    scaled, units = in_other_units(natural, units_seed)
    first = sim(natural)
    second = sim(scaled, NO_REFERENCE)
    assert (first.status, second.status) == ("converged", "converged")
    objective = second.summary["objective"] / units.cost
    assert objective == pytest.approx(first.summary["optimum"], rel=1e-4)
    np.testing.assert_allclose(units.variables * second.solution, first.solution, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FAULTS)), ids=FAULTS)
def test_fault_is_named_in_any_units(seed):
    natural, status = faulty_problem(seed)
    assert sim(natural, NO_REFERENCE).status == status
    assert sim(in_other_units(natural, seed)[0], NO_REFERENCE).status == status


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["a constraint is violated", "CVXPY's optimum is"])
@pytest.mark.usefixtures("unrendered_figures")
def test_observer_overrules_an_algorithm_that_stops_at_a_wrong_point(fault):
    shutil.copy(ROOT / "tests" / "own_parts.py", "parts.py")
    device = {"cost": pull(1, 1)}
    if "constraint" in fault:
        device["constraints"] = [{"kind": "equality", "A": [1, 1], "b": 2}]
    scenario = custom(device, device, algorithm={"class": "parts:Averaging"})
    assert sim(scenario, {"stop.iterations": 200}).status == "iteration_limit"
    sim(scenario, THRESHOLDS_ALONE, out="first")  # the devices then see only x stand still
    done = command("run", "first", "--mode", "sim", "--trust", program=WITHOUT_REPORT)
    assert done.returncode == 1
    assert "inaccurate" in done.stdout
    assert fault in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("name", "verdict"), [("infeasible-missed", "infeasible"), ("unbounded", "unbounded")]
)
def test_run_that_ends_too_soon_reports_what_cvxpy_finds(name, verdict):
    summary = sim(VERDICTS / f"{name}.yaml", {"stop.iterations": 5}).summary
    assert summary["status"] == "iteration_limit"
    assert f"CVXPY finds the problem {verdict}" in summary["message"]


def test_row_without_variables_holds_up_to_rounding():
    rows = {"kind": "linear", "A": [[0, 0], [1, 0]], "b": [0.3 - (0.1 + 0.2), 1]}
    result = sim(custom({"cost": pull(2, 2), "constraints": [rows]}, {}))
    assert result.status == "converged"
    assert result.solution == pytest.approx([1, 2], abs=1e-4)


def above(row, limit):
    return {"constraints": [{"kind": "linear", "A": [-np.array(row)], "b": [-limit]}]}


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_infeasible_run_names_only_the_devices_in_conflict(algorithm):
    devices = [above([0, 1], 5), above([1, 0], 2), {"cost": pull(0, 0)}, {"box": [-9, [1, 9]]}]
    message = sim(custom(*devices, algorithm=algorithm)).summary["message"]
    assert message.startswith("No point meets the constraints and bounds of devices 1 and 3.")


@pytest.mark.parametrize("algorithm", [{"metric": "none"}, {"steps": "paper"}])
def test_scalar_steps_name_the_devices_in_conflict(algorithm):
    devices = [{"cost": pull(0, 0), **own} for own in (above([1, 1], 2), {}, above([-1, -1], -1))]
    message = sim(custom(*devices, algorithm=algorithm)).summary["message"]
    assert message.startswith("No point meets the constraints and bounds of devices 0 and 2.")
