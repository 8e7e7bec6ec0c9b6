"""Watches a real-time run: it gives the start signal, collects reports and dismisses the nodes."""

import time
from collections.abc import Callable
from math import inf

from saddlemesh.agents.device.reports import (
    Failure,
    Heartbeat,
    ObserverCommand,
    Sample,
    Trace,
    read_message,
)
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Ending, Recorder
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.wire.addresses import Address, HostResolver
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import FrameKind, Framer
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

_TICK_S = 0.05
_SAY_AFTER_S = 3.0
_FAREWELL_S = 5.0


class Observer:
    """With keys, nodes are found by `addresses`. Without, all is on loopback, by directory."""

    def __init__(
        self,
        recorder: Recorder,
        addresses: dict[int, Address] | None = None,
        keys: Keys | None = None,
    ) -> None:
        self._recorder = recorder
        self._config = recorder.plan.config
        config = self._config
        counters = Counters()
        self._nodes = range(config.observer)
        self._keyed = keys is not None
        self._inlet = ReceiveSocket(counters, config.report_bytes, keys)
        self._port = Port(self._inlet, FrameKind.CONTROL, config.report_bytes)
        self._port.listen(self._receive)
        control = {node: address.on("control") for node, address in (addresses or {}).items()}
        self.port_number = self._inlet.bind(control.pop(config.observer).port if control else 0)
        self._routes = {node: (HostResolver(at.host), at.port) for node, at in control.items()}
        self._framer = Framer(FrameKind.CONTROL, config.run, config.observer, self._nodes, counters)
        self._beats: dict[int, Heartbeat] = {}
        self._born = self._moved_at = time.monotonic()
        self._heard_at: dict[int, float] = {}
        self._zero: float | None = None
        self._edition = 0

    def watch(self, supervise: Callable[[], set[int]] = set) -> None:
        """Until the run ends. `supervise` is called often, and returns the nodes that are down."""
        try:
            while not self._recorder.ending:
                self._listen()
                supervise()
                self._check(time.monotonic())
        except KeyboardInterrupt:
            self._recorder.end(INTERRUPTED)
        self._recorder.waiting = ""
        self._recorder.wall_s = self._recorder.rows[-1].emulated_seconds / self._config.time_scale
        self._dismiss(supervise)

    def close(self) -> None:
        self._port.close(linger_s=0.2)
        self._inlet.close()

    def _listen(self) -> None:
        time.sleep(_TICK_S if self._zero else _TICK_S / 5)  # in batches, which spares the cores
        for node, (lookup, number) in self._routes.items():
            if lookup.ip:
                self._port.connect(node, lookup.ip, number)
        self._inlet.count_refusals()
        for _ in range(100):
            if not self._inlet.drain():
                break

    def _receive(self, frame: bytes) -> None:
        recorder = self._recorder
        match read_message(self._framer, frame):
            case node, Heartbeat() as beat:
                self._hear(node, beat)
            case node, Sample() as sample:
                recorder.add(node, sample)
            case _, Trace(packets):
                recorder.trace += packets
            case node, Failure(message):
                recorder.end(recorder.failed(node, message))

    def _hear(self, node: int, beat: Heartbeat) -> None:
        now = time.monotonic()
        before = self._beats.get(node)
        self._beats[node] = beat
        self._heard_at[node] = now
        if beat.elapsed_wall_s is not None:
            if self._zero is None:  # the run began under an earlier observer
                self._zero = now - beat.elapsed_wall_s
            if (
                node != self._config.air
                and beat.node_status.progress != self._recorder.node_statuses[node].progress
            ):
                self._moved_at = now
            self._recorder.node_statuses[node] = beat.node_status
        news = False
        all_here = len(self._beats) == len(self._nodes)
        if not self._keyed and (before is None or before.ports != beat.ports):
            self._port.connect(node, "127.0.0.1", beat.ports[-1])
            self._edition = self._edition + all_here
            news = all_here
        if self._zero is None and all_here and all(other.ready for other in self._beats.values()):
            self._zero = self._moved_at = now
            news = True
        if news or not beat.leaving:
            for told in self._nodes if news else [node]:
                self._order(told)

    def _order(self, node: int) -> None:
        elapsed_s = None if self._zero is None else time.monotonic() - self._zero
        directory = None
        if node in self._beats and self._beats[node].directory != self._edition:
            directory = {other: beat.ports for other, beat in self._beats.items()}
        orders = ObserverCommand(
            elapsed_s, self._edition, directory, self._recorder.ending is not None
        )
        self._port.send(node, self._framer.pack(node, codec.dumps(orders)))

    def _check(self, now: float) -> None:
        recorder = self._recorder
        config = self._config
        if self._zero is None:
            absent = [n for n in self._nodes if n not in self._beats or not self._beats[n].ready]
            absent = [node for node in absent if node not in self._beats] or absent
            names = listed(map(recorder.name, absent), most=3)
            recorder.waiting = f"waiting for {names} to start"
            if now - self._born > config.start_wall_s:
                fix = "Check that each runs, with the same bundle and list of addresses."
                recorder.end(
                    Ending("device_lost", f"The run never began, {recorder.waiting}. {fix}")
                )
            return
        running = [node for node in self._nodes if node not in recorder.finished]
        unheard = {node: now - self._heard_at.get(node, self._born) for node in running}
        silent = {n: s for n, s in unheard.items() if s > min(_SAY_AFTER_S, config.timeout_s)}
        if lost := [n for n, s in silent.items() if s > config.timeout_s + self._scheduled_s(n)]:
            recorder.end(recorder.lost(lost, silent[lost[0]]))
        elif now - self._moved_at > config.stall_wall_s and not silent:
            recorder.end(recorder.stalled(now - self._moved_at))
        if silent:
            recorder.waiting = f"waiting to hear from {listed(map(recorder.name, silent), most=3)}"
        else:
            recorder.waiting = recorder.waits() if now - self._moved_at > _SAY_AFTER_S else ""

    def _scheduled_s(self, node: int) -> float:
        faults = self._recorder.plan.devices[node].faults if node != self._config.air else ()
        down_s = sum(f.duration_s for f in faults if f.crash and f.duration_s < inf)
        return down_s / self._config.time_scale

    def _dismiss(self, supervise: Callable[[], set[int]]) -> None:
        """A node's last heartbeat has its final counts."""
        began = time.monotonic()
        for node in self._nodes:
            self._order(node)
        while time.monotonic() - began < _FAREWELL_S:
            self._listen()
            # On real hosts one that is away may yet come back, and must learn that it is over.
            here = [n for n, at in self._heard_at.items() if self._keyed or at > began - 2]
            if all(self._beats[node].leaving for node in set(here) - supervise()):
                return
