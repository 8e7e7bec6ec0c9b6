"""Reliable rounds: a device sends a payload to each neighbour, and gets one from each.

A payload is resent until it is acknowledged. Acknowledgements are cumulative and travel in every
packet, so the next round's payload usually is the acknowledgement. A payload is kept until the
neighbour has a checkpoint past it, so that the neighbour can ask again after a crash.

    Event                                Handler
    the device has a payload             offer
    a frame arrives                      _on_frame, which calls the next five if need be
      it shows a restart                 _on_other_prefix, and then _on_incarnation
      it acknowledges more               _on_new_ack
      it acknowledges no more            _on_no_progress
      it has a payload                   _on_payload
      it reports a gap                   _on_gap
    no acknowledgement came in time      _on_resend_timeout, in sender.py
    an acknowledgement is overdue        _on_ack_timeout, in sender.py

Handlers of arriving frames set timers but send nothing, so a wire may deliver from within `send`.
"""

import asyncio
import struct
from collections import deque
from collections.abc import Sequence
from math import inf

from zlib_ng.zlib_ng import crc32

from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.packet import (
    ACK_GAP,
    ACK_REQUEST,
    EMPTY,
    PAYLOAD,
    pack_prefix,
    unpack_header,
    unpack_prefix,
)
from saddlemesh.transport.neighbor.sender import WINDOW, RoundSender
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.neighbor.state import Backlog, Payload, Peer
from saddlemesh.transport.purposes import ITERATION_LABEL, Label
from saddlemesh.transport.wire.frames import CRC_RESIDUE, Wire

_DISCARD_EVERY = 8  # rounds between looks for payloads that no neighbour needs
_take_oldest = deque[bytes].popleft


