"""Reliable rounds whose packets carry the log, and which can go back to an earlier round."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import TypeVar

from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.consensus.base import RollbackError
from saddlemesh.transport.consensus.speculative.log import (
    NO_DIFFERENCE,
    BacktrackLog,
    LogEntry,
    pack_tail,
    unpack_tail,
)
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.packet import ACK_GAP, ACK_ONLY
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.neighbor.state import Backlog, Payload, Peer
from saddlemesh.transport.purposes import ITERATION_LABEL, Label
from saddlemesh.transport.wire.frames import Wire

_T = TypeVar("_T")


class SpeculativeRounds(Rounds):
    """The calls that act on a round raise RollbackError once a used round has changed."""

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link],
    ) -> None:
        self.log = BacktrackLog(backlog.log)
        self.settled = backlog.round  # the log is final below this, here and at every neighbour
        self._last_used = backlog.round - 1  # the last round whose count or payloads were used
        self._rollback_to: int | None = None
        self._collected: dict[int, bytes] = {}  # by round, until committed: a rollback reuses them
        super().__init__(context, channel, wire, backlog, links)
        self._last_logged = self.log.last_round

    def use_round(self) -> int:
        """The current round, which the device is about to act on."""
        if self._rollback_to is not None:
            raise RollbackError(self._rollback_to)
        self._last_used = self.round
        return self.round

    def offer(
        self, payload: Payload, label: Label = ITERATION_LABEL
    ) -> "asyncio.Future[None] | None":
        if self.use_round() < self._offered:  # a repeated step, in a round that did not change
            return self._waiter_for_round()
        return Rounds.offer(self, payload, label)

    def collect(self) -> bytes:
        round = self.use_round()
        if round in self._collected:
            self.round += 1
        else:
            self._collected[round] = Rounds.collect(self)
        return self._collected[round]

    def hear_first(self, indices: Sequence[int]) -> "asyncio.Future[None] | None":
        self.use_round()
        return Rounds.hear_first(self, indices)

    def peek(self) -> bytes:
        return self._collected.get(self.round) or Rounds.peek(self)

    def commit(self, round: int) -> None:
        for final in range(self._committed, round):
            del self._collected[final]
        Rounds.commit(self, round)

    def backlog(self) -> Backlog:
        return replace(super().backlog(), log=list(self.log.entries))

    def rewind(self, round: int) -> None:
        """After a RollbackError, go on from this earlier round."""
        self.round = round
        self._last_used = round - 1
        self._rollback_to = None
        self._waiter = None
        self._heard_first = []

    def write_count(self, count: int) -> None:
        """Put this device's own count into the log, at the current round."""
        self.log.merge(self.round, [(self.round, count)])
        self._discard_from(self.round)

    def on_log(self, base: int, tail: list[LogEntry]) -> int:
        """Take in another device's log. Returns the round below which it now agrees with ours."""
        first_difference, adopted = self.log.merge(base, tail)
        if not adopted:
            return first_difference
        self._discard_from(first_difference)
        if first_difference <= self._last_used:
            self._request_rollback(first_difference)
        return NO_DIFFERENCE

    def _request_rollback(self, round: int) -> None:
        if self._rollback_to is None or round < self._rollback_to:
            self._rollback_to = round
        wake(self._waiter)

    def _discard_from(self, first: int) -> None:
        """Forget all that was sent or received from round `first` on, since the log has changed."""
        self._last_logged = self.log.last_round
        self._offered = min(self._offered, first)
        self._collected = _before(first, self._collected)
        for peer in self._peers:
            for _ in range(min(peer.received - first, len(peer.inbox))):
                peer.inbox.pop()
            peer.received = min(peer.received, first)
            peer.out_of_order = _before(first, peer.out_of_order)
            peer.lost_at = _before(first, peer.lost_at)
            peer.acked = min(peer.acked, first)
            peer.next_round = min(peer.next_round, first)
            peer.first_unsent = min(peer.first_unsent, first)

    def _valid_under_log(
        self, peer: Peer, round: int, ack: int, frame: bytes, now: float
    ) -> tuple[int, int, bytes] | None:
        try:
            base, tail, payload = unpack_tail(frame)
        except ValueError:
            self._framer.reject_body()
            return None
        agreed = self.on_log(base, tail)
        if max(agreed, peer.received) <= round < ACK_GAP:
            # The payload rests on an older log. Our answer carries the newer.
            round = ACK_ONLY
            if peer.ack_at == inf:
                self._schedule_ack(peer, now + peer.ack_delay_s)
        return round, min(ack, agreed), payload

    def _packed_log(self, round: int) -> bytes:
        base = self.settled if self.settled < round else round
        return pack_tail(base, self.log.tail(base) if self._last_logged >= base else [])


def _before(first: int, by_round: dict[int, _T]) -> dict[int, _T]:
    return {round: value for round, value in by_round.items() if round < first}
