"""ADMM against the textbook's recurrence, closed forms and CVXPY."""

import numpy as np
import pytest

from benchmarks.mixed_problems import mixed_problem
from benchmarks.verdict_problems import FAULTS, faulty_problem, feasible_problem, in_other_units
from saddlemesh.orchestrator.reference import solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import custom, digest, pull, refusal, sim, small, sweep
from tests.own_parts import DiagonalAbove, Entropy, InsideCircle, SecondIsZero

ADMM = {"algorithm": {"name": "admm"}}


@pytest.mark.parametrize("relaxation", [None, 1.5])
def test_fixed_penalty_follows_the_textbook(relaxation):
    rho = 0.7
    alpha = relaxation or 1.0
    targets = np.array([[1.0, -2.0], [4.0, 0.0], [0.0, 5.0]])
    incidence = np.array([[1, -1, 0], [0, 1, -1]])
    z = np.zeros((2, 2))
    y = np.zeros((2, 2))
    for _ in range(25):
        pulls = targets - incidence.T @ y + rho * abs(incidence).T @ z
        x = pulls / (1 + rho * abs(incidence).sum(axis=0))[:, None]
        z += alpha * (abs(incidence) @ x / 2 - z)
        y += alpha * rho * incidence @ x / 2

    algorithm = {"name": "admm", "penalty": rho, "relaxation": relaxation}
    devices = [{"cost": pull(*target)} for target in targets]
    result = sim(custom(*devices, algorithm=algorithm, stop={"tolerance": 0, "iterations": 25}))
    assert result.x == pytest.approx(x, abs=1e-12)
    assert result.summary["metric"] == "none"


@pytest.mark.slow
@pytest.mark.parametrize("seed", sweep(range(8), usual=range(3, 7)))  # every cone and cost
def test_mixed_cones_and_costs_agree_with_cvxpy(seed):
    scenario = mixed_problem(seed)
    result = sim(scenario, ADMM | {"algorithm.metric": ["matrix", "diagonal"][seed % 2]})
    solution = solve_centrally(open_scenario(scenario).plan.instance).solution
    assert result.status == "converged"
    assert result.solution == pytest.approx(solution, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["qcqp", "qp", "svm"])
def test_the_papers_problems_are_solved(kind):
    result = sim({"topology": {"kind": "ring", "nodes": 4}, "problem": kind, **ADMM})
    assert result.status == "converged"
    assert result.summary["suboptimality"] < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    result = sim(in_other_units(feasible_problem(seed), seed)[0], ADMM)
    assert result.status == "converged"
    assert result.summary["suboptimality"] < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [0, 1, 2, 10, 4, 5, 6, *sweep([3], usual=[])],  # 10 has the fault of 3, and is quicker
    ids=lambda seed: f"{FAULTS[seed % len(FAULTS)]}-{seed}",
)
def test_problem_without_an_optimum_gets_its_verdict(seed):
    natural, expected = faulty_problem(seed)
    result = sim(in_other_units(natural, seed)[0], ADMM | {"record.reference": False})
    assert result.status == expected
    assert ("unbounded" in result.summary["message"]) == (expected == "diverged")


def test_device_whose_own_constraints_conflict_is_found_even_after_a_crash():
    rows = {"kind": "linear", "A": [[1, 1], [-1, -1]], "b": [0, -1]}
    scenario = custom({"constraints": [rows]}, {"cost": pull(1, 1)}, **ADMM)
    crash = {
        "faults": [{"at_iteration": 50, "crash": 0, "for": "1s"}],
        "recovery.checkpoint_every": 40,
    }
    results = [sim(scenario), sim(scenario, crash)]
    assert [result.status for result in results] == ["infeasible"] * 2
    assert results[1].summary["restarts"] == 1
    assert results[0].summary["iterations"] == results[1].summary["iterations"]


def test_fixed_penalty_finds_boxes_that_do_not_meet():
    devices = [{"cost": pull(0, 0), "box": box} for box in ([0, 1], [2, 3])]
    assert sim(custom(*devices, algorithm={"name": "admm", "penalty": 1})).status == "infeasible"


def test_lasso_has_exact_zeros():
    devices = [{"cost": pull(3, 0.5), "l1": 2}, {"cost": pull(5, -1)}]
    solution = sim(custom(*devices, **ADMM)).solution
    assert solution[0] == pytest.approx(3, abs=1e-5)
    assert solution[1] == 0


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_own_affine_constraint_may_be_semidefinite(algorithm):
    devices = [{"cost": pull(0, 0), "constraints": [DiagonalAbove]}, {"cost": pull(0, 0)}]
    result = sim(custom(*devices, algorithm=algorithm))
    assert result.solution == pytest.approx([1, 2], abs=1e-3)


def test_own_cost_is_called_only_inside_its_box():
    devices = [
        {"cost": {"class": Entropy, "args": {"target": target}}, "box": [1e-9, 50]}
        for target in ([1, 0.01], [4, 0.04])
    ]
    result = sim(custom(*devices, **ADMM), {"problem.start": 1})
    assert result.status == "converged"
    assert result.solution == pytest.approx([2, 0.02], rel=1e-4)


@pytest.mark.parametrize(
    ("compute", "faults", "seconds"),
    [
        ({"solve": "10ms"}, [], 0.2),
        ({"solve": "10ms", "devices": {1: "30ms"}}, [], 20 * 0.06),
        ({"gradient": "1ms", "solve": "10ms", "devices": {1: "2ms"}}, [], 20 * 0.022),
        ({"gradient": "1ms"}, [], 20 * 0.002),
        (
            {"gradient": "1ms", "solve": "10ms"},
            [{"at": "0s", "slow": 0, "compute": "3ms"}],
            20 * 0.033,
        ),
    ],
)
def test_each_iteration_is_a_solve_and_a_gradient_that_take_their_time(compute, faults, seconds):
    scenario = custom({"cost": pull(1, 2)}, {"cost": pull(3, 4)}, **ADMM)
    stop = {"iterations": 30, "tolerance": 0}
    result = sim(scenario, {"compute": compute, "faults": faults, "stop": stop})
    times = result.metrics["emulated_seconds"]
    assert times[25] - times[5] == pytest.approx(seconds)
    assert result.metrics["local_solves"].tolist() == list(range(31))
    assert [row["local_solves"] for row in result.devices] == [30, 30]


def test_dapdb_makes_no_solves_and_takes_no_time_for_them():
    result = sim(small(2, 20), {"compute.solve": "1s"})
    assert (result.summary["local_solves"], result.summary["emulated_seconds"]) == (0, 0)
    assert digest(result) == digest(sim(small(2, 20)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"algorithm.rho": 10}, "algorithm.rho: admm calls this penalty"),
        ({"algorithm.tau": 1}, "it takes penalty and relaxation"),
        ({"algorithm.penalty": 1, "algorithm.metric": "matrix"}, "keep one"),
        ({"neighbor.delivery": "predict", "flood": None}, "admm sends no running sum"),
        ({"problem.devices.0.prox": SecondIsZero}, "device 0 has a class of yours"),
        ({"problem.devices.0.constraints": [InsideCircle]}, "which admm cannot handle; use dapdb"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, words):
    assert words in refusal(custom({}, {"cost": pull(1, 1)}, algorithm={"name": "admm"}), changes)
