"""Sim mode: every actor in this process, on a virtual clock."""

import asyncio
import gc
import mmap
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from math import inf

import numpy as np

from saddlemesh.agents.device.actor import Actor
from saddlemesh.agents.device.bundle import DeviceBundle, decode
from saddlemesh.agents.device.channels import OFF
from saddlemesh.agents.device.checkpoint import Checkpoint, load_checkpoint
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.periodic_actor import PeriodicActor, new_actor
from saddlemesh.agents.device.reports import NodeStatus, Sample, failure_message
from saddlemesh.agents.node.messages import order_records
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.footprint import LAST_BYTES, REPORT_BYTES
from saddlemesh.orchestrator.results.period import AnswerCollector
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Ending, Recorder
from saddlemesh.orchestrator.threads import POLL_S, in_daemon_thread
from saddlemesh.scenarios.memory import describe_exhaustion, tightest_cap
from saddlemesh.scenarios.process_state import one_blas_thread, rare_collections
from saddlemesh.transport.air_node import start_air
from saddlemesh.transport.clocks.clock import Clock, StoppableClock
from saddlemesh.transport.clocks.loops import VirtualLoop
from saddlemesh.transport.context import Counters, NodeContext
from saddlemesh.transport.wire.memory import (
    HeldFrames,
    MemoryWire,
    Routes,
    TimedMemoryWire,
    discard,
)

_CHECKS_PER_STALL = 4  # a power of two, so that their intervals add up to the limit exactly


def simulate(recorder: Recorder) -> None:
    """Run the recorder's plan until it ends, or until memory is about to run out."""
    try:
        with _addresses_for_report():
            _in_thread(Simulation(recorder), Simulation.run)
    except MemoryError:
        recorder.end(out_of_memory())
    cap = tightest_cap()
    if cap.free_bytes < cap.used_bytes:
        gc.collect()  # the devices are in cycles, and the results may need their memory


def _addresses_for_report() -> AbstractContextManager[object]:
    """Holds address space, since the heap may not give back what the devices took."""
    try:
        return mmap.mmap(-1, REPORT_BYTES, access=mmap.ACCESS_COPY)
    except OSError:
        return nullcontext()


def out_of_memory() -> Ending:
    """The ending of a run that has outgrown its estimate."""
    fix = "Raise that limit, or use fewer devices, links or variables."
    return Ending(Outcome.DEVICE_FAILED, f"The run {describe_exhaustion()}. {fix}")


def _in_thread(simulation: "Simulation", run: Callable[["Simulation"], None]) -> None:
    """The caller's thread may run a loop, as a notebook's does."""
    recorder = simulation.recorder
    watch = _MemoryWatch()
    future = in_daemon_thread(partial(run, simulation))
    try:
        while not wait([future], POLL_S).done:
            if watch.is_running_out():
                recorder.end(out_of_memory())
                simulation.loop.stop()
    except KeyboardInterrupt:
        recorder.end(INTERRUPTED)
        simulation.loop.stop()
        wait([future], 5)  # a user's code may never return
    if future.done():
        future.result()  # raises what the simulation raised


class _MemoryWatch:
    """Warns before the limit, where the interpreter may fail anywhere or the kernel kill it."""

    def __init__(self) -> None:
        self._free_bytes = inf

    def is_running_out(self) -> bool:
        """Whether little was left, and now less. SuperLU may reserve the rest and do no harm."""
        before_bytes = self._free_bytes
        try:
            self._free_bytes = tightest_cap().free_bytes
        except MemoryError:
            return True
        return self._free_bytes < before_bytes < LAST_BYTES


class Simulation:
    """The devices and the air on one loop. It also applies the observer's timeouts."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.config = recorder.plan.config
        self.loop = VirtualLoop()  # type: ignore[abstract]
        self.neighbor_routes: Routes = dict.fromkeys(range(self.config.devices), discard)
        self.flood_routes: Routes = dict.fromkeys(range(self.config.devices), discard)
        self.held_frames = HeldFrames(self.neighbor_routes, self.loop)
        self.devices = [SimulatedHost(self, bundle) for bundle in recorder.plan.devices]
        self._last_progress = -1
        self._idle_checks = 0  # in a row, that found no progress
        self.loop.call_soon(self._start)

    def run(self) -> None:
        """Returns when the run has ended, for whatever reason."""
        try:
            with one_blas_thread():
                self.advance()
        finally:
            self.close()

    def advance(self) -> None:
        """Run until the loop is stopped."""
        started = time.perf_counter()
        with np.errstate(all="ignore"), rare_collections():
            try:
                self.loop.run_forever()
            finally:
                self.recorder.wall_s = time.perf_counter() - started
                self._collect_statuses()

    def note_progress(self) -> None:
        """A new period has begun, whose counts may happen to equal the last one's."""
        self._last_progress = -1

    def close(self) -> None:
        """Stop the devices, and let their tasks end."""
        for device in self.devices:
            device.stop()
        self.loop.close()

    def context(
        self, id: int, clock: Clock, counters: Counters, incarnation: int = 0
    ) -> NodeContext:
        """The context of a node in this run."""
        config = self.config
        trace = self.recorder.trace if config.trace else None
        return NodeContext(id, config.run, config.seed, clock, counters, incarnation, trace)

    def _start(self) -> None:
        id = self.config.air
        bundle = self.recorder.plan.air
        context = self.context(id, self.loop, self.recorder.node_statuses[id].counters)
        start_air(context, bundle.air, bundle.wifi, MemoryWire(self.flood_routes, id))
        for device in self.devices:
            device.start()
        self._check_timeouts()

    def _collect_statuses(self) -> None:
        for id, device in enumerate(self.devices):
            self.recorder.node_statuses[id] = device.node_status()

    def _check_timeouts(self) -> None:
        """End the run if a device is lost or the mesh has stalled, by emulated time."""
        recorder = self.recorder
        now = self.loop.now()
        interval_s = (self.config.timeout_s + self.config.allowance_s) / _CHECKS_PER_STALL
        self._collect_statuses()
        progress = sum(status.progress for status in recorder.node_statuses.values())
        is_idle = progress == self._last_progress and recorder.has_timeouts
        self._idle_checks = self._idle_checks + 1 if is_idle else 0
        self._last_progress = progress
        lost = [
            id
            for id, device in enumerate(self.devices)
            if device.lost_since <= now - self.config.timeout_s and id not in recorder.finished
        ]
        if lost and recorder.has_timeouts and not recorder.plan.membership:
            recorder.end(recorder.lost(lost, now - self.devices[lost[0]].lost_since))
        else:
            recorder.check_progress(self._idle_checks * interval_s)
        if recorder.ending:
            self.loop.stop()
        self.loop.call_at(now + interval_s, self._check_timeouts)


