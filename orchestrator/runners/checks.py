"""Checks, before a run starts, that its scenario suits the mode that it is to run in."""

import os
import sys
from collections.abc import Iterator
from typing import Literal

from saddlemesh.agents.node.node import NODE_VARIABLE
from saddlemesh.orchestrator.footprint import check_run
from saddlemesh.orchestrator.results.description import format_duration
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, pack_for_devices
from saddlemesh.scenarios.plan import Plan

Mode = Literal["zmq", "sim"]

_TYPICAL_ITERATIONS = 2000  # of a run that stops at a tolerance
_LONG_RUN_S = 180.0
_MANY_LISTENERS = 300


def checked_plan(draft: Draft, mode: str, deployed: Plan | None = None) -> tuple[Plan, float]:
    """The plan to run, and the memory that its run takes here. Raises InputError if it cannot."""
    if NODE_VARIABLE in os.environ:
        raise InputError(
            "a device imported your script for its class, and the script started a run; put "
            'that call under `if __name__ == "__main__":`'
        )
    plan = deployed
    run_bytes = 0.0
    if plan is None:
        if mode not in ("zmq", "sim"):
            raise InputError(f"{mode!r} is no mode; use zmq or sim")
        check_mode(draft, mode)
        with draft.document.located():
            run_bytes = check_run(draft.plan, mode)
        plan = draft.plan.with_new_run_id() if mode == "zmq" else draft.plan
    if mode != "sim":
        check_open_file_limit(len(plan.layout))
    return plan, run_bytes


def warnings_before(plan: Plan, mode: str) -> list[str]:
    """What to tell the user before a run starts."""
    too_long = flood_size_warning(plan) if mode == "sim" else radio_warning(plan)
    radio = " ".join(filter(None, (plan.settings.flood.warning(), too_long)))
    return plan.reading_warnings() + ([radio] if radio else [])


def check_mode(draft: Draft, mode: str) -> None:
    """Raise InputError if `mode` cannot run these devices, their faults or a user's class."""
    with draft.document.located():
        limits.check_devices(len(draft.plan.layout), mode, ("topology",))
        # Periods and their deadlines take time too.
        if mode == "sim" and not (draft.settings.repeats or draft.plan.config.periodic):
            _check_fault_times(draft.plan)
    if mode != "sim":
        check_classes_importable(pack_for_devices(draft.plan.settings), "use mode='sim'")


def _check_fault_times(plan: Plan) -> None:
    for index, fault in enumerate(plan.settings.faults):
        if fault.at and plan.has_idle_clock():
            raise InputError(
                "nothing in this scenario takes time, so the clock of sim mode stays at 0 and this "
                "never happens; give neighbor.delay or compute, or use at_iteration",
                ("faults", index, "at"),
            )


def memory_warnings(plan: Plan) -> Iterator[str]:
    """Why this machine would refuse the run, in each mode. Other hosts may well hold it."""
    for mode in ("zmq", "sim"):
        try:
            if len(plan.layout) <= limits.DEVICES[mode]:
                check_run(plan, mode)
        except InputError as error:
            yield str(error)


def check_classes_importable(packer: Packer, alternative: str) -> None:
    """Raise InputError if another process cannot import a class. `alternative` ends the advice."""
    for name in packer.local_classes:
        raise InputError(
            f"other processes cannot import {name}, since it is defined in a notebook or a "
            f"function; move it to the top level of a file, or {alternative}"
        )


def check_open_file_limit(devices: int) -> None:
    """Raise InputError if the observer, which raises its soft limit, cannot open enough files."""
    if sys.platform == "win32":
        return
    import resource

    needed = 6 * devices + 100
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # negative if unlimited
    if 0 <= hard < needed:
        raise InputError(f"{devices} devices need {needed} open files; raise `ulimit -Hn`")


def radio_warning(plan: Plan) -> str:
    """A warning if the radio's duty cycle would make a real-time run long, and otherwise ""."""
    settings = plan.settings
    iteration_s = plan.radio_pace_s()
    iterations = settings.stop.iterations
    if settings.stop.tolerance:
        iterations = min(iterations, _TYPICAL_ITERATIONS)
    wall_s = iterations * iteration_s / settings.time_scale
    if wall_s < _LONG_RUN_S:
        return ""
    return (
        f"The radio's duty cycle allows one iteration in {format_duration(iteration_s)} at best, "
        f"so {iterations:,} iterations take {format_duration(wall_s)} or more of real time. To be "
        "done sooner, use --mode sim, --set flood.protocol=speculative, or a larger time_scale."
    )


def flood_size_warning(plan: Plan) -> str:
    """A warning if emulating every reception of the floods makes a run slow, and otherwise ""."""
    devices = len(plan.layout)
    flood = plan.settings.flood
    all_to_all = flood.protocol_class.waits_for_radio and not flood.protocol_class.gateway
    if not all_to_all or devices < _MANY_LISTENERS:
        return ""
    return (
        f"Under {flood.protocol}, one flood among {devices:,} devices has up to "
        f"{devices * (devices - 1):,} receptions, which are slow to emulate. "
        "--set flood.protocol=speculative gives the same answer far sooner."
    )
