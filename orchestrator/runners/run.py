"""One run, from a checked scenario to its result folder."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from saddlemesh.agents.node.node import NODE_VARIABLE
from saddlemesh.orchestrator.reference import Reference, solve_centrally
from saddlemesh.orchestrator.results.description import duration
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Recorder
from saddlemesh.orchestrator.results.result import (
    Result,
    claim_folder,
    conclude,
    save_result,
    save_scenario,
)
from saddlemesh.orchestrator.runners.launcher import allow_descriptors, launch
from saddlemesh.orchestrator.runners.sim import simulate
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer
from saddlemesh.scenarios.loading.scenario import Source, open_scenario
from saddlemesh.scenarios.plan import Plan

Mode = Literal["zmq", "sim"]
_USUAL_ITERATIONS = 2000
_LONG_S = 180.0


def run(
    scenario: Source,
    *,
    mode: Mode = "zmq",
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
) -> Result:
    """Run a scenario: a `Scenario`, a dict of its keys, a file or a bundled name.

    `overrides` are by dotted key. With `out`, the result folder is written there. Bad input raises
    InputError before anything starts; any other failure is the result's `status`.
    """
    draft = open_scenario(scenario).overriding(overrides or {})
    job = Run(draft if seed is None else draft.overriding({"seed": seed}), mode)
    if warning := job.warning():
        warnings.warn(warning, stacklevel=2)
    return job.execute(None if out is None else claim_folder(Path(out), draft.name))


class Run:
    def __init__(self, draft: Draft, mode: str, plan: Plan | None = None) -> None:
        if NODE_VARIABLE in os.environ:
            raise InputError(
                "a device imported your script for its class, and the script started a run; put "
                'that call under `if __name__ == "__main__":`'
            )
        if plan is None:
            if mode not in ("zmq", "sim"):
                raise InputError(f"{mode!r} is no mode; use zmq or sim")
            check_mode(draft, mode)
            plan = draft.plan.stamped() if mode == "zmq" else draft.plan
        if mode != "sim":
            allow_descriptors(len(plan.layout))
        self.name = draft.name
        self.mode = mode
        self.recorder = Recorder(plan)

    def warning(self) -> str:
        return "" if self.mode == "sim" else radio_warning(self.recorder.plan)

    def execute(
        self, folder: Path | None, runner: Callable[[Recorder], None] | None = None
    ) -> Result:
        recorder = self.recorder
        plan = self.recorder.plan
        try:
            if folder:
                save_scenario(recorder, folder)
            recorder.waiting = "solving centrally, for comparison"
            recorder.begin(solve_centrally(plan.instance, plan.settings.record.reference))
            recorder.waiting = ""
            (runner or (simulate if self.mode == "sim" else launch))(recorder)
        except KeyboardInterrupt:
            recorder.end(INTERRUPTED)
            if not recorder.rows:
                recorder.begin(Reference(note="the run was interrupted"))
        result = conclude(recorder, self.name, self.mode)
        if folder:
            from saddlemesh.orchestrator.report.run import write_run_report  # imports matplotlib

            recorder.waiting = "writing the results"
            save_result(result, recorder, folder)
            write_run_report(result, folder)
        recorder.waiting = ""
        return result


def check_mode(draft: Draft, mode: str) -> None:
    with draft.document.located():
        limits.check_devices(len(draft.plan.layout), mode, ("topology",))
    if mode != "sim":
        check_portable(Packer(draft.settings), "use mode='sim'")


def check_portable(packer: Packer, otherwise: str) -> None:
    for name in packer.local_classes:
        raise InputError(
            f"other processes cannot import {name}, since it is defined in a notebook or a "
            f"function; move it to the top level of a file, or {otherwise}"
        )


def radio_warning(plan: Plan) -> str:
    settings = plan.settings
    pace_s = plan.radio_pace_s()
    iterations = settings.stop.iterations
    iterations = min(iterations, _USUAL_ITERATIONS) if settings.stop.tolerance else iterations
    if (wall_s := iterations * pace_s / settings.time_scale) < _LONG_S:
        return ""
    return (
        f"The radio's duty cycle allows one iteration in {duration(pace_s)} at best, so "
        f"{iterations:,} iterations take {duration(wall_s)} or more of real time. To be done "
        "sooner, use --mode sim, --set flood.protocol=speculative, or a larger time_scale."
    )
