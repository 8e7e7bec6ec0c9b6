"""Devices that share only some entries."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import saddlemesh
from benchmarks.scale import largest_packet
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.problems.sharing import describe_sharing
from tests.meshes import PROTOCOLS, custom, digest, pull, refusal, sim
from tests.own_parts import Averaging, InsideCircle, Quartic


def random_sharing(seed):
    """Least squares in a box, on a random graph, with the entries dealt out at random."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(7, 2, 0.3, seed=seed)
    uses = [[own, *rng.choice(range(7, 11), 2, replace=False).tolist()][::-1] for own in range(7)]
    uses[0] = [0, 10, 9, 8, 7]
    x = cp.Variable(11)
    total = 0
    constraints = []
    devices = []
    for own in uses:
        A = rng.standard_normal((5, len(own)))
        b = 3 * rng.standard_normal(5)
        row = rng.standard_normal((1, len(own)))
        cost = {"kind": "least_squares", "A": A, "b": b}
        rows = [{"kind": "linear", "A": row, "b": [0.2]}]
        devices.append({"uses": own, "cost": cost, "box": [-1, 1], "constraints": rows})
        total += cp.sum_squares(A @ x[own] - b) / 2
        constraints += [row @ x[own] <= 0.2, cp.abs(x[own]) <= 1]
    cp.Problem(cp.Minimize(total), constraints).solve(cp.CLARABEL)
    return custom(*devices, dimension=11, topology=graph), x.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "algorithm"),
    list(enumerate(["dapdb", "admm", {"metric": "diagonal"}, {"metric": "none"}])),
)
@pytest.mark.usefixtures("unrendered_figures")
def test_random_sharing_agrees_with_cvxpy(seed, algorithm):
    scenario, solution = random_sharing(seed)
    result = sim(scenario, {"algorithm": algorithm}, out="out")
    assert result.status == "converged"
    assert result.summary["suboptimality"] < 1e-5
    assert result.solution == pytest.approx(solution, abs=1e-3)
    assert np.array_equal(np.isnan(result.x), ~result.held)
    assert result.held[:, :7].sum() == 7
    assert saddlemesh.Result.load("out").solution.tolist() == result.solution.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_network_does_not_change_the_answer(algorithm):
    scenario, _ = random_sharing(5)
    scenario |= {"algorithm": algorithm, "stop": {"iterations": 70}, "record": {"reference": False}}
    rough = {
        "neighbor": {"delay": "3ms", "jitter": "2ms", "loss": "10%"},
        "faults": [{"at_iteration": 40, "crash": 2, "for": "200ms"}],
        "recovery.checkpoint_every": 25,
    }
    digests = {digest(sim(scenario, rough | {"flood.protocol": own})) for own in PROTOCOLS}
    assert digests == {digest(sim(scenario))}


