"""Drives a closed loop: the mesh controls one plant, and then the central controller another."""

import time
from collections.abc import Callable
from dataclasses import replace

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.reference.solve import why_skipped
from saddlemesh.orchestrator.results.loop import LoopRecorder
from saddlemesh.orchestrator.results.period import statuses_since
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Ending
from saddlemesh.orchestrator.runners.start import Nodes, RunningMesh
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.plan import Plan, make_plan
from saddlemesh.scenarios.problems.plant import Plant, RunningPlant
from saddlemesh.scenarios.process_state import one_blas_thread


class ClosedLoop:
    """One run of a scenario with a `loop`. `plan` is the one that the nodes are given."""

    def __init__(self, draft: Draft, plan: Plan, mode: str) -> None:
        settings = plan.settings
        assert settings.loop
        assert isinstance(settings.problem, Plant)
        self.recorder = LoopRecorder(plan)
        self._draft = draft
        self._plan = plan
        self._mode = mode
        self._keys = settings.loop
        self._section = settings.problem
        self._shift = settings.loop.shift_for(settings.problem.compiled.horizon)

    def run(self, connect: Callable[[], Nodes | None] = lambda: None) -> None:
        """Returns once the recorder has an ending. `connect` gives the nodes of a deployed mesh."""
        recorder = self.recorder
        try:
            with self._draft.document.located(), under("problem"), one_blas_thread():
                plant = self._new_plant()
                plan = self._plan_with(plant)
        except InputError as error:
            recorder.end(Ending(Outcome.PLANT_FAILED, str(error)))
            return
        with RunningMesh(plan, self._draft.name, self._mode, connect(), self._keys.period) as mesh:
            began = time.perf_counter()
            try:
                with self._draft.document.located(), under("problem"), one_blas_thread():
                    self._control(plant, mesh)
            except InputError as error:
                recorder.end(Ending(Outcome.PLANT_FAILED, str(error)))
            except KeyboardInterrupt:
                recorder.end(INTERRUPTED)
            recorder.wall_s = time.perf_counter() - began
            # Not sooner, since it would take time from the periods. Nor later, since deployed nodes
            # wait only while the mesh answers them.
            self._compare()

    def _new_plant(self) -> RunningPlant:
        return self._section.new_plant(self._plan.settings.seed, self._plan.layout)

    def _plan_with(self, plant: RunningPlant) -> Plan:
        """The nodes' plan, with models that read this plant's parameters."""
        given = self._plan
        own = make_plan(given.settings.model_copy(update={"problem": plant.compile()}))
        return replace(own, devices=given.devices, air=given.air, remarks=given.remarks)

    def _control(self, plant: RunningPlant, mesh: RunningMesh) -> None:
        keys = self._keys
        before = mesh.totals  # deployed nodes may have served an earlier observer
        for index in range(keys.periods):
            if index:
                plant.measure_next()
            shift = self._shift if index else 0
            try:
                period = mesh.run_period(shift, keys.iterations, keys.deadline)
            except InputError as error:
                raise InputError(f"in period {index}, {error}", ("class",)) from None
            assert period.ending
            if period.ending.status.is_cut_short:
                self.recorder.end(period.ending)
                return
            answer = period.answer()
            step = plant.apply(answer.values, self._shift)
            self.recorder.add_period(period, answer, step, statuses_since(mesh.totals, before))
        self.recorder.complete()

    def _compare(self) -> None:
        """Run the central controller for as many periods as the mesh has made."""
        from saddlemesh.orchestrator.reference.controller import control_centrally  # imports CVXPY

        recorder = self.recorder
        why = why_skipped(self._plan.instance, self._plan.settings.record.reference)
        if why or not recorder.periods:
            recorder.no_central_because = why or "no period has ended"
            return
        recorder.progress_note = "running the central controller, for comparison"
        try:
            with one_blas_thread():
                plant = self._new_plant()
                for step in control_centrally(plant, len(recorder.periods), self._shift):
                    recorder.central.append(step)
        except InputError:
            recorder.no_central_because = f"its plant failed in period {len(recorder.central)}"
