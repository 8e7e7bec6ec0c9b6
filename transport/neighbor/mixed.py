"""The rounds of `delivery: predict`: predicted ones, and reliable ones for what has no guess.

Both kinds share the links and the wire. A predicted packet is addressed to everyone, while a
reliable one names its receiver. That tells them apart.
"""

from dataclasses import replace

from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.backlog import Backlog
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.predicted import PredictedRounds
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.wire.frames import EVERYONE, RECEIVER, Wire
from saddlemesh.transport.wire.memory import MemoryWire

_TO_EVERYONE = EVERYONE.to_bytes(2, "little")


class MixedRounds(PredictedRounds):
    """Predicted rounds, with separately numbered ones in `reliable`."""

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link] | None = None,
    ) -> None:
        self._reliable_wire = MemoryWire({}, None)
        super().__init__(context, channel, wire, backlog, links)
        reliable_backlog = (backlog.reliable or Backlog()).copy()
        self.reliable = Rounds(context, channel, self._reliable_wire, reliable_backlog, self.links)

    def commit(self, round: int) -> None:
        super().commit(round)
        self.reliable.commit(self.reliable.round)

    def release(self, round: int) -> None:
        """A step ends both kinds of round, so a checkpoint covers all reliable ones so far."""
        self.reliable.release(self.reliable.round)

    def backlog(self) -> Backlog:
        return replace(super().backlog(), reliable=self.reliable.backlog())

    def _on_frame(self, frame: bytes) -> None:
        if frame[RECEIVER] == _TO_EVERYONE:
            super()._on_frame(frame)
        else:
            self._reliable_wire.receive(frame)