class SimulatedNodes:
    """The `Nodes` of a mesh that stays up. Their clock stands still between two calls."""

    first_number = 1

    def __init__(self, collector: AnswerCollector) -> None:
        self.collector = collector
        self._simulation = Simulation(collector)
        self._loop = self._simulation.loop
        self._records = order_records()
        self._free_at_s = 0.0  # the last deadline
        self._runs = 0

    def now_s(self) -> float:
        return self._loop.now()

    def wait_until(self, time_s: float) -> None:
        """A period lasts until its deadline, so that faults meet the same periods in any run."""
        time_s = max(time_s, self._free_at_s)
        if time_s > self.now_s():
            self._run_until(time_s)

    @contextmanager
    def running(self) -> Iterator[Callable[[], None]]:
        yield self._run_period

    def close(self) -> None:
        self._simulation.close()

    def _run_period(self) -> None:
        orders = self.collector.orders
        for device, order in zip(self._simulation.devices, orders, strict=True):
            device.give(codec.loads(codec.dumps(order), self._records))  # as with the bundle
        self._simulation.note_progress()
        self._loop.drop_stopped_timers()
        if orders[0].deadline_s is not None:
            self._free_at_s = orders[0].ends_at_s
        if not self.collector.ending:
            self._run_until(orders[0].ends_at_s)

    def _run_until(self, time_s: float) -> None:
        self._runs += 1
        if time_s < inf:
            self._loop.call_at(time_s, self._on_time, self._runs)
        _in_thread(self._simulation, Simulation.advance)
        if self.collector.ending == INTERRUPTED:
            self.collector.ending = None
            raise KeyboardInterrupt

    def _on_time(self, run: int) -> None:
        if run == self._runs:
            self._loop.stop()


class SimulatedHost:
    """The `Host` of one device, through all its incarnations."""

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
        self.lost_since = inf  # the time of a crash that has no end
        self._stored: bytes | None = None
        self._order: PeriodOrder | None = None
        self._actor: Actor | None = None
        self._status_while_down = NodeStatus(Counters())

    def start(self) -> None:
        """Start the device, from its checkpoint if it has one."""
        simulation = self._simulation
        checkpoint = load_checkpoint(self._stored, self._bundle) if self._stored else Checkpoint()
        self._clock = StoppableClock(self._loop)
        clock: Clock = self._clock if self.keeps_checkpoints else self._loop  # the loop is quicker
        context = simulation.context(self._id, clock, checkpoint.counters, checkpoint.incarnation)
        wires = (
            TimedMemoryWire(simulation.held_frames, self._id),
            MemoryWire(simulation.flood_routes, self._id),
        )
        self._actor = new_actor(self._bundle, context, wires, self, checkpoint)
        self._task = self._loop.create_task(self._actor.run())
        self._task.add_done_callback(self._on_task_done)
        if self._order:
            self.give(self._order)

    def give(self, order: PeriodOrder) -> None:
        """A device that is down gets its order when it starts again."""
        self._order = order
        if isinstance(self._actor, PeriodicActor):
            self._actor.receive(order)

    def stop(self) -> None:
        """Stop the device's task and timers, and drop the frames that reach it."""
        if self._actor is None:
            return
        self._status_while_down = NodeStatus(self.node_status().counters, waits_for=OFF)
        self._actor.stop()
        self._actor = None
        self._clock.stop()
        self._task.cancel()
        self._simulation.neighbor_routes[self._id] = discard
        self._simulation.flood_routes[self._id] = discard

    def node_status(self) -> NodeStatus:
        """What a real-time device would send in its heartbeat."""
        return self._actor.node_status() if self._actor else self._status_while_down

    def report(self, sample: Sample) -> None:
        self._recorder.add(self._id, sample)
        if self._recorder.is_over:
            self._loop.stop()

    def save(self, checkpoint: bytes) -> None:
        self._stored = checkpoint

    def crash(self, until: float) -> None:
        self.stop()
        if until < inf:
            self._loop.call_at(until, self.start)
        else:
            self.lost_since = self._loop.now()

    def _on_task_done(self, task: "asyncio.Task[None]") -> None:
        error = None if task.cancelled() else task.exception()
        if error:
            why = failure_message(error)
            if isinstance(error, MemoryError):
                why += f". {out_of_memory().message}"
            self._recorder.end(self._recorder.failed(self._id, why))
            self._loop.stop()
