"""One device, in any mode, from its start to its next crash.

Under `on_loss: stop` it has one epoch. Otherwise it begins a new one whenever its view changes, as
`transport/membership/__init__.py` describes. Each epoch has its own `Mesh` and `Stepper`.
"""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import replace
from math import inf
from typing import Any

from saddlemesh.agents.device.bundle import DeviceBundle, Membership
from saddlemesh.agents.device.channels import MAJORITY, OFF, SCHEDULE, DeviceChannels
from saddlemesh.agents.device.checkpoint import Checkpoint, Checkpointer, Snapshot
from saddlemesh.agents.device.epoch import Epoch, epoch_in, only_epoch
from saddlemesh.agents.device.faults import FaultInjector
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.reports import Host, NodeStatus
from saddlemesh.agents.device.stepper import Stepper
from saddlemesh.transport.clocks.clock import Clock, StoppableClock, sleep, wake
from saddlemesh.transport.consensus.base import FloodResults
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.membership.epoch_wire import EpochWire, epoch_run_id
from saddlemesh.transport.membership.monitor import LinkMonitor
from saddlemesh.transport.membership.view import MeshPart, View, parts_of
from saddlemesh.transport.neighbor.state import Backlog
from saddlemesh.transport.wire.frames import Wire
from saddlemesh.transport.wire.memory import discard

_EARLY_FRAMES = 8  # of each neighbour, that are kept for a period which has not begun


