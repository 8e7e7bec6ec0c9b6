"""A device of a mesh that stays up. Each period's order begins an epoch, as a new view does.

An epoch's frames carry its period in their tag, so none reaches another period. At a deadline the
devices have made different numbers of iterations. Each link's owner therefore sends its multiplier
as the next epoch begins, as `algorithms/link_exchange.py` describes.
"""

from dataclasses import replace

from saddlemesh.agents.device.actor import Actor
from saddlemesh.agents.device.bundle import DeviceBundle, solve_time_s
from saddlemesh.agents.device.channels import IDLE
from saddlemesh.agents.device.checkpoint import Carryover, Checkpoint, Snapshot
from saddlemesh.agents.device.epoch import Epoch, period_epoch, with_order
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.period_stepper import PeriodPlanning, PeriodStepper
from saddlemesh.agents.device.reports import Host, WorkCounts
from saddlemesh.agents.device.stepper import Stepper
from saddlemesh.transport.clocks.clock import sleep, wake
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.membership.epoch_wire import EpochWire
from saddlemesh.transport.wire.frames import Wire

# A device stops this many times as long before a deadline as it has lately taken to answer.
_RESERVE = 2.0
_FORGETTING = 0.95  # of that time, in each period
_MOST_SHARE = 0.25  # of the deadline, so that one long pause leaves later periods time to iterate


class PeriodicActor(Actor):
    """It waits for an order from `receive`, answers it, and waits for the next."""

    def __init__(
        self,
        bundle: DeviceBundle,
        context: NodeContext,
        wires: tuple[Wire, Wire],
        host: Host,
        checkpoint: Checkpoint,
    ) -> None:
        super().__init__(bundle, context, wires, host, checkpoint)
        self._order = checkpoint.order  # the latest; that of the epoch is in the checkpoint
        self._planning: PeriodPlanning | None = None  # None unless the device works on an order
        self._has_answered = False  # in this epoch
        self._ended_period = -1  # the last whose deadline has passed
        self._stop_at_s = 0.0
        self._answering_s = 0.0  # of real computing and lateness, which sim mode does not have

    def receive(self, order: PeriodOrder) -> None:
        """Take an order, which may be a repeated one."""
        self._context.clock.deliver_at(order.begins_at_s, self._on_order, order)

    def _on_order(self, order: PeriodOrder) -> None:
        if self._order is None or order.number > self._order.number:
            self._order = order
            wake(self._changed)

    async def _run_epoch(self, wire: EpochWire) -> None:
        assert self._changed
        order = self._checkpointer.saved.order
        if order is not self._order:  # it came while the device was off, or between two epochs
            wake(self._changed)
        if order is None or order.number == self._ended_period:
            self._waits.begin(IDLE)
        else:
            self._begin_period(order, wire)
        await self._changed
        if order and order is self._order and self._planning and self._is_due(order):
            await self._answer_by_deadline(order)
        self._end_epoch(wire)
        self._planning = None

    def _begin_period(self, order: PeriodOrder, wire: EpochWire) -> None:
        clock = self._context.clock
        began_s = clock.now()
        bundle = with_order(self._bundle, order)
        part = self._own_part()
        epoch = period_epoch(bundle, order, self._view, part)
        self._planning = PeriodPlanning(bundle, order, epoch, self._checkpointer.saved.carryover)
        self._has_answered = False
        self._faults.on_iteration(order.earlier_iterations)
        if part is None or part.has_majority:
            self._begin_epoch(epoch, wire)
        elif order.deadline_s is None:
            self._answer()
        else:
            self._await_majority(part)
        if order.deadline_s is not None:
            if self._ended_period < 0:  # the time of this solve shows how long one takes
                self._planning.response  # noqa: B018
                self._answering_s = min(clock.now() - began_s, _MOST_SHARE * order.deadline_s)
            self._stop_at_s = max(order.ends_at_s - self._reserve_s(), clock.now())
            clock.deliver_at(self._stop_at_s, self._on_stop_due, self._planning)

    def _reserve_s(self) -> float:
        """How long before a deadline the device must stop."""
        real_s = self._context.clock.resolution_s + _RESERVE * self._answering_s
        return real_s + self._solve_s()

    def _solve_s(self) -> float:
        return solve_time_s(self._bundle.solve_s, self._bundle.compute_s, self._compute_s)

    def _on_stop_due(self, planning: PeriodPlanning) -> None:
        if planning is self._planning:
            self._ended_period = planning.order.number
            wake(self._changed)

    def _is_due(self, order: PeriodOrder) -> bool:
        return order.number == self._ended_period and not self._has_answered

    async def _answer_by_deadline(self, order: PeriodOrder) -> None:
        assert order.deadline_s is not None
        clock = self._context.clock
        self.stop()
        self._waits.end()
        if solve_s := self._solve_s():
            await sleep(clock, solve_s)
        self._answer()
        took_s = min(clock.now() - self._stop_at_s - solve_s, _MOST_SHARE * order.deadline_s)
        self._answering_s = max(_FORGETTING * self._answering_s, took_s)

    def _answer(self) -> None:
        assert self._planning
        stepper = self._stepper
        latest = stepper.latest if isinstance(stepper, PeriodStepper) else Snapshot()
        counts = stepper.mesh.work.counts() if stepper else ()
        sample = self._planning.answer(latest.progress, WorkCounts(*counts))
        self._has_answered = True
        self._waits.end()
        self._waits.begin(IDLE)
        self._host.report(replace(sample, seconds=self._context.clock.now()))

    def _new_stepper(self, epoch: Epoch, mesh: Mesh) -> Stepper:
        assert self._planning
        arguments = (self._host, self._checkpointer, self._faults, self._answer)
        return PeriodStepper(self._planning, mesh, *arguments)

    def _for_next_epoch(self, saved: Checkpoint) -> Checkpoint:
        order = self._order
        if order is None or order is saved.order:
            return saved
        is_cold = saved.order is None or saved.order.number < order.first_number
        carryover = Carryover() if is_cold else saved.carryover
        return replace(saved, order=order, snapshot=Snapshot(), carryover=carryover)


def new_actor(
    bundle: DeviceBundle,
    context: NodeContext,
    wires: tuple[Wire, Wire],
    host: Host,
    checkpoint: Checkpoint,
) -> Actor:
    """The actor that the bundle needs."""
    actor_class = PeriodicActor if bundle.config.periodic else Actor
    return actor_class(bundle, context, wires, host, checkpoint)
