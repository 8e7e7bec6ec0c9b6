"""Rounds under `delivery: predict`: nothing is resent, and a round ends at its deadline.

What has no guess still goes in reliable rounds, on the same links and wire. A predicted packet is
addressed to everyone, while a reliable one names its receiver. That tells them apart.
"""

import asyncio
import struct
from collections.abc import Callable, Iterable
from dataclasses import replace

from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.neighbor.sender import WINDOW
from saddlemesh.transport.neighbor.settings import Impairments, NeighborChannel
from saddlemesh.transport.neighbor.state import Backlog, Payload
from saddlemesh.transport.purposes import ITERATION_LABEL, Label
from saddlemesh.transport.wire import frames
from saddlemesh.transport.wire.frames import FrameKind, Framer, Wire
from saddlemesh.transport.wire.memory import MemoryWire

_ROUND = struct.Struct("<I")  # a packet is its round, then its payload
_HEADER_BYTES = frames.BODY + _ROUND.size + frames.CRC_SIZE
_TO_EVERYONE = frames.EVERYONE.to_bytes(2, "little")


class PredictedRounds:
    """Used as `reliable.Rounds` is, except that `collect` needs a guess."""

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link],
    ) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._channel = channel
        self._framer = Framer(
            FrameKind.ROUND, context.run, context.id, channel.outgoing, context.counters
        )
        self._links = links
        self.round = backlog.round
        self._committed = backlog.round
        self._last_heard = dict.fromkeys(self._links, self.round - 1)  # a round, by neighbour
        self._inbox: dict[int, dict[int, bytes]] = {}  # by round, then by neighbour
        self._waiter: asyncio.Future[None] | None = None
        wire.listen(self._on_frame)

    def offer(
        self, payload: Payload, label: Label = ITERATION_LABEL
    ) -> "asyncio.Future[None] | None":
        """Send this round's payload once. Returns what to await before `collect`, if anything."""
        longest = size = 0
        frame = self._frame(payload) if isinstance(payload, bytes) else b""
        for id, link in self._links.items():
            if not isinstance(payload, bytes):
                frame = self._frame(payload[id])
            delay_s = link.send(frame, len(frame), label, _HEADER_BYTES)
            if delay_s:  # it is awaited at most until the earliest deadline that its receiver has
                deadline_s = self._deadline_s(len(frame), [self._channel.outgoing[id]])
                link.traffic.transit_s += min(delay_s, deadline_s)
            longest = max(longest, len(frame))
            size += len(frame)
        packets = len(self._links)
        self._counters.count_sent(label.purpose, packets, size, packets * _HEADER_BYTES)
        if len(self._inbox.get(self.round, ())) == len(self._links):
            return None
        self._waiter = asyncio.get_running_loop().create_future()
        deadline_s = self._deadline_s(longest, self._channel.incoming.values())
        self._clock.call_at(self._clock.now() + deadline_s, wake, self._waiter)
        return self._waiter

    def collect(self, guess: Callable[[], list[bytes]]) -> bytes:
        """The neighbours' payloads, joined in id order. Late ones are taken from `guess()`."""
        payloads = self._inbox.pop(self.round, {})
        self._last_heard.update(dict.fromkeys(payloads, self.round))
        if missing := len(self._links) - len(payloads):
            self._counters.guessed += missing
            payloads = dict(zip(self._links, guess(), strict=True)) | payloads
        self.round += 1
        self._waiter = None
        return b"".join([payloads[id] for id in self._links])

    def guessed_rounds(self) -> int:
        """The most rounds in a row, up to now, for which one neighbour's payload was guessed."""
        last_round = self.round - 1
        return last_round - min(self._last_heard.values(), default=last_round)

    def commit(self, round: int) -> None:
        """Note that the device's work below `round` is final."""
        self._committed = round

    def backlog(self) -> Backlog:
        """What a checkpoint at the last commit must keep."""
        return Backlog(self._committed)

    def _frame(self, payload: bytes) -> bytes:
        return self._framer.pack(frames.EVERYONE, _ROUND.pack(self.round) + payload)

    def _deadline_s(self, size: int, incoming: Iterable[Impairments]) -> float:
        if self._channel.deadline_s is not None:
            return self._channel.deadline_s
        slowest_s = max(link.transit_s(size) for link in incoming)
        return 2 * slowest_s + 2 * self._clock.resolution_s  # a neighbour may start a hop later

    def _on_frame(self, frame: bytes) -> None:
        sender = self._framer.sender(frame)
        if sender is None:
            return
        if len(frame) < _HEADER_BYTES:
            self._framer.reject_body()
            return
        self._links[sender].traffic.delivered += 1
        (round,) = _ROUND.unpack_from(frame, frames.BODY)
        if self.round <= round < self.round + WINDOW:
            payloads = self._inbox.setdefault(round, {})
            payloads[sender] = frame[frames.BODY + _ROUND.size : -frames.CRC_SIZE]
            if round == self.round and len(payloads) == len(self._links):
                wake(self._waiter)


class MixedRounds(PredictedRounds):
    """Predicted rounds, with separately numbered ones in `reliable`."""

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link],
    ) -> None:
        self._reliable_wire = MemoryWire({}, None)
        super().__init__(context, channel, wire, backlog, links)
        reliable_backlog = (backlog.reliable or Backlog()).copy()
        self.reliable = Rounds(context, channel, self._reliable_wire, reliable_backlog, links)

    def commit(self, round: int) -> None:
        super().commit(round)
        self.reliable.commit(self.reliable.round)

    def release(self, round: int) -> None:
        """A step ends both kinds of round, so a checkpoint covers all reliable ones so far."""
        self.reliable.release(self.reliable.round)

    def backlog(self) -> Backlog:
        return replace(super().backlog(), reliable=self.reliable.backlog())

    def _on_frame(self, frame: bytes) -> None:
        if frame[frames.RECEIVER] == _TO_EVERYONE:
            super()._on_frame(frame)
        else:
            self._reliable_wire.receive(frame)
