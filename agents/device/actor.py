"""One device, in any mode, from its start to its next crash.

Under `on_loss: stop` it has one epoch. Otherwise it begins a new one whenever its view changes, as
`transport/membership/__init__.py` describes. Each epoch has its own `Mesh` and `Stepper`.
"""

import asyncio
from collections.abc import Coroutine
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
from saddlemesh.transport.membership.view import View, parts_of, tag_of
from saddlemesh.transport.neighbor.state import Backlog
from saddlemesh.transport.wire.frames import Wire
from saddlemesh.transport.wire.memory import discard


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
        self._view_changed: asyncio.Future[None] | None = None
        self._unreached: tuple[int, ...] = ()  # the devices outside a part that is too small
        self._first_activity = 0  # of the epoch
        self._most_setup_activity = 0  # of any epoch since the last iteration
        if bundle.membership:
            self._channels.neighbor_wire.listen(discard)
        else:
            neighbor_clock = self._channels.idle_clock or context.clock
            self._open(only_epoch(bundle), context, neighbor_clock, self._channels.neighbor_wire)

    def run(self) -> Coroutine[Any, Any, None]:
        """Under `on_loss: stop` this ends after the last iteration, and otherwise never."""
        if membership := self._bundle.membership:
            return self._run_epochs(membership)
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

    async def _run_epochs(self, membership: Membership) -> None:
        await self._stay_off(max(membership.joins_at_s, self._checkpointer.saved.wake_at))
        await self._follow_views(membership, await self._first_beacons(membership))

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

    async def _follow_views(self, membership: Membership, first_beacons: list[bytes]) -> None:
        saved_view = self._checkpointer.saved.view
        monitor = self._monitor = LinkMonitor(
            self._context,
            membership.settings,
            self._bundle.neighbor,
            self._channels.beacon_links,
            membership.settings.first_view if saved_view is None else saved_view,
            lambda: wake(self._view_changed),
            self._faults.uninvited(),
            self._channels.idle_clock,
        )
        wire = EpochWire(self._channels.neighbor_wire, self._context.run, monitor.on_frame)
        for frame in first_beacons:
            monitor.on_frame(frame)
        while True:
            self._view_changed = asyncio.get_running_loop().create_future()
            self._begin_epoch(membership, monitor.view, wire)
            await self._view_changed
            self._end_epoch(monitor.view)

    def _begin_epoch(self, membership: Membership, view: View, wire: EpochWire) -> None:
        """Begin or resume the view's epoch, or else wait for a view with a majority."""
        context = self._context
        devices = self._bundle.config.devices
        tag = tag_of(view)
        wire.switch_to(tag)
        parts = parts_of(view, membership.settings.links, devices)
        part = next(part for part in parts if context.id in part.ranks)
        if not part.has_majority:
            self._unreached = tuple(id for id in range(devices) if id not in part.ranks)
            self._waits.begin(MAJORITY)
            return
        clock = StoppableClock(context.clock)
        neighbor_clock = StoppableClock(self._channels.idle_clock or context.clock)
        self._epoch_clocks = [clock, neighbor_clock]
        context = replace(context, run=epoch_run_id(context.run, tag), clock=clock)
        stepper = self._open(epoch_in(self._bundle, view, part), context, neighbor_clock, wire)
        self._first_activity = stepper.mesh.activity()
        self._task = asyncio.get_running_loop().create_task(stepper.run())
        self._task.add_done_callback(self._on_task_done)

    def _end_epoch(self, next_view: View) -> None:
        """Abandon the round, and save the next view with what its epoch starts from."""
        self.stop()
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
        self._checkpointer.save(
            replace(saved, view=next_view, backlog=Backlog(), floods=FloodResults())
        )

    def _open(
        self, epoch: Epoch, context: NodeContext, neighbor_clock: Clock, wire: Wire
    ) -> Stepper:
        bundle = self._bundle
        saved = self._checkpointer.saved
        mesh = Mesh(bundle, epoch, context, self._channels, neighbor_clock, wire, saved)
        if self._compute_s != bundle.compute_s:
            mesh.work.set_compute_time(self._compute_s)
        self._stepper = Stepper(bundle, epoch, mesh, self._host, self._checkpointer, self._faults)
        return self._stepper

    def _on_task_done(self, task: "asyncio.Task[None]") -> None:
        """Raise the stepper's exception from `run`."""
        error = None if task.cancelled() else task.exception()
        if error and self._view_changed and not self._view_changed.done():
            self._view_changed.set_exception(error)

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
