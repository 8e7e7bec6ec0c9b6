"""A device or the air as a process of its own: on loopback, in a container or on a board."""

import asyncio
import logging
import os
import signal
import sys
import time
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from importlib import import_module
from math import inf
from pathlib import Path

import numpy as np

from saddlemesh.agents.device.actor import Actor
from saddlemesh.agents.device.bundle import AirBundle, DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, load_checkpoint
from saddlemesh.agents.device.periodic_actor import PeriodicActor, new_actor
from saddlemesh.agents.device.reports import NodeStatus, Sample, failure_message
from saddlemesh.agents.node.connections import Connections, ObserverClient
from saddlemesh.agents.node.messages import Failure, Trace
from saddlemesh.agents.problem.arrays import DENSE_SIDE
from saddlemesh.agents.storage import codec
from saddlemesh.agents.storage.store import RunFile
from saddlemesh.transport.air_node import start_air
from saddlemesh.transport.clocks.loops import RealTimeLoop
from saddlemesh.transport.clocks.wall import PacedClock, WallClock
from saddlemesh.transport.context import NodeContext, TraceRow
from saddlemesh.transport.membership.epoch_wire import epoch_run_id
from saddlemesh.transport.wire.addresses import Address
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import Wire
from saddlemesh.transport.wire.stamped import StampedWire

HEARTBEAT_S = 0.5
NODE_VARIABLE = "SADDLEMESH_NODE"  # set in a node's environment
_TRACE_ROWS = 5000  # in one message
_LOG_WAIT_EVERY_S = 10
_MARGIN_S = 10  # ample for a command of the observer to take effect
_log = logging.getLogger("saddlemesh")


def peers_of(bundle: DeviceBundle | AirBundle) -> tuple[int, dict[str, tuple[int, ...]]]:
    """The node's id, and whom it sends to on each channel."""
    config = bundle.config
    if isinstance(bundle, AirBundle):
        return config.air, {"flood": tuple(range(config.devices))}
    return bundle.place.id, {"neighbor": bundle.place.neighbors, "flood": (config.air,)}


class Departure(Enum):
    """Why a node has left. It keeps its checkpoint unless the results of its run are written."""

    DONE = auto()  # they are
    OUTDATED = auto()  # they are, but it missed that, and the observer now waits for the next run
    STOPPED = auto()  # the observer has ended the run without them
    UNOBSERVED = auto()  # it has heard no observer for too long


