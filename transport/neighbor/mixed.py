"""The rounds of `delivery: predict`: predicted ones, and reliable ones for what has no guess.

Both kinds share the links and the wire. A predicted packet is the same for all neighbours and is
addressed to everyone, while a reliable one names its receiver. That tells them apart.
"""

from dataclasses import replace

from saddlemesh.transport.context import NeighborChannel, NodeContext
from saddlemesh.transport.neighbor.predicted import PredictedRounds
from saddlemesh.transport.neighbor.reliable import Backlog, Rounds
from saddlemesh.transport.wire.frames import EVERYONE, RECEIVER, Wire
from saddlemesh.transport.wire.memory import MemoryWire

_TO_EVERYONE = EVERYONE.to_bytes(2, "little")


class MixedRounds(PredictedRounds):
    """Predicted rounds, with separately numbered ones in `reliable`."""

    def __init__(
        self, context: NodeContext, channel: NeighborChannel, wire: Wire, backlog: Backlog
    ) -> None:
        super().__init__(context, channel, wire, backlog)
        self._reliable_inlet = MemoryWire({}, None)
        own = (backlog.reliable or Backlog()).copy()
        self.reliable = Rounds(context, channel, self._reliable_inlet, own, self.links)
        wire.listen(self._dispatch)

    def awaited(self) -> list[int]:
        return self.reliable.awaited()

    def commit(self, round: int) -> None:
        super().commit(round)
        self.reliable.commit(self.reliable.round)

    def release(self, round: int) -> None:
        """A step ends both kinds of round, so a checkpoint covers all reliable ones so far."""
        self.reliable.release(self.reliable.round)

    def backlog(self) -> Backlog:
        return replace(super().backlog(), reliable=self.reliable.backlog())

    def _dispatch(self, frame: bytes) -> None:
        if frame[RECEIVER] == _TO_EVERYONE:
            self._receive(frame)
        else:
            self._reliable_inlet.receive(frame)
