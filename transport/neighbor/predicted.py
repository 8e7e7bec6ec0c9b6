"""Rounds under `delivery: predict`: nothing is resent, and a round ends at its deadline."""

import asyncio
import struct
from collections.abc import Callable

from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.context import NeighborChannel, NodeContext
from saddlemesh.transport.counters import Traffic
from saddlemesh.transport.neighbor.reliable import WINDOW, Backlog
from saddlemesh.transport.wire.frames import BODY, EVERYONE, FrameKind, Framer, Wire

_ROUND = struct.Struct("<I")


class PredictedRounds:
    def __init__(
        self, context: NodeContext, channel: NeighborChannel, wire: Wire, backlog: Backlog
    ) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._channel = channel
        self._framer = Framer(
            FrameKind.ROUND, context.run, context.id, channel.outgoing, context.counters
        )
        self.round = self._kept = backlog.round
        self.links = {
            id: context.link(
                "neighbor",
                (context.id, id),
                spec,
                wire.send,
                context.counters.neighbor.setdefault(id, Traffic()),
            )
            for id, spec in channel.outgoing.items()
        }
        self._heard = dict.fromkeys(self.links, self.round - 1)
        self._inbox: dict[int, dict[int, bytes]] = {}
        self._waiter: asyncio.Future[None] | None = None
        wire.listen(self._receive)

    def awaited(self) -> list[int]:
        return []

    def unheard(self) -> int:
        return self.round - 1 - min(self._heard.values(), default=self.round - 1)

    def offer(self, payload: bytes) -> "asyncio.Future[None] | None":
        frame = self._framer.pack(EVERYONE, _ROUND.pack(self.round) + payload)
        for link in self.links.values():
            link.send(frame, len(frame))
        if len(self._inbox.get(self.round, ())) == len(self.links):
            return None
        wait_s = self._channel.deadline_s
        if wait_s is None:
            slowest = max(spec.transit_s(len(frame)) for spec in self._channel.incoming.values())
            wait_s = 2 * slowest + 2 * self._clock.grain_s  # a neighbour may start a hop later
        self._waiter = asyncio.get_running_loop().create_future()
        self._clock.call_at(self._clock.now() + wait_s, wake, self._waiter)
        return self._waiter

    def collect(self, guess: Callable[[], list[bytes]]) -> bytes:
        """The neighbours' payloads, joined in id order. `guess` stands in for any that are late."""
        heard = self._inbox.pop(self.round, {})
        self._heard.update(dict.fromkeys(heard, self.round))
        if missing := len(self.links) - len(heard):
            self._counters.guessed += missing
            heard = dict(zip(self.links, guess(), strict=True)) | heard
        self.round = self.round + 1
        self._waiter = None
        return b"".join([heard[id] for id in self.links])

    def commit(self, round: int) -> None:
        self._kept = round

    def backlog(self) -> Backlog:
        return Backlog(self._kept)

    def _receive(self, frame: bytes) -> None:
        if (sender := self._framer.sender(frame)) is None:
            return
        if len(frame) < BODY + _ROUND.size + 4:
            self._framer.reject()
            return
        self.links[sender].traffic.delivered += 1
        (round,) = _ROUND.unpack_from(frame, BODY)
        if self.round <= round < self.round + WINDOW:
            heard = self._inbox.setdefault(round, {})
            heard[sender] = frame[BODY + _ROUND.size : -4]
            if round == self.round and len(heard) == len(self.links):
                wake(self._waiter)