class Rounds(RoundSender):
    """One device's end of the neighbour channel. A round is `offer`, a wait, and `collect`.

    It sends on `links`, and receives from `wire`.
    """

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link],
    ) -> None:
        super().__init__(context, channel, backlog, links)
        self._loop = asyncio.get_running_loop()
        self._peers_by_prefix = {self._prefix_from(peer): peer for peer in self._peers}
        self._inboxes = [peer.inbox for peer in self._peers]

        self.round = backlog.round
        self._committed = backlog.round  # a checkpoint taken now would resume here
        self._next_discard = 0
        self._last_logged = -1  # the last round with an entry in the log of `speculative`
        self._waiter: asyncio.Future[None] | None = None
        self._missing = 0  # payloads that the waiter waits for
        self._heard_first: list[Peer] = []  # while `hear_first` waits
        wire.listen(self._on_frame)

    # What the device calls

    def offer(
        self, payload: Payload, label: Label = ITERATION_LABEL
    ) -> "asyncio.Future[None] | None":
        """Send this round's payload. Returns what to await before `collect`, if anything."""
        self._send_next(self.round, payload, label)
        return self._waiter_for_round()

    def collect(self) -> bytes:
        """The neighbours' payloads, joined in id order. This ends the round."""
        self._waiter = None
        self.round += 1
        return b"".join(map(_take_oldest, self._inboxes))

    def hear_first(self, indices: Sequence[int]) -> "asyncio.Future[None] | None":
        """Before `offer`, wait for the neighbours with these indices. Call it until it is None."""
        self._heard_first = [self._peers[index] for index in indices]
        if all(peer.received > self.round for peer in self._heard_first):
            self._heard_first = []
            return None
        self._missing = 1
        self._waiter = asyncio.Future(loop=self._loop)
        return self._waiter

    def peek(self) -> bytes:
        """What `collect` would return, with an empty payload for each that has not arrived."""
        return b"".join([inbox[0] if inbox else EMPTY for inbox in self._inboxes])

    def awaited(self) -> list[int]:
        """The neighbours whose payloads the device is waiting for."""
        peers = self._heard_first or self._peers
        return [peer.id for peer in peers if self._waiter and peer.received <= self.round]

    def commit(self, round: int) -> None:
        """Note that the device's work below `round` is final."""
        self._committed = round
        if round >= self._next_discard:
            self._next_discard = round + _DISCARD_EVERY
            needed = min([round, *[peer.checkpointed for peer in self._peers]])
            while self._oldest < needed:
                del self._outbox[self._oldest]
                self._labels.pop(self._oldest, None)
                self._oldest += 1

    def release(self, round: int) -> None:
        """Tell the neighbours that no restart will go below `round`."""
        self._checkpointed = round

    def backlog(self) -> Backlog:
        """What a checkpoint at the last commit must keep."""
        outbox = {round: sent for round, sent in self._outbox.items() if round < self._committed}
        return Backlog(self._committed, outbox)

    def _waiter_for_round(self) -> "asyncio.Future[None] | None":
        round = self.round
        missing = 0
        for peer in self._peers:
            if peer.received <= round:
                missing += 1
        if not missing:
            return None
        self._missing = missing
        self._waiter = asyncio.Future(loop=self._loop)
        return self._waiter

    # Arriving frames

    def _on_frame(self, frame: bytes) -> None:
        """Check the frame as `Framer.sender` would, in one pass with the packet's header."""
        try:
            prefix, round, ack, checkpointed, sent_at, echo, base, entries = unpack_header(frame)
        except struct.error:
            self._framer.reject_frame(frame)
            return
        if crc32(frame) != CRC_RESIDUE:
            self._framer.reject_frame(frame)
            return
        try:
            peer = self._peers_by_prefix[prefix]
        except KeyError:
            self._on_other_prefix(frame, prefix, checkpointed)
            return
        peer.traffic.delivered += 1

        now = self._clock.now()
        peer.timeouts = 0
        peer.clock_offset_s = sent_at - now
        if round & 3 == 3 and 0.0 <= now - echo < 1e9:  # sample every fourth round
            peer.on_rtt_sample(now - echo)
        if checkpointed > peer.checkpointed:
            peer.checkpointed = checkpointed
        if entries or base <= self._last_logged:  # of the sender's log
            if not (valid := self._valid_under_log(peer, round, ack, frame, now)):
                return
            round, ack, payload = valid
        else:
            payload = frame[PAYLOAD]

        if ack > peer.acked:
            self._on_new_ack(peer, ack, now)
        elif peer.postponed_from < inf:
            self._on_no_progress(peer, now)
        if round < ACK_GAP:
            self._on_payload(peer, round, payload, now)
        elif round == ACK_REQUEST:
            self._schedule_ack(peer, now)
        elif round == ACK_GAP:
            self._on_gap(peer, ack, now)

    def _valid_under_log(
        self, peer: Peer, round: int, ack: int, frame: bytes, now: float
    ) -> tuple[int, int, bytes] | None:
        """The round, acknowledgement and payload that count, if either log has recent entries.

        It is None for a malformed packet. These rounds keep no log, so theirs may have none.
        """
        self._framer.reject_body()
        return None

    def _prefix_from(self, peer: Peer) -> bytes:
        return pack_prefix(self._framer.header_from(peer.id), peer.incarnation, self._incarnation)

    def _on_other_prefix(self, frame: bytes, prefix: bytes, checkpointed: int) -> None:
        """The frame is not from a neighbour, or it names other incarnations than those known."""
        header, incarnation, _ = unpack_prefix(prefix)
        senders = [peer for peer in self._peers if header == self._framer.header_from(peer.id)]
        if not senders:
            self._framer.reject_frame(frame)
            return
        (peer,) = senders
        self._on_incarnation(peer, incarnation, checkpointed)
        if prefix in self._peers_by_prefix:
            self._on_frame(frame)
        else:  # its round numbers refer to a state that a crash has lost
            peer.traffic.delivered += 1

    def _on_incarnation(self, peer: Peer, incarnation: int, checkpointed: int) -> None:
        """The peer has restarted, or does not know yet that this device has."""
        if incarnation < peer.incarnation:
            return  # sent before its last crash
        if incarnation > peer.incarnation:
            del self._peers_by_prefix[self._prefix_from(peer)]
            peer.incarnation = incarnation
            peer.prefix = self._prefix_to(peer.id, incarnation)
            self._peers_by_prefix[self._prefix_from(peer)] = peer
            peer.timeouts = 0
            peer.acked = max(checkpointed, self._oldest)
            peer.next_round = peer.acked
            self._schedule_resend(peer, self._clock.now())
        self._schedule_ack(peer, self._clock.now())  # it carries both incarnation numbers

    def _on_new_ack(self, peer: Peer, ack: int, now: float) -> None:
        peer.acked = ack
        peer.postponed_from = inf
        if ack >= self._offered:  # nothing is outstanding
            peer.next_round = ack
            peer.resend_at = inf
        elif ack < peer.next_round:  # later payloads are still in flight
            self._await_ack(peer, peer.last_sent_at)
        else:  # nothing is in flight, but more is waiting to be sent
            peer.next_round = ack
            self._schedule_resend(peer, now)

    def _on_no_progress(self, peer: Peer, now: float) -> None:
        """The peer still lacks the oldest payload, so that is resent at its own deadline."""
        self._schedule_resend(peer, min(peer.resend_at, max(now, peer.postponed_from)))
        peer.lacking = peer.acked
        peer.postponed_from = inf

    def _on_gap(self, peer: Peer, lost: int, now: float) -> None:
        """Resend the lost payload without waiting for its deadline, but only the first time."""
        if lost == peer.acked < peer.next_round and lost != peer.resent_alone:
            peer.lacking = lost
            self._schedule_resend(peer, now)

    def _on_payload(self, peer: Peer, round: int, payload: bytes, now: float) -> None:
        if round == peer.received:
            peer.inbox.append(payload)
            peer.received = round + 1
            if peer.out_of_order:
                peer.accept_out_of_order()
            if round == self.round:
                self._missing -= 1
                if not self._missing:
                    wake(self._waiter)
            elif round > self.round + WINDOW // 2:
                self._schedule_ack(peer, now)  # after a crash: the sender's window is nearly full
        elif round < peer.received:  # a resend, so our acknowledgement was lost
            self._schedule_ack(peer, now)
        elif round < peer.received + 2 * WINDOW:
            peer.out_of_order[round] = payload
            self._schedule_ack(peer, min(peer.ack_at, now + peer.overtaking_s))  # to report the gap
        if peer.ack_at == inf:
            self._schedule_ack(peer, now + peer.ack_delay_s)