class Actor:
    """One incarnation of a device, which begins at `checkpoint`."""

    def __init__(
        self,
        bundle: DeviceBundle,
        context: NodeContext,
        wires: tuple[Wire, Wire],
        host: Host,
        checkpoint: Checkpoint,
    ) -> None:
        self._bundle = bundle
        self._context = context
        self._host = host
        self._channels = DeviceChannels(bundle, context, wires, checkpoint.duty)
        self._waits = self._channels.waits
        self._checkpointer = Checkpointer(bundle, context, host, self._waits, checkpoint)
        self._stepper: Stepper | None = None  # None while the device is in no epoch
        self._compute_s = bundle.compute_s
        self._faults = FaultInjector(
            bundle,
            self._channels,
            context.clock,
            checkpoint.fault_ends,
            self._crash,
            self._set_compute_time,
            self._invite,
        )

        self._monitor: LinkMonitor | None = None  # None while the device is off
        self._task: asyncio.Task[None] | None = None  # the stepper's, if the members can change
        self._epoch_clocks: list[StoppableClock] = []
        self._changed: asyncio.Future[None] | None = None  # done once the epoch must end
        self._unreached: tuple[int, ...] = ()  # the devices outside a part that is too small
        self._first_activity = 0  # of the epoch
        self._most_setup_activity = 0  # of any epoch since the last iteration
        if bundle.has_epochs:
            self._channels.neighbor_wire.listen(discard)
        else:
            neighbor_clock = self._channels.idle_clock or context.clock
            self._open(only_epoch(bundle), context, neighbor_clock, self._channels.neighbor_wire)

    def run(self) -> Coroutine[Any, Any, None]:
        """With only one epoch this ends after the last iteration, and otherwise never."""
        if self._bundle.has_epochs:
            return self._run_epochs()
        assert self._stepper
        return self._stepper.run()

    def stop(self) -> None:
        """Stop the current epoch's task and timers."""
        for clock in self._epoch_clocks:
            clock.stop()
        if self._task:
            self._task.cancel()

    def node_status(self) -> NodeStatus:
        """The device's counters as of now, and what it is waiting for."""
        self._checkpointer.update_counters()
        awaited = self._stepper.mesh.awaited() if self._stepper else self._unreached
        return NodeStatus(self._context.counters, self._activity(), self._waits.channel, awaited)

    @property
    def _view(self) -> View:
        return self._monitor.view if self._monitor else ()

    async def _run_epochs(self) -> None:
        bundle = self._bundle
        membership = bundle.membership
        joins_at_s = membership.joins_at_s if membership else 0.0
        await self._stay_off(max(joins_at_s, self._checkpointer.saved.wake_at))
        on_beacon: Callable[[bytes], None] = discard
        if membership:
            first_beacons = await self._first_beacons(membership)
            self._monitor = self._new_monitor(membership)
            on_beacon = self._monitor.on_frame
            for frame in first_beacons:
                on_beacon(frame)
        most_early = _EARLY_FRAMES * len(bundle.place.neighbors) * bundle.config.periodic
        wire = EpochWire(self._channels.neighbor_wire, self._context.run, on_beacon, most_early)
        while True:
            self._changed = asyncio.get_running_loop().create_future()
            await self._run_epoch(wire)

    async def _stay_off(self, until: float) -> None:
        """Only the control channel works meanwhile, so that the node learns when the run ends."""
        clock = self._context.clock
        if until > clock.now():
            self._waits.begin(OFF)
            if until == inf:
                await asyncio.get_running_loop().create_future()
            await sleep(clock, until - clock.now())
            self._waits.end()

    async def _first_beacons(self, membership: Membership) -> list[bytes]:
        """A device that is off makes no iterations, so it joins at a neighbour's first beacon."""
        beacons: list[bytes] = []
        if membership.joins_at_iteration and self._checkpointer.saved.view is None:
            arrived: asyncio.Future[None] = asyncio.get_running_loop().create_future()

            def on_beacon(frame: bytes) -> None:
                beacons.append(frame)
                wake(arrived)

            self._channels.neighbor_wire.listen(on_beacon)
            self._waits.begin(OFF)
            await arrived
            self._waits.end()
        return beacons

    def _new_monitor(self, membership: Membership) -> LinkMonitor:
        saved_view = self._checkpointer.saved.view
        return LinkMonitor(
            self._context,
            membership.settings,
            self._bundle.neighbor,
            self._channels.beacon_links,
            membership.settings.first_view if saved_view is None else saved_view,
            lambda: wake(self._changed),
            self._faults.uninvited(),
            self._channels.idle_clock,
        )

    async def _run_epoch(self, wire: EpochWire) -> None:
        """Begin or resume the view's epoch, or else wait for a view with a majority."""
        part = self._own_part()
        assert part
        assert self._changed
        if part.has_majority:
            self._begin_epoch(epoch_in(self._bundle, self._view, part), wire)
        else:
            self._await_majority(part)
        await self._changed
        self._end_epoch(wire)

    def _own_part(self) -> MeshPart | None:
        """The devices that the view connects this one to. None under `on_loss: stop`."""
        membership = self._bundle.membership
        if membership is None:
            return None
        parts = parts_of(self._view, membership.settings.links, self._bundle.config.devices)
        return next(part for part in parts if self._context.id in part.ranks)

    def _await_majority(self, part: MeshPart) -> None:
        devices = range(self._bundle.config.devices)
        self._unreached = tuple(id for id in devices if id not in part.ranks)
        self._waits.begin(MAJORITY)

    def _begin_epoch(self, epoch: Epoch, wire: EpochWire) -> None:
        context = self._context
        wire.switch_to(epoch.tag)
        clock = StoppableClock(context.clock)
        neighbor_clock = StoppableClock(self._channels.idle_clock or context.clock)
        self._epoch_clocks = [clock, neighbor_clock]
        context = replace(context, run=epoch_run_id(context.run, epoch.tag), clock=clock)
        stepper = self._open(epoch, context, neighbor_clock, wire)
        wire.replay()
        self._first_activity = stepper.mesh.activity()
        self._task = asyncio.get_running_loop().create_task(stepper.run())
        self._task.add_done_callback(self._on_task_done)

    def _end_epoch(self, wire: EpochWire) -> None:
        """Abandon the round, and save the next view with what its epoch starts from."""
        self.stop()
        wire.listen(discard)
        self._channels.radio.detach()
        self._waits.end()
        saved = self._checkpointer.saved
        if stepper := self._stepper:
            if stepper.has_iterated():
                self._most_setup_activity = 0
            snapshot = Snapshot(counts=stepper.mesh.work.counts())
            saved = replace(saved, snapshot=snapshot, carryover=stepper.carryover())
        self._stepper = None
        self._checkpointer.finished_s = None
        view = self._view if self._monitor else None
        saved = replace(saved, view=view, backlog=Backlog(), floods=FloodResults())
        self._checkpointer.save(self._for_next_epoch(saved))

    def _for_next_epoch(self, saved: Checkpoint) -> Checkpoint:
        return saved

    def _open(
        self, epoch: Epoch, context: NodeContext, neighbor_clock: Clock, wire: Wire
    ) -> Stepper:
        bundle = self._bundle
        saved = self._checkpointer.saved
        mesh = Mesh(bundle, epoch, context, self._channels, neighbor_clock, wire, saved)
        if self._compute_s != bundle.compute_s:
            mesh.work.set_compute_time(self._compute_s)
        self._stepper = self._new_stepper(epoch, mesh)
        return self._stepper

    def _new_stepper(self, epoch: Epoch, mesh: Mesh) -> Stepper:
        return Stepper(self._bundle, epoch, mesh, self._host, self._checkpointer, self._faults)

    def _on_task_done(self, task: "asyncio.Task[None]") -> None:
        """Raise the stepper's exception from `run`."""
        error = None if task.cancelled() else task.exception()
        if error and self._changed and not self._changed.done():
            self._changed.set_exception(error)

    def _activity(self) -> int:
        """A number that changes with the device's work.

        Setting up an epoch counts only beyond where earlier attempts got. So a mesh whose view
        changes too often for any iteration is found to have stalled.
        """
        stepper = self._stepper
        if self._waits.channel == SCHEDULE:  # this wait ends by itself, so it is no stall
            return int(1000 * self._context.clock.now())
        if stepper and (stepper.has_iterated() or not self._bundle.membership):
            return stepper.mesh.activity()
        if stepper:
            activity = stepper.mesh.activity() - self._first_activity
            self._most_setup_activity = max(self._most_setup_activity, activity)
        return self._checkpointer.saved.carryover.iteration + self._most_setup_activity

    def _set_compute_time(self, compute_s: float) -> None:
        self._compute_s = compute_s
        if self._stepper:
            self._stepper.mesh.work.set_compute_time(compute_s)

    def _invite(self, neighbor: int) -> None:
        if self._monitor:
            self._monitor.invite(neighbor)

    def _crash(self, until: float) -> None:
        """Only the counters and faults are saved. The work since the last checkpoint is lost."""
        saved = self._checkpointer.saved
        self._checkpointer.save(replace(saved, wake_at=max(until, saved.wake_at)))
        self._host.crash(until)
