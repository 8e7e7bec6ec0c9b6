"""The central promise: the network changes when the answer arrives, never the answer."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlemesh
from benchmarks.recovery import backtracking_problem, fault_schedule
from tests.meshes import PROTOCOLS, digest, sim, small, sweep

pytestmark = pytest.mark.slow

LOSSY = {"delay": "1ms", "jitter": "1ms", "loss": "30%"}
PROBLEMS = {"qcqp": small()["problem"], "backtracking": backtracking_problem(4)}


@cache
def perfect(problem="qcqp"):
    return digest(sim(small(problem=PROBLEMS[problem])))


def impairments():
    milliseconds = st.integers(0, 40).map(lambda n: f"{n}ms")
    share = st.sampled_from([0, 0.05, 0.3])
    return st.fixed_dictionaries(
        {"delay": milliseconds, "jitter": milliseconds, "loss": share, "duplicate": share},
        optional={
            "reorder": share,
            "corrupt": share,
            "distribution": st.sampled_from(["normal", "pareto"]),
            "burst": st.just({"enter": 0.05, "leave": 0.3}),
        },
    )


# Real processes on links without loss also run in the test of scheduled faults.
@pytest.mark.parametrize(
    ("mode", "loss"), [("sim", 0), ("sim", 0.3), ("zmq", 0.3), *sweep([("zmq", 0)], usual=[])]
)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_one_digest_in_every_mode_protocol_and_loss(protocol, mode, loss):
    channel = {**LOSSY, "loss": loss}
    flood = {**channel, "protocol": protocol}
    scenario = small(problem=PROBLEMS["backtracking"], neighbor=channel, flood=flood)
    result = saddlemesh.run(scenario, mode=mode)
    assert digest(result) == perfect("backtracking")
    channels = result.summary["channels"]
    assert bool(channels["neighbor"]["lost"]) == bool(loss)
    assert bool(channels["flood"]["lost"]) == bool(loss and protocol != "neighbor")


@settings(max_examples=sweep(40, usual=15))
@given(
    st.sampled_from(["small_world", "random_geometric", "complete"]),
    st.integers(1, 7),
    st.integers(0, 1000),
    st.sampled_from(PROTOCOLS),
    impairments(),
    impairments(),
)
def test_digest_survives_any_graph_and_impairment(kind, nodes, seed, protocol, neighbor, flood):
    scenario = small(iterations=40, seed=seed, topology={"kind": kind, "nodes": nodes})
    impaired = {"neighbor": neighbor, "flood": {**flood, "protocol": protocol}}
    assert digest(sim(scenario, impaired)) == digest(sim(scenario))


@settings(max_examples=sweep(40, usual=15))
@given(
    st.sampled_from(["line", "ring", "star"]),
    st.integers(3, 8),
    st.integers(0, 1000),
    impairments(),
    st.sampled_from([None, {"spreading_factor": 7}, {"spreading_factor": 10}]),
    st.sampled_from(["matrix", "diagonal", "none"]),
)
def test_speculation_is_exact_under_frequent_backtracking(
    kind, nodes, seed, neighbor, radio, metric
):
    scenario = small(
        iterations=50,
        seed=seed,
        topology={"kind": kind, "nodes": nodes},
        problem=backtracking_problem(nodes),
        algorithm={"rho": 0.95, "metric": metric},
    )
    waited = sim(scenario)
    flood = {"protocol": "speculative", "delay": "5ms", "loss": 0.3, "radio": radio}
    result = sim(scenario, {"neighbor": neighbor, "flood": flood})
    assert digest(result) == digest(waited)
    assert result.summary["backtracking_iterations"] >= 3
    assert result.summary["rollbacks"] > 0
    assert result.summary["gradient_calls"] == waited.summary["gradient_calls"]


@pytest.mark.parametrize("access", ["slotted", "aloha", "listen_before_talk"])
@pytest.mark.parametrize("protocol", ["broadcast", "lorawan"])
def test_digest_survives_a_real_radio(protocol, access):
    flood = {**LOSSY, "protocol": protocol, "radio": {"access": access}}
    result = sim(small(flood=flood))
    assert digest(result) == perfect()
    if protocol == "broadcast" and access != "listen_before_talk":
        assert bool(result.summary["channels"]["flood"]["collided"]) == (access == "aloha")


@pytest.mark.parametrize("protocol", ["broadcast", "lorawan"])
def test_real_radio_runs_in_real_time_with_a_time_scale(protocol):
    flood = {"protocol": protocol, "radio": {}}
    scenario = small(iterations=10, flood=flood)
    result = saddlemesh.run(scenario, overrides={"time_scale": 100})
    assert digest(result) == digest(sim(scenario))
    assert result.summary["emulated_seconds"] > 25


# The usual seeds have every method and protocol. Seed 35 speculates over a real radio.
@pytest.mark.parametrize("seed", sweep(range(40), usual=[*range(12), 35]))
def test_digest_survives_crashes_and_partitions(seed):
    scenario, overrides = fault_schedule(seed)
    result = sim(scenario, overrides)
    assert digest(result) == digest(sim(scenario))
    assert result.summary["restarts"] > 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_scheduled_faults_leave_the_digest_in_real_processes(protocol):
    faults = [
        {"at_iteration": 10, "crash": [1, 2], "for": "200ms"},
        {"at_iteration": 25, "partition": [0, 1], "for": "300ms"},
        {"at_iteration": 35, "outage": [2, 3], "for": "200ms"},
        {"at_iteration": 45, "slow": 0, "compute": "10ms", "for": "200ms"},
    ]
    scenario = small(flood={"protocol": protocol}, faults=faults, recovery={"checkpoint_every": 7})
    result = saddlemesh.run(scenario)
    assert digest(result) == perfect()
    assert [device["restarts"] for device in result.devices] == [0, 1, 1, 0]


def test_one_seed_gives_one_run_and_another_seed_other_losses():
    scenario = small(neighbor=LOSSY, flood=LOSSY)
    first, again, other = (sim(scenario, seed=seed).summary for seed in (1, 1, 2))
    assert first["emulated_seconds"] == again["emulated_seconds"] != other["emulated_seconds"]
    assert first["channels"] == again["channels"] != other["channels"]
