"""Carries out one device's scheduled faults."""

from collections.abc import Callable
from math import inf

from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.transport.clocks.clock import Clock


class Faults:
    def __init__(
        self,
        bundle: DeviceBundle,
        mesh: Mesh,
        clock: Clock,
        fired: dict[int, float],
        crash: Callable[[float], None],
    ) -> None:
        self._bundle = bundle
        self._mesh = mesh
        self._clock = clock
        self._crash = crash
        self.fired = fired
        self.next_iteration: float = 0
        for index, fault in enumerate(bundle.faults):
            if index in fired:  # in an earlier life
                self._apply(index)
            elif fault.at_s is not None:
                clock.call_at(fault.at_s, self._fire, index, fault.at_s)

    def reach(self, iteration: int) -> None:
        self.next_iteration = inf
        for index, fault in enumerate(self._bundle.faults):
            if fault.at_iteration is None or index in self.fired:
                continue
            if fault.at_iteration <= iteration:
                self._fire(index, self._clock.now())
            else:
                self.next_iteration = min(self.next_iteration, fault.at_iteration)

    def _fire(self, index: int, start: float) -> None:
        fault = self._bundle.faults[index]
        self.fired[index] = until = start + fault.duration_s
        if fault.crash:
            self._clock.call_at(start, self._crash, until)
        self._apply(index)

    def _apply(self, index: int) -> None:
        fault = self._bundle.faults[index]
        until = self.fired[index]
        for neighbor in fault.neighbors:
            self._mesh.rounds.links[neighbor].cut(until)
        for sender in fault.radios:
            self._mesh.radio.cut(sender, until)
        if fault.compute_s is not None:
            self._pace(self._clock.now())
            if until < inf:
                self._clock.call_at(until, self._pace, until)

    def _pace(self, now: float) -> None:
        faults = self._bundle.faults
        slow = [faults[index].compute_s for index, until in self.fired.items() if until > now]
        self._mesh.set_compute(max(filter(None, slow), default=self._bundle.compute_s))