class Node:
    """The `Host` of a real-time device. It resumes from the files in the folder `state`."""

    keeps_checkpoints = True

    def __init__(
        self,
        bundle: DeviceBundle | AirBundle,
        state: Path,
        addresses: dict[int, Address],
        keys: Keys | None = None,
    ) -> None:
        self._bundle = bundle
        self._config = bundle.config
        self._addresses = addresses
        self._keys = keys
        self._id, self._peers = peers_of(bundle)
        os.environ[NODE_VARIABLE] = self._config.name(self._id)

        sync = keys is not None  # off loopback it may be the power that fails, not just the process
        self._checkpoint_file = RunFile(state / "checkpoint.smv", self._config.run, sync)
        self._start_file = RunFile(state / "epoch", self._config.run, sync)
        began, _, number = (self._start_file.read() or b"").partition(b" ")
        self._began = float(began) if began else None  # by `time.time`, if the node has started
        self._run_number = int(number or 0)
        self._checkpoint = self._read_checkpoint()
        self._counters = self._checkpoint.counters

        self._trace: list[TraceRow] | None = [] if self._config.trace else None
        self._actor: Actor | None = None
        self._clock: WallClock | None = None  # None until the run begins
        self._final_message: Sample | Failure | None = None

    def run(self) -> Departure:
        """Run until the observer ends the run, or has been silent for too long."""
        _use_batch_scheduling()
        _import_ahead(self._bundle)
        started_at = self._wait_out_crash()
        self._connections = Connections(
            self._config,
            self._id,
            self._peers,
            self._counters,
            self._addresses,
            self._keys,
            _order_bytes(self._bundle),
        )
        self._client = ObserverClient(
            self._config, self._id, self._connections, self._counters, started_at, self._run_number
        )
        loop = RealTimeLoop(self._connections.incoming.wait, self._on_error)  # type: ignore[abstract]
        heartbeats = loop.create_task(self._heartbeat_loop())
        heartbeats.add_done_callback(lambda _: loop.stop())
        try:
            with np.errstate(all="ignore"):  # a diverging run says so by its status
                loop.run_forever()
            heartbeats.result()
            self._send_heartbeat(leaving=True)
        finally:
            self._connections.close()
        if not self._client.results_saved:
            return Departure.STOPPED if self._client.run_over else Departure.UNOBSERVED
        self._checkpoint_file.clear()  # first, since only the other file says which run it is of
        self._start_file.clear()
        return Departure.DONE if self._client.run_over else Departure.OUTDATED

    def report(self, sample: Sample) -> None:
        if sample.status:
            self._final_message = sample
            _log.info("%s after %d iterations", sample.status, sample.iteration)
            if self._config.periodic:  # the period's costs must arrive with the answer
                self._send_heartbeat()
                return
        elif isinstance(self._final_message, Sample):  # a new epoch has begun since
            self._final_message = None
        self._client.send(sample)

    def save(self, checkpoint: bytes) -> None:
        self._checkpoint_file.write(checkpoint)

    def crash(self, until: float) -> None:
        if self._client.run_has_ended:
            return
        _log.info("crashing, as scheduled")
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def _read_checkpoint(self) -> Checkpoint:
        stored = self._checkpoint_file.read()
        if isinstance(self._bundle, AirBundle):  # it only needs to know that it has restarted
            return Checkpoint(incarnation=int(self._began is not None))
        return load_checkpoint(stored, self._bundle) if stored else Checkpoint()

    def _wait_out_crash(self) -> float | None:
        """Sleep until a scheduled crash is over. Returns when the run began, if it has."""
        if self._began is None:
            return None
        scale = self._config.time_scale
        # A board without a battery may come back with its clock behind.
        elapsed_s = max(time.time() - self._began, self._counters.elapsed_s / scale)
        started_at = time.monotonic() - elapsed_s
        if isinstance(self._bundle, DeviceBundle) and self._bundle.has_epochs:
            return started_at  # the run may end meanwhile, so the actor does the waiting
        if self._keys and self._checkpoint.finished_s is not None:
            return started_at  # the run may have ended, which it must learn before the next
        wake_s = self._checkpoint.wake_at / scale
        if wake_s == inf:  # the timeout ends the run, and the device is there if that resumes
            wake_s = self._counters.elapsed_s / scale + self._config.stall_wall_s + _MARGIN_S
            self._checkpoint = replace(self._checkpoint, wake_at=0.0)
        if wake_s > elapsed_s:
            _log.info("staying down for %.0f s, as scheduled", wake_s - elapsed_s)
            time.sleep(wake_s - elapsed_s)
        return started_at

    async def _heartbeat_loop(self) -> None:
        """Without an observer, the node goes on for as long as it makes progress."""
        client = self._client
        last_progress = -1
        progressed_at = 0.0
        logged_at = time.monotonic()
        while not (client.run_over or client.results_saved):
            self._send_heartbeat()
            now = time.monotonic()
            # A deployed node may start before all its peers' names resolve.
            reachable = self._connections.ready or self._keys is not None
            waiting = self._clock is None and self._final_message is None
            if waiting and client.started_at is not None and reachable:
                try:
                    self._start(now - client.started_at)
                except OSError as error:  # it cannot write its files
                    self._on_error(error)

            progress = self._node_status().progress
            if progress != last_progress:
                last_progress = progress
                progressed_at = now
            if now - max(progressed_at, client.last_heard_at) > self._idle_limit_s():
                silent_s = now - client.last_heard_at
                _log.error("leaving: no message from the observer for %.0f s", silent_s)
                return
            if now - max(logged_at, client.last_heard_at) > _LOG_WAIT_EVERY_S:
                logged_at = now
                host, port = self._addresses[self._config.observer].on("control")
                _log.info("waiting for the observer at %s:%d", host, port)
            await client.next_change(HEARTBEAT_S if self._connections.ready else HEARTBEAT_S / 5)

    def _idle_limit_s(self) -> float:
        """How long the node stays with neither progress nor an observer."""
        config = self._config
        iterating = self._actor is not None and self._final_message is None
        # A node that resumes may be the first to start, and writing the results takes time.
        if iterating and self._client.has_heard and not self._client.run_has_ended:
            return config.stall_wall_s
        return max(config.stall_wall_s, config.start_wall_s)

    def _start(self, elapsed_s: float) -> None:
        bundle = self._bundle
        config = self._config
        checkpoint = self._checkpoint
        run_number = self._client.run_number
        self._start_file.write(f"{time.time() - elapsed_s} {run_number}".encode())
        clock, wires = self._clock_and_wires(elapsed_s)
        self._clock = clock
        context = NodeContext(
            id=self._id,
            run=epoch_run_id(config.run, run_number.to_bytes(4)),  # refuses earlier runs' frames
            seed=config.seed,
            clock=clock,
            counters=self._counters,
            incarnation=checkpoint.incarnation,
            trace=self._trace,
        )
        if isinstance(bundle, AirBundle):
            start_air(context, bundle.air, bundle.wifi, wires["flood"])
        else:
            if progress := checkpoint.snapshot.progress or checkpoint.snapshot.released:
                _log.info("resuming from iteration %d", progress.iteration)
            elif not checkpoint.incarnation and elapsed_s > _MARGIN_S:
                _log.warning(
                    "beginning without a checkpoint, though the run began %.0f s ago; if this "
                    "device has lost its own, put it back, or hand out a new bundle",
                    elapsed_s,
                )
            both = (wires["neighbor"], wires["flood"])
            self._actor = new_actor(bundle, context, both, self, checkpoint)
            if isinstance(self._actor, PeriodicActor):
                self._client.take_orders(self._actor.receive)
            self._task = asyncio.create_task(self._actor.run())
            self._task.add_done_callback(lambda task: self._on_error(task.exception()))
        if run_number == 0:  # else early frames may be an outdated node's; any others are resent
            for port in self._connections.ports.values():
                port.replay()

    def _clock_and_wires(self, elapsed_s: float) -> tuple[WallClock, dict[str, Wire]]:
        config = self._config
        wires: dict[str, Wire] = dict(self._connections.ports)
        if not config.paced:
            return WallClock(config.time_scale, elapsed_s), wires
        computes = isinstance(self._bundle, DeviceBundle)  # a real medium takes no CPU time
        clock = PacedClock(config.time_scale, elapsed_s, computes)
        one_host = self._connections.on_loopback
        for channel, ids in self._peers.items():
            wires[channel] = StampedWire(
                wires[channel], clock, self._counters, config.run, ids, one_host
            )
        return clock, wires

    def _node_status(self) -> NodeStatus:
        counters = self._counters
        if not self._clock or not self._actor:
            receptions = sum(link.sent for link in counters.flood_links.values())
            return NodeStatus(counters, receptions + counters.wifi_frames)
        counters.lag_s = self._clock.mean_lag_s
        counters.overrun_s = self._clock.overrun_s
        return self._actor.node_status()

    def _send_heartbeat(self, leaving: bool = False) -> None:
        while self._trace:
            self._client.send(Trace(self._trace[:_TRACE_ROWS]))
            del self._trace[:_TRACE_ROWS]
        self._client.send_heartbeat(self._node_status(), leaving)
        if self._final_message and not leaving:  # the observer may have missed it
            self._client.send(self._final_message)

    def _on_error(self, error: BaseException | None) -> None:
        if error is not None and not isinstance(self._final_message, Failure):
            self._final_message = Failure(failure_message(error))
            _log.info("failed", exc_info=error)
            self._client.send(self._final_message)


def _order_bytes(bundle: DeviceBundle | AirBundle) -> int:
    """The most that an order may take. Its problem is much like the bundle's."""
    if isinstance(bundle, AirBundle) or not bundle.config.periodic:
        return 0
    return bundle.config.report_bytes + 4 * len(codec.dumps(bundle))


def _import_ahead(bundle: DeviceBundle | AirBundle) -> None:
    """Once the clock runs, an import counts as computing, and may take longer than a deadline."""
    if isinstance(bundle, AirBundle):
        return
    problem = bundle.problem
    is_large = problem.start.size > DENSE_SIDE
    if is_large and bundle.method.metric not in (None, "none"):
        import_module("scipy.sparse")
    if bundle.config.periodic:
        is_linear = problem.affine and all(own.cone.row_range for own in problem.constraints)
        for solver in ["daqp"] if is_linear and not is_large else ["clarabel", "scipy.sparse"]:
            import_module(solver)


def _use_batch_scheduling() -> None:
    """Otherwise each send wakes ZeroMQ's thread at once, in the middle of a round."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