@pytest.mark.slow
def test_lost_packets_can_be_predicted():
    scenario, solution = random_sharing(6)
    changes = {"neighbor": {"delay": "1ms", "loss": "20%", "delivery": "predict"}, "flood": None}
    result = sim(scenario, changes)
    assert result.summary["channels"]["neighbor"]["predicted"] > 0
    assert result.solution == pytest.approx(solution, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_no_packet_grows_with_the_chain(algorithm, monkeypatch):
    monkeypatch.setattr("saddlemesh.orchestrator.report.run.run_report_files", lambda *_: {})
    assert largest_packet(12, algorithm) == largest_packet(4, algorithm)


RELAYS = {
    "ridge and l1": ({"cost": pull(3, -4), "elastic_net": {"l1": 1, "l2": 1}}, [1, -1.5]),
    "ball": ({"cost": pull(3, 4), "ball": 1}, [0.6, 0.8]),
    "simplex": ({"cost": pull(1, 1.5), "simplex": 1}, [0.25, 0.75]),
    "group": ({"cost": pull(6, 8), "group_lasso": {"groups": [[0, 1]], "weight": 5}}, [3, 4]),
    "ellipsoid": (
        {
            "cost": pull(3, 4),
            "constraints": [{"kind": "ellipsoid", "A": 2, "center": 0, "bound": 1}],
        },
        [0.6, 0.8],
    ),
    "own cost": (
        {"cost": {"class": Quartic, "args": {"target": [2, -2]}}, "box": [-5, 5]},
        [1, -1],
    ),
}


def with_relay(device):
    """The middle device uses entries 2 and 0, and has to relay entry 1."""
    ends = [{"uses": [1], "cost": pull(target)} for target in (10, 20)]
    return custom(ends[0], {"uses": [2, 0], **device}, ends[1], dimension=3)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
@pytest.mark.parametrize("name", RELAYS)
def test_relayed_entry_is_untouched_by_the_problem_of_its_relay(name, algorithm):
    device, (last, first) = RELAYS[name]
    result = sim(with_relay(device), {"algorithm": algorithm})
    assert result.status == "converged"
    assert result.solution == pytest.approx([first, 15, last], abs=2e-4)


def test_relays_are_described():
    plan = open_scenario(with_relay({})).plan
    assert describe_sharing(plan.instance, plan.layout) == [
        "x[1]: used by 0 and 2; relayed by 1",
        "x[0]: used by 1",
        "x[2]: used by 1",
    ]


@pytest.mark.parametrize(
    ("device", "algorithm"),
    [
        ({"cost": pull(0.6, 0.8)}, "pg_extra"),
        (
            {"cost": pull(3, 4), "constraints": [InsideCircle], "dual_bound": "auto"},
            {"metric": "none"},
        ),
    ],
)
def test_method_that_needs_all_entries_everywhere_gets_them(device, algorithm):
    result = sim(with_relay(device), {"algorithm": algorithm})
    assert result.held is None
    assert result.x == pytest.approx(np.tile([0.8, 15, 0.6], (3, 1)), abs=1e-3)


def test_own_algorithm_sees_all_entries():
    keys = {"algorithm": Averaging, "problem.start": [1, 2, 3], "stop.iterations": 100}
    result = sim(with_relay({}), keys)
    assert result.x.tolist() == [[1, 2, 3]] * 3


def test_arrays_may_have_all_entries():
    def scenario(widen, widen_square):
        A = np.array([[1.0, 2.0, 0.5], [0.0, 1.0, -1.0]])
        first = {
            "uses": [3, 1],
            "private": 1,
            "cost": {"kind": "quadratic", "Q": widen_square(A.T @ A), "q": widen(A[0])},
            "box": [-2, widen(np.ones(3), np.inf)],
            "constraints": [
                {"kind": "equality", "A": sparse.csr_array(widen(A[1:])), "b": [0.5]},
                {"kind": "second_order", "A": widen(A), "b": [0, 1], "c": widen(A[1]), "d": 3},
            ],
        }
        return custom(first, {"cost": pull(1, 2, 3, 4)}, dimension=4)

    def widen(array, fill=0.0):
        wide = np.full((*array.shape[:-1], 5), fill)
        wide[..., [3, 1, 4]] = array
        return wide

    short = sim(scenario(lambda array, fill=0: array, lambda array: array))
    assert sim(scenario(widen, lambda Q: widen(widen(Q).T))).solution == pytest.approx(
        short.solution
    )


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"uses": [3]}, "devices.0.uses.0: 3 is no entry; count from 0 to 2"),
        ({"uses": [1, 1]}, "uses.1: 1 is listed twice"),
        ({"uses": []}, "the device has no variable"),
        ({"uses": [2, 1, 0]}, "sort it, or omit it"),
        ({"uses": [0]}, "dimension: no device uses entry 2"),
        ({"uses": [0, 2], "cost": pull(1, 1, 1)}, "cost.q: this involves entry 1"),
        ({"uses": [0, 2], "box": [[0, 0, 0], 1]}, "box: this involves entry 1"),
        ({"uses": [0, 2], "cost": pull(1, 0, 1), "ball": 1}, "ball sees only the used entries"),
    ],
)
def test_bad_uses_is_refused(device, words):
    assert words in refusal(custom(device, {"uses": [1]}, dimension=3))
