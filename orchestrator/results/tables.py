"""Computes the rows of a run's tables: devices.csv, links.csv and trace.csv."""

from collections.abc import Iterator, Sequence

from saddlemesh.agents.device.reports import StateTimes, state_times
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.scenarios.schema.energy import EnergyParts
from saddlemesh.scenarios.topology.drawing import drawing_positions
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.context import Traffic
from saddlemesh.transport.wire.frames import EVERYONE

_TRAFFIC_COLUMNS = ("sent", "delivered", "lost", "resent", "duplicated", "bytes")


def device_records(recorder: Recorder) -> Iterator[Record]:
    """The rows of devices.csv. Computing time is the elapsed time less all waiting."""
    layout = recorder.plan.layout
    for device, (x, y) in enumerate(drawing_positions(layout).tolist()):
        counters = recorder.node_statuses[device].counters
        sample = recorder.latest[device]
        energy = device_energy(recorder, device)
        yield {
            "device": str(layout.names[device]),
            "x": x,
            "y": y,
            "elapsed_seconds": counters.elapsed_s,
            "compute_seconds": _latest_times(recorder, device).computing,
            "neighbor_wait_seconds": counters.neighbors_s,
            "flood_wait_seconds": counters.flood_s,
            "duty_cycle_seconds": counters.duty_wait_s,
            "down_seconds": counters.down_s,
            "gradient_calls": sample.counts.gradient_calls,
            "backtracks": sample.backtracks,
            "rollbacks": counters.rollbacks,
            "restarts": counters.restarts,
            "airtime_seconds": counters.airtime_s,
            "energy_joules": sum(energy),
            "local_solves": sample.counts.local_solves,
            **{f"{part}_joules": joules for part, joules in energy._asdict().items()},
        }


def device_energy(recorder: Recorder, device: int) -> EnergyParts:
    """A device's energy up to the last iteration that was measured.

    One that is no member at the end of a finished run is counted up to its last status.
    """
    plan = recorder.plan
    sample = recorder.latest[device]
    counters = recorder.node_statuses[device].counters
    is_former_member = recorder.samples[0].status and not sample.status
    if not is_former_member or sample.seconds >= counters.elapsed_s:
        return plan.energy.parts(device, sample.times)
    return plan.energy.parts(device, _latest_times(recorder, device))


def link_records(recorder: Recorder) -> Iterator[Record]:
    """The rows of links.csv, one for each channel and direction."""
    layout = recorder.plan.layout
    for sender, neighbors in enumerate(layout.neighbors):
        for receiver in neighbors:
            traffic = neighbor_traffic(recorder, sender, receiver)
            delivered = neighbor_traffic(recorder, receiver, sender).delivered
            wait_s = link_wait_s(recorder, sender, receiver)
            yield _link_record(layout, "neighbor", sender, receiver, traffic, delivered, wait_s)
    air = recorder.node_statuses[recorder.plan.config.air].counters
    for (sender, receiver), traffic in sorted(air.flood_links.items()):
        delivered = traffic.sent + traffic.duplicated - traffic.lost
        yield _link_record(layout, "flood", sender, receiver, traffic, delivered, 0.0)


def trace_rows(recorder: Recorder) -> Iterator[tuple[object, ...]]:
    """The rows of trace.csv, in order of time and with names in place of node numbers."""
    layout = recorder.plan.layout
    for row in sorted(recorder.trace, key=lambda row: row.seconds):
        seconds, channel, sender, receiver, *rest = row
        yield seconds, channel, _node_name(layout, sender), _node_name(layout, receiver), *rest


def neighbor_traffic(recorder: Recorder, device: int, neighbor: int) -> Traffic:
    """What `device` has counted on its link to `neighbor`."""
    return recorder.node_statuses[device].counters.neighbor.get(neighbor, Traffic())


def link_wait_s(recorder: Recorder, sender: int, receiver: int) -> float:
    """The time that the link took with its payloads, but no more than its receiver waited in all.

    So the time for which the sender was itself held up, or was computing, is not the link's.
    """
    transit_s = neighbor_traffic(recorder, sender, receiver).transit_s
    return min(transit_s, recorder.node_statuses[receiver].counters.neighbors_s)


def total_traffic(links: Sequence[Traffic]) -> dict[str, float]:
    """Each count of packets or bytes, summed over the links."""
    return {key: sum(getattr(link, key) for link in links) for key in _TRAFFIC_COLUMNS}


def _latest_times(recorder: Recorder, device: int) -> StateTimes:
    counters = recorder.node_statuses[device].counters
    return state_times(counters, recorder.plan.devices[device].neighbor, counters.elapsed_s)


def _link_record(
    layout: Layout,
    channel: str,
    sender: int,
    receiver: int,
    traffic: Traffic,
    delivered: int,
    wait_s: float,
) -> Record:
    return {
        "channel": channel,
        "sender": _node_name(layout, sender),
        "receiver": _node_name(layout, receiver),
        **total_traffic([traffic]),
        "delivered": delivered,
        "wait_seconds": wait_s,
    }


def _node_name(layout: Layout, node: int | None) -> str:
    if node is None:
        return ""
    if node == EVERYONE:
        return "*"
    return str(layout.names[node]) if node < len(layout) else "gateway"
