"""Where a run's cost went: the summary's `purposes`, `hungriest_device` and `slowest_link`."""

from statistics import median

from saddlemesh.orchestrator.results import tables
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.scenarios.plan import Plan
from saddlemesh.transport.purposes import Purpose

_STANDS_OUT = 2.0  # a link's wait, as a multiple of that of a typical link

_Ends = tuple[int, int]  # the sender and the receiver


def cost_summary(recorder: Recorder) -> Record:
    """These keys of the summary."""
    return {
        "purposes": _purposes(recorder),
        "hungriest_device": _hungriest_device(recorder),
        "slowest_link": _slowest_link(recorder),
    }


def _purposes(recorder: Recorder) -> dict[str, dict[str, int]]:
    nodes = [status.counters for status in recorder.node_statuses.values()]
    # As for the summary's `rounds`, those of the device that has made the most.
    work = max((sample.counts for sample in recorder.latest), key=lambda own: own.rounds)
    purposes = {
        purpose.value: {
            "packets": sum(node.packets_by_purpose[purpose] for node in nodes),
            "bytes": sum(node.bytes_by_purpose[purpose] for node in nodes),
            "rounds": work.rounds_for(purpose),
        }
        for purpose in Purpose
    }
    # A checkpoint of an earlier release has only the totals.
    links = [link for node in nodes for link in (node.flood, *node.neighbor.values())]
    traffic = tables.total_traffic(links)
    totals = {
        "packets": int(traffic["sent"]),
        "bytes": int(traffic["bytes"]),
        "rounds": work.rounds,
    }
    purposes[Purpose.UNKNOWN] = {
        key: total - sum(own[key] for own in purposes.values()) for key, total in totals.items()
    }
    return purposes


def _hungriest_device(recorder: Recorder) -> Record:
    names = recorder.plan.layout.names
    energies = [sum(tables.device_energy(recorder, device)) for device in range(len(names))]
    most = max(energies)
    return {"device": str(names[energies.index(most)]), "energy_joules": most}


def _slowest_link(recorder: Recorder) -> Record | None:
    """The link that was waited for longest, if it stands out.

    Links with equal settings differ by chance, which heavy tails can make large. So the link is
    compared only with those of other settings, and they must be at least half of all.
    """
    plan = recorder.plan
    links = [(id, other) for id, others in enumerate(plan.layout.neighbors) for other in others]
    run_s = recorder.rows[-1].emulated_seconds
    if not (links and run_s):
        return None
    slowest = max(links, key=lambda ends: tables.link_wait_s(recorder, *ends))
    wait_s = tables.link_wait_s(recorder, *slowest)
    settings = _settings_of(plan, slowest)
    unlike = [ends for ends in links if _settings_of(plan, ends) != settings]
    if 2 * len(unlike) < len(links):
        return None
    # Not `link_wait_s`, which is near zero for any link into a slow device.
    typical_s = median(tables.neighbor_traffic(recorder, *ends).transit_s for ends in unlike)
    if wait_s <= _STANDS_OUT * typical_s:
        return None
    sender, receiver = (str(plan.layout.names[id]) for id in slowest)
    share = min(wait_s / run_s, 1.0)  # a run that was cut short may have waited past its last row
    return {"sender": sender, "receiver": receiver, "wait_seconds": wait_s, "share": share}


def _settings_of(plan: Plan, ends: _Ends) -> object:
    """The link's impairments and outages."""
    sender, receiver = ends
    bundle = plan.devices[sender]
    outages = [
        (fault.at_s, fault.at_iteration, fault.duration_s)
        for fault in bundle.faults
        if receiver in fault.neighbors
    ]
    return bundle.neighbor.outgoing[receiver], outages
