"""A device or the air as a process of its own: on loopback, in a container or on a board."""

import asyncio
import logging
import os
import signal
import sys
import time
from contextlib import suppress
from math import inf
from pathlib import Path

import numpy as np

from saddlemesh.agents.device.actor import Actor
from saddlemesh.agents.device.bundle import AirBundle, DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, load_checkpoint
from saddlemesh.agents.device.failure import failure_message
from saddlemesh.agents.device.reports import Failure, NodeStatus, Sample, Trace
from saddlemesh.agents.node.observer_client import ObserverClient
from saddlemesh.agents.storage.store import RunFile
from saddlemesh.transport.clocks.realtime import RealLoop
from saddlemesh.transport.clocks.wall import PacedClock, StampedWire, WallClock
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.counters import TraceRow
from saddlemesh.transport.radio.air import Air
from saddlemesh.transport.wire.addresses import Address
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import Wire

HEARTBEAT_S = 0.5
NODE_VARIABLE = "SADDLEMESH_NODE"  # set in a node's environment
_TRACE_ROWS = 5000  # in one report

_log = logging.getLogger("saddlemesh")


def peers_of(bundle: DeviceBundle | AirBundle) -> tuple[int, dict[str, tuple[int, ...]]]:
    """The node's id, and whom it sends to on each channel."""
    if isinstance(bundle, AirBundle):
        return bundle.config.air, {"flood": tuple(range(bundle.config.devices))}
    return bundle.place.id, {"neighbor": bundle.place.neighbors, "flood": (bundle.config.air,)}


