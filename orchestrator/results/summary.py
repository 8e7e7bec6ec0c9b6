"""A finished run's figures: its summary, and where the time and the packets went."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import networkx as nx
import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.orchestrator.results.files import FORMAT, Record, finite
from saddlemesh.orchestrator.results.recorder import Recorder, average
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.counters import Traffic
from saddlemesh.transport.radio.lora import energy_j
from saddlemesh.transport.wire.frames import EVERYONE

_COUNTS = ("sent", "delivered", "lost", "resent", "duplicated", "bytes")
_SPRINGS = 300  # devices; more are drawn on a circle


def summarize(recorder: Recorder, name: str, mode: str) -> Record:
    plan = recorder.plan
    row = recorder.rows[-1]
    ending = recorder.ending
    assert ending is not None
    all_counters = [node_status.counters for node_status in recorder.node_statuses.values()]
    solution = average(shared_rows(recorder))
    digest = hashlib.sha256(b"".join(s.x.astype("<f8").tobytes() for s in recorder.samples))
    score = None
    if (model := plan.instance.model) and model.targets.size:
        score = {
            "metric": model.metric,
            "rows": model.targets.size,
            "mesh": model.score(solution),
            "central": model.score(recorder.reference.solution),
        }
    flood = _total([counters.flood for counters in all_counters])
    on_air = _total(list(all_counters[-1].flood_links.values()))
    flood |= {"lost": flood["lost"] + on_air["lost"], "duplicated": on_air["duplicated"]}
    summary = {
        "format": FORMAT,
        "saddlemesh": release(),
        "name": name,
        "description": plan.settings.description,
        "mode": mode,
        "seed": plan.settings.seed,
        "algorithm": plan.settings.algorithm.name,
        "metric": plan.devices[0].method.metric,
        "protocol": plan.settings.flood.protocol,
        "devices": len(plan.layout),
        "links": len(plan.layout.edges),
        "diameter": plan.layout.diameter,
        "status": ending.status,
        "message": ending.message,
        "iterations": row.iteration,
        "objective": row.objective,
        "optimum": recorder.reference.optimum,
        "no_optimum_because": recorder.reference.note or None,
        **{
            key: getattr(row, key)
            for key in ("suboptimality", "consensus_error", "violation", "error")
        },
        "score": score,
        "iterates_sha256": digest.hexdigest(),
        "emulated_seconds": row.emulated_seconds,
        "wall_seconds": recorder.wall_s,
        "host_lag_seconds": max(counters.lag_s for counters in all_counters),
        **{
            key: getattr(row, key)
            for key in ("gradient_calls", "rounds", "backtracking_iterations")
        },
        "rollbacks": sum(counters.rollbacks for counters in all_counters),
        "restarts": sum(counters.restarts for counters in all_counters),
        "energy_joules": row.energy_joules,
        "channels": {
            "neighbor": _total(
                [link for counters in all_counters for link in counters.neighbor.values()]
            )
            | {"predicted": sum(counters.guessed for counters in all_counters)},
            "flood": flood
            | {
                "collided": all_counters[-1].collisions,
                "airtime_seconds": sum(counters.airtime_s for counters in all_counters),
            },
        },
        "overflowed": sum(counters.overflowed for counters in all_counters),
        "rejected": dict(
            sum((Counter(counters.rejected) for counters in all_counters), Counter[str]())
        ),
        "solution": solution.tolist(),
    }
    return dict(finite(summary))


def shared_rows(recorder: Recorder) -> Matrix:
    return np.array([sample.x[: recorder.plan.instance.shared] for sample in recorder.samples])


def device_records(recorder: Recorder) -> Iterator[Record]:
    layout = recorder.plan.layout
    radio = recorder.plan.air.air.flood.radio
    for id, (x, y) in enumerate(drawing(layout).tolist()):
        counters = recorder.node_statuses[id].counters
        sample = recorder.samples[id]
        waits = {
            "neighbor_wait_seconds": counters.neighbors_s,
            "flood_wait_seconds": counters.flood_s,
            "duty_cycle_seconds": counters.duty_wait_s,
            "down_seconds": counters.down_s,
        }
        yield {
            "device": str(layout.names[id]),
            "x": x,
            "y": y,
            "elapsed_seconds": counters.elapsed_s,
            "compute_seconds": max(round(counters.elapsed_s - sum(waits.values()), 6), 0.0),
            **waits,
            "gradient_calls": sample.counts.gradient_calls,
            "backtracks": sample.backtracks,
            "rollbacks": counters.rollbacks,
            "restarts": counters.restarts,
            "airtime_seconds": counters.airtime_s,
            "energy_joules": energy_j(counters.airtime_s, counters.elapsed_s) if radio else 0.0,
        }


def link_records(recorder: Recorder) -> Iterator[Record]:
    """One for each direction."""
    plan = recorder.plan
    node_statuses = recorder.node_statuses

    def record(
        channel: str, sender: int, receiver: int, traffic: Traffic, delivered: int
    ) -> Record:
        ends = {
            "sender": node_name(plan.layout, sender),
            "receiver": node_name(plan.layout, receiver),
        }
        return {"channel": channel, **ends, **_total([traffic]), "delivered": delivered}

    for a, others in enumerate(plan.layout.neighbors):
        for b in others:
            out, back = (
                node_statuses[i].counters.neighbor.get(j, Traffic()) for i, j in ((a, b), (b, a))
            )
            yield record("neighbor", a, b, out, back.delivered)
    for (a, b), traffic in sorted(node_statuses[plan.config.air].counters.flood_links.items()):
        yield record("flood", a, b, traffic, traffic.sent + traffic.duplicated - traffic.lost)


def node_name(layout: Layout, node: int | None) -> str:
    if node is None or node == EVERYONE:
        return "" if node is None else "*"
    return str(layout.names[node]) if node < len(layout) else "gateway"


def drawing(layout: Layout) -> Matrix:
    for known in (layout.positions, layout.drawing):
        if known is not None:
            return known
    graph: Any = nx.empty_graph(len(layout))
    graph.add_edges_from(layout.edges)
    at = nx.kamada_kawai_layout(graph) if 2 < len(graph) <= _SPRINGS else nx.circular_layout(graph)
    return np.array([at[id] for id in graph], dtype=float)


def release() -> str:
    try:
        return version("saddlemesh")
    except PackageNotFoundError:
        return "unknown"


def _total(links: list[Traffic]) -> dict[str, float]:
    return {key: sum(getattr(link, key) for link in links) for key in _COUNTS}
