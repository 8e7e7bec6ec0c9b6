"""Meshes that lose and gain devices: seeded schedules, and what a warm start saves.

The expected members follow from the schedule by networkx, and their optimum from a CVXPY model that
is written here. Neither uses the product's code for membership or for the reference solve.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from random import Random
from statistics import median
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

from benchmarks.harness import on_all_cores, sim

_PROTOCOLS = ("broadcast", "lorawan", "neighbor", "speculative")
_DIMENSION = 2
_LAST_FAULT_MS = 2500
_DURATIONS_MS = (50, 450, 550, 1500)  # around `evict_after`


class Schedule(NamedTuple):
    """A scenario with faults, and the graph that is left once those that end have ended."""

    scenario: dict[str, Any]
    final_graph: nx.Graph


def churn_schedule(seed: int) -> Schedule:
    """A few devices with a least-squares cost and a constraint each, and up to five faults."""
    rng = Random(seed)
    nodes = rng.randint(3, 7)
    graph = nx.cycle_graph(nodes)
    graph.add_edges_from(rng.sample(range(nodes), 2) for _ in range(rng.randint(0, nodes)))
    edges = [list(edge) for edge in graph.edges]
    link = {"delay": "10ms", "jitter": "5ms", "loss": rng.choice([0, 0.05, 0.2]), "duplicate": 0.02}
    faults = _random_faults(rng, graph)
    scenario = {
        "seed": seed,
        "topology": {"kind": "edges", "edges": edges},
        "problem": least_squares_problem(seed, nodes, _DIMENSION),
        "algorithm": ("dapdb", "admm")[seed // 4 % 2],
        "neighbor": link,
        "flood": {**link, "protocol": _PROTOCOLS[seed % 4]},
        "faults": faults,
        "recovery": {"on_loss": "continue", "evict_after": "500ms"},
        "stop": {"timeout": "5s"},
        "record": {"reference": False},
    }
    return Schedule(scenario, graph)


def least_squares_problem(seed: int, nodes: int, dimension: int) -> dict[str, Any]:
    """Each device has its own rows, and a half-space that holds the origin."""
    rng = np.random.default_rng(seed)
    devices = []
    for _ in range(nodes):
        A = rng.standard_normal((dimension + 1, dimension))
        b = A @ (1 + rng.standard_normal(dimension)) + rng.standard_normal(dimension + 1)
        row = rng.standard_normal((1, dimension))
        cost = {"kind": "least_squares", "A": A.tolist(), "b": b.tolist()}
        constraint = {"kind": "linear", "A": row.tolist(), "b": [rng.uniform(0.1, 1)]}
        devices.append({"cost": cost, "constraints": [constraint]})
    return {"kind": "custom", "dimension": dimension, "devices": devices}


def members_optimum(problem: dict[str, Any], members: list[int]) -> tuple[float, np.ndarray]:
    """CVXPY's optimal value and point for those devices of a `least_squares_problem`."""
    x = cp.Variable(problem["dimension"])
    cost = 0
    constraints = []
    for device in (problem["devices"][id] for id in members):
        cost += cp.sum_squares(np.array(device["cost"]["A"]) @ x - device["cost"]["b"]) / 2
        constraints += [np.array(own["A"]) @ x <= own["b"] for own in device["constraints"]]
    return cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL"), x.value


def schedule_outcome(seed: int) -> str:
    """How the schedule ended. The text begins with `WRONG` unless that is as it should be."""
    scenario, graph = churn_schedule(seed)
    result = sim(scenario)
    summary = result.summary
    largest = sorted(max(nx.connected_components(graph), key=len))
    has_majority = 2 * len(largest) > len(graph)
    members = summary["members"]
    if result.status == "converged":
        value, x = members_optimum(scenario["problem"], members)
        error = max(abs(summary["objective"] / value - 1), np.abs(result.solution - x).max())
        if error > 1e-4 or 2 * len(members) <= len(graph):
            return f"WRONG: converged on {members} with an error of {error:.1e}"
        if members == largest:
            return "at the optimum of the final members"
        return f"WRONG: converged on {members}, and not on {largest}"
    if result.status == "device_lost" and not has_majority:
        return "device_lost, with no majority left"
    return f"WRONG: {result.status}: {summary['message']}"


def churn() -> Iterator[str]:
    """1,000 seeded schedules of deaths, returns, joins, outages and partitions in sim mode."""
    outcomes = on_all_cores(schedule_outcome, range(1000))
    for outcome, count in Counter(outcomes).most_common():
        seed = f" (first: seed {outcomes.index(outcome)})" if outcome.startswith("WRONG") else ""
        yield f"{count:4} {outcome}{seed}"


def warm_and_cold_iterations(algorithm: str, seed: int) -> tuple[int, int]:
    """The iterations after losing one of 12 devices near the optimum, and from a cold start."""
    device = seed % 12
    scenario = {
        "seed": seed,
        "topology": {"kind": "grid", "rows": 3, "columns": 4},
        "problem": {"kind": "qcqp", "dimension": 5},
        "algorithm": algorithm,
        "flood": {"protocol": "speculative"},
        "recovery": {"on_loss": "continue"},
    }
    if seed % 2:
        scenario["problem"] = least_squares_problem(seed, 12, 5)
    metrics = sim({**scenario, "record": {"every": 8}}).metrics
    near = int(metrics["iteration"][metrics["error"] < 1e-4][0])
    warm = sim({**scenario, "faults": [{"at_iteration": near, "crash": device}]}).summary
    never = {"at_iteration": 1_000_000, "join": device}
    cold = sim({**scenario, "faults": [never]}).summary
    assert (warm["status"], warm["members"]) == ("converged", cold["members"])
    return warm["epochs"][-1]["iterations"], cold["iterations"]


def warm_start() -> Iterator[str]:
    """Losing each of 12 devices near the optimum, on QCQPs and constrained least squares."""
    for algorithm in ("dapdb", "admm"):
        pairs = on_all_cores(partial(warm_and_cold_iterations, algorithm), range(12))
        warm, cold = map(median, zip(*pairs, strict=True))
        fewer = sum(own < other for own, other in pairs)
        yield f"{algorithm}: median {warm:.0f} iterations, cold {cold:.0f}; fewer in {fewer} of 12"


def _random_faults(rng: Random, graph: nx.Graph) -> list[dict[str, Any]]:
    """The faults. The links that they remove for ever are taken out of `graph`."""
    edges = list(graph.edges)
    waiting = rng.sample(list(graph), len(graph))  # for a device joins at most once
    faults = []
    for _ in range(rng.randint(1, 5)):
        kind = rng.choice(["crash", "crash", "crash", "join", "join", "partition", "outage"])
        fault: dict[str, Any] = {"at": f"{rng.randint(0, _LAST_FAULT_MS)}ms"}
        if kind == "join" and waiting:
            faults.append({**fault, "join": waiting.pop()})
            continue
        if kind == "partition":
            fault[kind] = rng.sample(list(graph), rng.randint(1, len(graph) - 1))
            links = list(nx.edge_boundary(graph, fault[kind]))
        elif kind == "outage":
            links = [rng.choice(edges)]
            fault[kind] = list(links[0])
        else:
            fault["crash"] = rng.choice(list(graph))
            links = list(graph.edges(fault["crash"]))
        if rng.random() < 0.55:
            fault["for"] = f"{rng.choice(_DURATIONS_MS)}ms"
        else:
            graph.remove_edges_from(links)
        faults.append(fault)
    return faults


BENCHMARKS = (churn, warm_start)