class Node:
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
        # Off loopback it may be the power that fails, not just the process.
        self._store = RunFile(state / "checkpoint.smv", self._config.run, sync=keys is not None)
        self._epoch = RunFile(state / "epoch", self._config.run, sync=keys is not None)
        os.environ[NODE_VARIABLE] = self._config.name(self._id)
        stored = self._store.read()
        self._past = Checkpoint()
        if isinstance(bundle, AirBundle):
            self._past = Checkpoint(incarnation=int(self._epoch.read() is not None))
        elif stored:
            self._past = load_checkpoint(stored, bundle)
        self._trace: list[TraceRow] | None = [] if self._config.trace else None
        self._actor: Actor | None = None
        self._clock: WallClock | None = None
        self._last_word: Sample | Failure | None = None

    def run(self) -> bool:
        """Returns whether the node did its part, or else gave up."""
        if sys.platform == "linux":
            # Otherwise each send wakes ZeroMQ's thread at once, in the middle of a round.
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        zero = self._await_return()
        counters = self._past.counters
        self._uplink = uplink = ObserverClient(
            self._config, self._id, self._peers, counters, self._addresses, self._keys
        )
        uplink.zero = zero
        loop = RealLoop(uplink.receiver_socket.wait, self._fail)  # type: ignore[abstract]
        attending = loop.create_task(self._attend(uplink))
        attending.add_done_callback(lambda _: loop.stop())
        try:
            with np.errstate(all="ignore"):  # a diverging run says so by its status
                loop.run_forever()
            done = bool(attending.result())
            self._beat(leaving=True)
        finally:
            uplink.close()
        if uplink.dismissed:  # so the next start is a new run
            self._epoch.clear()
            self._store.clear()
        return done

    def report(self, sample: Sample) -> None:
        if sample.status:
            self._last_word = sample
            _log.info("%s after %d iterations", sample.status, sample.iteration)
        self._uplink.send(sample)

    def save(self, checkpoint: bytes) -> None:
        self._store.write(checkpoint)

    def crash(self, until: float) -> None:
        _log.info("crashing, as scheduled")
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def _await_return(self) -> float | None:
        """Sleeps until a scheduled crash is over. Returns when the run began, if it has."""
        if not (epoch := self._epoch.read()):
            return None
        scale = self._config.time_scale
        # A board without a battery may come back with its clock behind.
        elapsed_s = max(time.time() - float(epoch), self._past.counters.elapsed_s / scale)
        zero = time.monotonic() - elapsed_s
        down_s = self._past.wake_at / scale - elapsed_s
        if down_s == inf:
            _log.info("staying down, as scheduled")
            time.sleep(2 * self._config.stall_wall_s)  # so that the timeout ends the run
            sys.exit()
        time.sleep(max(down_s, 0.0))
        return zero

    async def _attend(self, uplink: ObserverClient) -> bool:
        """Beat until dismissed. Without an observer, go on for as long as there is progress."""
        config = self._config
        progress = -1
        moved_at = 0.0
        said_at = time.monotonic()
        while not uplink.dismissed:
            self._beat()
            now = time.monotonic()
            if self._clock is None and uplink.zero is not None and (uplink.ready or self._keys):
                self._start(uplink, now - uplink.zero)
            if progress != (progress := self._node_status().progress):
                moved_at = now
            patience_s = config.stall_wall_s
            if not self._clock or self._last_word or self._id == config.air:  # nothing is stuck
                patience_s = max(patience_s, config.start_wall_s)
            if now - max(moved_at, uplink.heard_at) > patience_s:
                _log.error("leaving: no word from the observer for %.0f s", now - uplink.heard_at)
                return isinstance(self._last_word, Sample) or self._id == config.air
            if now - max(said_at, uplink.heard_at) > 10:
                said_at = now
                _log.info("waiting for the observer at %s:%d", *self._addresses[config.observer])
            await uplink.news(HEARTBEAT_S if uplink.ready else HEARTBEAT_S / 5)
        return not isinstance(self._last_word, Failure)

    def _start(self, uplink: ObserverClient, elapsed_s: float) -> None:
        bundle = self._bundle
        config = self._config
        past = self._past
        self._epoch.write(repr(time.time() - elapsed_s).encode())
        wires: dict[str, Wire] = dict(uplink.ports)
        if config.paced:
            computes = isinstance(bundle, DeviceBundle)  # the air stands for a medium
            self._clock = clock = PacedClock(config.time_scale, elapsed_s, computes)
            for channel, ids in self._peers.items():
                wires[channel] = StampedWire(wires[channel], clock, config.run, ids, not self._keys)
        else:
            self._clock = WallClock(config.time_scale, elapsed_s)
        context = NodeContext(
            self._id,
            config.run,
            config.seed,
            self._clock,
            past.counters,
            past.incarnation,
            self._trace,
        )
        if isinstance(bundle, AirBundle):
            Air(context, bundle.air, wires["flood"])
        else:
            if progress := past.snapshot.progress:
                _log.info("resuming from iteration %d", progress.iteration)
            self._actor = Actor(bundle, context, (wires["neighbor"], wires["flood"]), self, past)
            self._task = asyncio.create_task(self._actor.run())
            self._task.add_done_callback(lambda task: self._fail(task.exception()))
        for port in uplink.ports.values():
            port.replay()

    def _node_status(self) -> NodeStatus:
        counters = self._past.counters
        if not self._clock or not self._actor:
            return NodeStatus(counters, sum(link.sent for link in counters.flood_links.values()))
        counters.lag_s = self._clock.mean_lag_s
        return self._actor.node_status()

    def _beat(self, leaving: bool = False) -> None:
        while self._trace:
            self._uplink.send(Trace(self._trace[:_TRACE_ROWS]))
            del self._trace[:_TRACE_ROWS]
        if self._last_word and not leaving:  # the observer may have been away
            self._uplink.send(self._last_word)
        self._uplink.beat(self._node_status(), leaving)

    def _fail(self, error: BaseException | None) -> None:
        if error is not None and not isinstance(self._last_word, Failure):
            self._last_word = Failure(failure_message(error))
            _log.info("failed", exc_info=error)
            self._uplink.send(self._last_word)
