"""Sim mode: every actor in this process, on a virtual clock."""

import asyncio
import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

import numpy as np
from threadpoolctl import threadpool_limits

from saddlemesh.agents.device.actor import Actor
from saddlemesh.agents.device.bundle import DeviceBundle, decode
from saddlemesh.agents.device.checkpoint import Checkpoint, load_checkpoint
from saddlemesh.agents.device.failure import failure_message
from saddlemesh.agents.device.reports import NodeStatus, Sample
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Recorder
from saddlemesh.transport.clocks.clock import Clock, StoppableClock
from saddlemesh.transport.clocks.virtual import VirtualLoop
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.radio.air import Air
from saddlemesh.transport.wire.memory import MemoryWire, Routes, discard


def simulate(recorder: Recorder) -> None:
    """In a thread, since the caller's may have a loop running, as a notebook's does."""
    simulation = Simulation(recorder)
    errors = []
    done = threading.Event()

    def work() -> None:
        try:
            simulation.run()
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=work, daemon=True).start()
    try:
        while not done.wait(0.5):  # on Windows an endless wait ignores Ctrl-C
            pass
    except KeyboardInterrupt:
        recorder.end(INTERRUPTED)
        simulation.loop.stop()
        done.wait(5)  # a user's code may never return
    if errors:
        raise errors[0]


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A thousand devices replace their states faster than the collector can usefully scan them."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Simulation:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.config = recorder.plan.config
        self.loop = VirtualLoop()  # type: ignore[abstract]
        self.routes: tuple[Routes, Routes] = (
            dict.fromkeys(range(self.config.devices), discard),
            dict.fromkeys(range(self.config.devices), discard),
        )
        self.devices = [_Device(self, bundle) for bundle in recorder.plan.devices]
        self._progress = -1
        self._moved_at = 0.0

    def run(self) -> None:
        started = time.perf_counter()
        self.loop.call_soon(self._begin)
        with threadpool_limits(1), np.errstate(all="ignore"), _rare_collections():
            try:
                self.loop.run_forever()
            finally:
                self.recorder.wall_s = time.perf_counter() - started
                self._collect_statuses()
                for device in self.devices:
                    device.end()
                self.loop.close()

    def context(
        self, id: int, clock: Clock, counters: Counters, incarnation: int = 0
    ) -> NodeContext:
        trace = self.recorder.trace if self.config.trace else None
        return NodeContext(
            id, self.config.run, self.config.seed, clock, counters, incarnation, trace
        )

    def _begin(self) -> None:
        air = self.config.air
        context = self.context(air, self.loop, self.recorder.node_statuses[air].counters)
        Air(context, self.recorder.plan.air.air, MemoryWire(self.routes[1], air))
        for device in self.devices:
            device.start()
        self._watch()

    def _collect_statuses(self) -> None:
        self.recorder.node_statuses |= {
            id: device.node_status() for id, device in enumerate(self.devices)
        }

    def _watch(self) -> None:
        """The observer's timeouts, in emulated time."""
        recorder = self.recorder
        now = self.loop.now()
        timeout_s = self.config.timeout_s
        patience_s = timeout_s + self.config.allowance_s
        self._collect_statuses()
        if self._progress != (progress := sum(p.progress for p in recorder.node_statuses.values())):
            self._progress = progress
            self._moved_at = now
        gone = [id for id, d in enumerate(self.devices) if d.gone_since <= now - timeout_s]
        if gone := [id for id in gone if id not in recorder.finished]:
            recorder.end(recorder.lost(gone, now - self.devices[gone[0]].gone_since))
        elif now - self._moved_at >= patience_s:
            recorder.end(recorder.stalled(now - self._moved_at))
        if recorder.ending:
            self.loop.stop()
        self.loop.call_at(now + patience_s / 4, self._watch)


class _Device:
    """The `Host` of one actor, through all its lives."""

    def __init__(self, simulation: Simulation, bundle: DeviceBundle) -> None:
        # Through the codec, so that its arrays lie in memory as they would in a process.
        copy = decode(codec.dumps(bundle))
        assert isinstance(copy, DeviceBundle)
        self._bundle = copy
        self._simulation = simulation
        self._id = bundle.place.id
        self._recorder = simulation.recorder
        self._loop = simulation.loop
        self.keeps_checkpoints = any(fault.crash for fault in bundle.faults)
        self.gone_since = inf
        self._stored: bytes | None = None
        self._actor: Actor | None = None
        self._last = NodeStatus(Counters())

    def start(self) -> None:
        past = load_checkpoint(self._stored, self._bundle) if self._stored else Checkpoint()
        self._clock = StoppableClock(self._loop)
        clock: Clock = self._clock if self.keeps_checkpoints else self._loop
        context = self._simulation.context(self._id, clock, past.counters, past.incarnation)
        neighbor, flood = (MemoryWire(routes, self._id) for routes in self._simulation.routes)
        self._actor = Actor(self._bundle, context, (neighbor, flood), self, past)
        self._task = self._loop.create_task(self._actor.run())
        self._task.add_done_callback(self._check)

    def end(self) -> None:
        if self._actor:
            self._last = NodeStatus(self.node_status().counters)
            self._actor = None
            self._clock.alive = False
            self._task.cancel()
            for routes in self._simulation.routes:
                routes[self._id] = discard

    def node_status(self) -> NodeStatus:
        return self._actor.node_status() if self._actor else self._last

    def report(self, sample: Sample) -> None:
        self._recorder.add(self._id, sample)
        if self._recorder.ending:
            self._loop.stop()

    def save(self, checkpoint: bytes) -> None:
        self._stored = checkpoint

    def crash(self, until: float) -> None:
        self.end()
        if until < inf:
            self._loop.call_at(until, self.start)
        else:
            self.gone_since = self._loop.now()

    def _check(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._recorder.end(self._recorder.failed(self._id, failure_message(error)))
            self._loop.stop()
