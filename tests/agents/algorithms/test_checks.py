"""Checks travel beside the iterations, and a verdict ends the run at the point that was tested."""

from typing import NamedTuple

import numpy as np
import pytest

import saddlemesh
from tests.meshes import PROTOCOLS, custom, digest, pull, sim, small

METHODS = {
    "dapdb": {"name": "dapdb"},
    "paper": {"steps": "paper", "tau": 0.2, "c_alpha": 0.4, "c_varsigma": 0.3},
    "scalar": {"metric": "none"},
    "admm": {"name": "admm"},
    "penalty": {"name": "admm", "penalty": 3},
    "nids": {"name": "nids"},
    "datos": {"name": "datos"},
}
SLOW_RADIO = {"neighbor": {"delay": "10ms"}, "flood": {"radio": {"duty_cycle": "1%"}}}
COUNTS = ["iterations", "dropped_iterations", "rounds", "gradient_calls", "local_solves"]


def ring(method, **stop):
    """Five pulls whose mean is (2, 4)."""
    devices = [{"cost": pull(k, k * k - 2, weight=1.0)} for k in range(5)]
    keys = {"topology": {"kind": "ring", "nodes": 5}, "record": {"reference": False, "every": 1}}
    return custom(*devices, algorithm=METHODS[method], stop=stop, **keys)


@pytest.mark.parametrize("method", METHODS)
def test_checks_add_no_round_and_no_time_to_an_iteration(method):
    checked = sim(ring(method) | SLOW_RADIO)
    assert checked.status == "converged"
    assert checked.solution == pytest.approx([2, 4], abs=1e-4)
    iterations = checked.summary["iterations"]
    unchecked = sim(ring(method, tolerance=0, iterations=iterations) | SLOW_RADIO)
    for column in ("rounds", "emulated_seconds"):
        assert checked.metrics[column][:-1].tolist() == unchecked.metrics[column][:-1].tolist()


@pytest.mark.parametrize("method", ["paper", "scalar", "nids", "datos"])
def test_run_ends_at_the_point_that_was_tested_and_counts_the_later_work(method):
    result = sim(ring(method))
    iterations = result.summary["iterations"]
    dropped = result.summary["dropped_iterations"]
    assert dropped > 0
    assert result.metrics["iteration"].tolist() == list(range(iterations + 1))
    assert digest(result) == digest(sim(ring(method, tolerance=0, iterations=iterations)))
    longer = sim(ring(method, tolerance=0, iterations=iterations + dropped))
    assert result.summary["rounds"] == longer.summary["rounds"]


def test_without_a_tolerance_nothing_is_checked():
    nids = sim(ring("nids", tolerance=0, iterations=600) | {"flood": {}}).summary
    assert nids["rounds"] == 599  # its first iteration has none
    admm = sim(ring("admm", tolerance=0, iterations=600) | {"flood": {}}).summary
    assert admm["channels"]["flood"]["sent"] == 0


def test_check_at_the_limit_uses_no_radio():
    summary = sim(ring("admm", iterations=5) | SLOW_RADIO).summary
    assert (summary["status"], summary["channels"]["flood"]["sent"]) == ("iteration_limit", 0)


def test_without_a_tolerance_an_overflow_is_still_called_diverged():
    result = sim(ring("nids", tolerance=0, iterations=300), {"algorithm.tau": 50})
    assert result.status == "diverged"


def test_without_a_tolerance_a_fixed_step_that_overflows_at_one_end_stalls_nobody():
    ball = {"kind": "ellipsoid", "A": 1, "center": [9, 9], "bound": 1}
    steep = {"cost": pull(1, 1), "constraints": [ball]}
    scenario = custom(steep, *[{"cost": pull(0, 0)}] * 19, record={"reference": False})
    algorithm = {"backtracking": False, "tau": 1e6}
    for iterations in (12, 45):
        stop = {"tolerance": 0, "iterations": iterations}
        assert sim(scenario, {"algorithm": algorithm, "stop": stop}).status == "diverged"


def test_fixed_penalty_iterates_without_waiting_for_the_scales():
    assert sim(ring("penalty")).metrics["rounds"][1] == 3  # x, the links' λ, and the iteration


def test_check_that_is_under_way_at_the_limit_still_gives_its_verdict():
    whole = sim(ring("nids"))
    cut_short = sim(ring("nids", iterations=whole.summary["iterations"] + 1))
    assert (cut_short.status, digest(cut_short)) == ("converged", digest(whole))
    assert cut_short.summary["dropped_iterations"] == 1


def test_fault_among_the_dropped_iterations_is_not_called_missed():
    iterations = sim(ring("nids")).summary["iterations"]
    crash = {"at_iteration": iterations + 2, "crash": 1, "for": "1s"}
    summary = sim(ring("nids") | {"faults": [crash]}).summary
    assert (summary["restarts"], summary["notes"]) == (1, [])


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_crash_in_any_round_of_a_check_changes_no_bit_and_no_count(algorithm, protocol):
    scenario = small(algorithm=algorithm, stop={"tolerance": 1e-2}, flood={"protocol": protocol})
    scenario["problem"]["dimension"] = 4
    whole = sim(scenario)
    first = whole.summary["iterations"]
    dropped = whole.summary["dropped_iterations"]
    assert (whole.status, dropped > 10) == ("converged", True)
    for offset in range(3):  # each run has one crash between any two checkpoints
        iterations = range(first + offset, first + dropped, 3)
        crashes = [{"at_iteration": own, "crash": own % 4, "for": "1s"} for own in iterations]
        keys = {"faults": crashes, "recovery.checkpoint_every": 3, "neighbor.delay": "1ms"}
        result = sim(scenario, keys)
        assert (digest(result), result.summary["restarts"]) == (digest(whole), len(crashes))
        assert [result.summary[key] for key in COUNTS] == [whole.summary[key] for key in COUNTS]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dapdb", "admm", "nids"])
def test_real_processes_reach_the_verdict_at_the_same_point(method):
    scenario = ring(method) | {"neighbor": {"delay": "1ms", "loss": "10%"}}
    real = saddlemesh.run(scenario)
    simulated = sim(ring(method))
    assert digest(real) == digest(simulated)
    assert [real.summary[key] for key in COUNTS] == [simulated.summary[key] for key in COUNTS]


class Point(NamedTuple):
    x: np.ndarray


class Silent:
    """It knows the answer, and never sends."""

    def __init__(self, problem, net):
        pass

    async def start(self):
        return Point(np.array([2.0, 4.0]))

    async def step(self, state):
        return state


def test_check_makes_its_own_rounds_if_the_algorithm_makes_none():
    result = sim(ring("nids") | {"algorithm": {"class": Silent}})
    assert (result.status, result.summary["iterations"]) == ("converged", 32)
    assert result.summary["rounds"] == result.summary["dropped_iterations"]
