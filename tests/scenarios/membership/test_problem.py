"""Partly shared variables and coupling constraints, when their devices come and go."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import saddlemesh
from saddlemesh.agents.device.epoch import epoch_in
from saddlemesh.agents.problem.placement.members import MemberPlacement
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.transport.membership.view import parts_of
from tests.cvxpy_cases import build, least, most, solve_sum
from tests.meshes import custom, digest, pull, sim

ALGORITHMS = pytest.mark.parametrize("algorithm", ["dapdb", "admm"])


def on_a_ring(models, coupling, *faults, **keys):
    return {
        "topology": {"kind": "ring", "nodes": len(models)},
        "problem": saddlemesh.from_cvxpy(models, coupling),
        "neighbor": {"delay": "10ms"},
        "flood": {"protocol": "speculative"},
        "recovery": {"on_loss": "continue", "evict_after": "200ms"},
        "faults": list(faults),
        **keys,
    }


def dispatch(capacity=10):
    outputs = [cp.Variable(name=f"p{i}", bounds=[0, capacity]) for i in range(5)]
    return outputs, [least((1 + i) * p**2 + p) for i, p in enumerate(outputs)]


@ALGORITHMS
def test_other_devices_relay_an_entry_and_one_goes_with_its_only_user(algorithm):
    devices = [
        {"uses": [0], "cost": pull(1)},
        {"uses": [1], "cost": pull(7)},  # it relays entry 0, until it is lost
        {"uses": [2, 0], "cost": pull(4, 3)},
        {"uses": [2], "cost": pull(6)},
        {"uses": [3], "cost": pull(9)},
    ]
    scenario = custom(*devices, dimension=4, topology=nx.cycle_graph(5), algorithm=algorithm)
    scenario |= {"recovery": {"on_loss": "continue"}, "faults": [{"at_iteration": 9, "crash": 1}]}
    result = sim(scenario)
    assert result.status == "converged"
    assert result.summary["suboptimality"] < 1e-6
    assert result.solution == pytest.approx([2, np.nan, 5, 9], abs=1e-4, nan_ok=True)
    assert result.held[:, 0].tolist() == [True, False, True, True, True]


@ALGORITHMS
def test_those_left_meet_the_whole_demand(algorithm):
    outputs, models = dispatch()
    faults = [{"at_iteration": 15, "crash": 0}, {"at": "1.5s", "join": 4}]
    result = sim(on_a_ring(models, [sum(outputs) == 12], *faults, algorithm=algorithm))
    demand = sum(outputs[1:]) == 12
    value, _ = solve_sum(models[1:], [demand])
    assert (result.status, result.summary["members"]) == ("converged", [1, 2, 3, 4])
    assert result.summary["objective"] == pytest.approx(value, rel=1e-4)
    assert result.summary["optimum"] == pytest.approx(value, rel=1e-6)
    assert result.prices[0] == pytest.approx(demand.dual_value, rel=1e-3)
    assert np.isnan(result.value("p0"))
    assert result.value("p4") == pytest.approx(outputs[4].value, abs=1e-3)


def test_demand_that_those_left_cannot_meet_is_infeasible():
    outputs, models = dispatch(capacity=2.5)
    result = sim(on_a_ring(models, [sum(outputs) == 12], {"at_iteration": 15, "crash": 2}))
    assert (result.status, result.summary["members"]) == ("infeasible", [0, 1, 3, 4])


def test_coupled_variable_outlives_its_first_user_and_a_relay_joins_the_row():
    level = cp.Variable(2, name="level")
    rates = [cp.Variable(name=f"rate{i}") for i in range(3)]
    models = [
        most(cp.log(rates[0]) - cp.sum_squares(level - 9)),
        most(2 * cp.log(rates[1]) - cp.sum_squares(level - 3)),
        most(0),
        most(0),
        most(3 * cp.log(rates[2])),
    ]
    coupling = [sum(rates) + cp.sum(level) <= 8]
    result = sim(on_a_ring(models, coupling, {"at_iteration": 15, "crash": 0}, algorithm="admm"))
    value, _ = solve_sum(models[1:], [sum(rates[1:]) + cp.sum(level) <= 8])
    assert result.status == "converged"
    assert result.summary["objective"] == pytest.approx(value, rel=1e-4)
    assert result.summary["optimum"] == pytest.approx(value, rel=1e-6)
    assert result.value(level) == pytest.approx(level.value, abs=1e-3)


def test_models_with_no_eviction_have_the_digest_of_stop():
    scenario = on_a_ring(*build("charging"), stop={"iterations": 40})
    assert digest(sim(scenario)) == digest(sim(scenario, {"recovery.on_loss": "stop"}))


def test_device_and_loader_place_the_whole_problem_alike():
    """The keys of a warm start rest on this."""
    plan = open_scenario(on_a_ring(*build("charging"))).plan
    (part,) = parts_of((), plan.membership.settings.links, len(plan.layout))
    placement = MemberPlacement(plan.membership.stated.sharing, part.members, part.neighbors)
    for id, bundle in enumerate(plan.devices):
        own = placement.problem(id, bundle.membership.stated)
        assert epoch_in(bundle, (), part).problem is bundle.problem
        x = np.random.default_rng(id).standard_normal(own.start.size)
        assert own.g(x) == pytest.approx(bundle.problem.g(x))
        assert own.objective(x) == pytest.approx(bundle.problem.objective(x))
