"""Reliable rounds: a device sends a payload to each neighbour, and gets one from each.

A payload is resent until it is acknowledged. Acknowledgements are cumulative and travel in every
packet, so the next round's payload usually is the acknowledgement. A payload is kept until the
neighbour has a checkpoint past it, so that the neighbour can ask again after a crash.

    Event                              Handler
    the device has a payload           offer
    a frame arrives                    _on_frame, which calls the next five
      it shows a restart               _on_incarnation
      it acknowledges more             _on_ack
      it acknowledges no more          _on_no_progress
      it reports a gap                 _on_gap
      it carries a payload             _on_payload
    no acknowledgement came in time    _on_resend_timeout
    an acknowledgement is overdue      _on_ack_timeout

Handlers of arriving frames set timers but send nothing, so a wire may deliver from within `send`.
"""

import asyncio
import struct
from math import inf
from zlib import crc32

from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.clocks.timeouts import backoff_s, timeout_margin_s
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.backlog import Backlog, Payload
from saddlemesh.transport.neighbor.link import Link, neighbor_links
from saddlemesh.transport.neighbor.packet import (
    ACK_GAP,
    ACK_ONLY,
    ACK_REQUEST,
    NO_LOG,
    PAYLOAD,
    pack_header,
    unpack_header,
)
from saddlemesh.transport.neighbor.peer import Peer
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.wire.frames import CRC_RESIDUE, FrameKind, Framer, Wire, pack_crc

WINDOW = 32  # the most payloads in flight to one neighbour
_TYPICAL_BYTES = 500  # for the first estimate of the round trip
_ONE_FRAME_BYTES = 1400  # of payload; resending this costs a medium little more than asking
_DISCARD_EVERY = 8  # rounds between looks for payloads that no neighbour needs


class Rounds:
    """One device's end of the neighbour channel. A round is `offer`, a wait, and `collect`.

    It sends on `links` if they are given, and else on links of its own over `wire`.
    """

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link] | None = None,
    ) -> None:
        self._clock = context.clock
        self._now = context.clock.now
        self._incarnation = context.incarnation
        self._shared = channel.shared
        self._loop = asyncio.get_running_loop()
        self._framer = Framer(
            FrameKind.ROUND, context.run, context.id, channel.outgoing, context.counters
        )
        self.links = links or neighbor_links(context, channel.outgoing, wire.send)

        self.round = backlog.round
        self._offered = backlog.round  # payloads below this have been offered
        self._committed = backlog.round  # a checkpoint taken now would resume here
        self._checkpointed = backlog.round  # the last checkpoint resumes here
        self._outbox = backlog.outbox
        self._oldest = min(backlog.outbox, default=backlog.round)  # in the outbox
        self._next_discard = 0
        self._last_logged = -1  # the last round with an entry in the log of `speculative`

        self._waiter: asyncio.Future[None] | None = None
        self._missing = 0  # payloads that the waiter waits for
        self._timer_at = inf  # one timer serves all peers' deadlines

        self._peers = tuple(self._new_peer(id, channel) for id in channel.outgoing)
        self._peers_by_header = {self._framer.header_from(peer.id): peer for peer in self._peers}
        if self._incarnation:  # what was sent before the crash may not have arrived
            for peer in self._peers:
                peer.resent_alone = peer.acked
                self._schedule_resend(peer, self._now())
        wire.listen(self._on_frame)

    # What the device calls

    def offer(self, payload: Payload) -> "asyncio.Future[None] | None":
        """Send this round's payload. Returns what to await before `collect`, if anything."""
        round = self.round
        self._outbox[round] = payload
        self._offered += 1
        now = self._now()
        log = self._packed_log(round)
        common = log + payload if isinstance(payload, bytes) else None
        for peer in self._peers:
            if peer.next_round == peer.first_unsent == round < peer.acked + WINDOW:
                # The usual case of `_send_pending`: only this payload is pending, and it is new.
                self._send(peer, round, common or log + _part_for(peer, payload), now)
                peer.next_round = round + 1
                peer.first_unsent = round + 1
                peer.last_sent_at = now
                self._await_new_ack(peer, now)
            else:
                self._send_pending(peer, now)
        return self._waiter_for_round()

    def collect(self) -> bytes:
        """The neighbours' payloads, joined in id order. This ends the round."""
        self._waiter = None
        self.round += 1
        return b"".join([peer.inbox.pop(0) for peer in self._peers])

    def awaited(self) -> list[int]:
        """The neighbours whose payloads the device is waiting for."""
        return [peer.id for peer in self._peers if self._waiter and peer.received <= self.round]

    def commit(self, round: int) -> None:
        """Note that the device's work below `round` is final."""
        self._committed = round
        if round >= self._next_discard:
            self._next_discard = round + _DISCARD_EVERY
            needed = min([round, *[peer.checkpointed for peer in self._peers]])
            while self._oldest < needed:
                del self._outbox[self._oldest]
                self._oldest += 1

    def release(self, round: int) -> None:
        """Tell the neighbours that no restart will go below `round`."""
        self._checkpointed = round

    def backlog(self) -> Backlog:
        """What a checkpoint at the last commit must keep."""
        outbox = {round: sent for round, sent in self._outbox.items() if round < self._committed}
        return Backlog(self._committed, outbox)

    # Arriving frames

    def _on_frame(self, frame: bytes) -> None:
        """Check the frame as `Framer.sender` would, in one pass with the packet's header."""
        try:
            header, theirs, ours, round, ack, checkpointed, sent_at, echo, log_base, log_length = (
                unpack_header(frame)
            )
            peer = self._peers_by_header[header]
        except (struct.error, KeyError):
            self._framer.reject_frame(frame)
            return
        if crc32(frame) != CRC_RESIDUE:
            self._framer.reject_frame(frame)
            return
        peer.traffic.delivered += 1

        if theirs != peer.incarnation or ours != self._incarnation:
            self._on_incarnation(peer, theirs, checkpointed)
            if theirs != peer.incarnation or ours != self._incarnation:
                return  # its round numbers refer to a state that a crash has lost

        now = self._now()
        peer.timeouts = 0
        peer.clock_offset_s = sent_at - now
        if round & 3 == 3 and 0 <= now - echo < 1e9:  # sample every fourth round
            peer.on_rtt_sample(now - echo)
        if checkpointed > peer.checkpointed:
            peer.checkpointed = checkpointed
        kind = round
        if round >= ACK_GAP:
            round = ACK_ONLY
            if kind == ACK_REQUEST:
                self._schedule_ack(peer, now)
        if log_length or log_base <= self._last_logged:
            self._on_packet_with_log(peer, round, ack, frame, now)
        else:
            if ack > peer.acked:
                self._on_ack(peer, ack, now)
            elif peer.postponed_from < inf:
                self._on_no_progress(peer, now)
            if round != ACK_ONLY:
                self._on_payload(peer, round, frame[PAYLOAD], now)
        if kind == ACK_GAP:
            self._on_gap(peer, ack, now)

    def _on_packet_with_log(
        self, peer: Peer, round: int, ack: int, frame: bytes, now: float
    ) -> None:
        """The packet's log or this device's has recent entries. These rounds keep no log."""
        self._framer.reject_body()

    def _on_incarnation(self, peer: Peer, incarnation: int, checkpointed: int) -> None:
        """The peer has restarted, or does not know yet that this device has."""
        if incarnation < peer.incarnation:
            return  # sent before its last crash
        if incarnation > peer.incarnation:
            peer.incarnation = incarnation
            peer.timeouts = 0
            peer.acked = max(checkpointed, self._oldest)
            peer.next_round = peer.acked
            self._schedule_resend(peer, self._now())
        self._schedule_ack(peer, self._now())  # it carries both incarnation numbers

    def _on_ack(self, peer: Peer, ack: int, now: float) -> None:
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
            peer.ack_at = now + peer.ack_delay_s
            if peer.ack_at < self._timer_at:
                self._set_timer(peer.ack_at)

    # Timers

    def _on_timer(self, when: float) -> None:
        if when != self._timer_at:
            return  # an earlier deadline has replaced this one
        self._timer_at = -inf  # keeps the handlers from setting timers; one is set below
        earliest = inf
        for peer in self._peers:
            if peer.resend_at <= when:
                self._on_resend_timeout(peer)
            if peer.ack_at <= when:
                self._on_ack_timeout(peer)
            if peer.resend_at < earliest:
                earliest = peer.resend_at
            if peer.ack_at < earliest:
                earliest = peer.ack_at
        self._timer_at = inf
        if earliest < inf:
            self._set_timer(earliest)

    def _on_resend_timeout(self, peer: Peer) -> None:
        """Resend what the peer has not acknowledged, unless it may still be in the queue.

        After one loss the later payloads have usually arrived, so the oldest goes alone at first.
        """
        now = self._now()
        peer.resend_at = inf
        peer.postponed_from = inf
        if peer.link.queued_s():
            self._await_ack(peer, now)
            return
        peer.timeouts += 1
        oldest = peer.acked
        if oldest >= peer.next_round:
            peer.next_round = oldest
        elif self._shared and oldest != peer.lacking and self._is_long(peer, oldest):
            # The peer may only be busy, and asking costs the medium far less than resending.
            peer.postponed_from = now
            self._send(peer, ACK_REQUEST, self._packed_log(ACK_REQUEST), now)
        elif oldest == peer.resent_alone:
            peer.next_round = oldest
        else:
            peer.resent_alone = oldest
            self._send_payload(peer, oldest, now)
        peer.lacking = -1
        self._send_pending(peer, now)

    def _is_long(self, peer: Peer, round: int) -> bool:
        return len(_part_for(peer, self._outbox[round])) > _ONE_FRAME_BYTES

    def _on_ack_timeout(self, peer: Peer) -> None:
        """No payload has carried the acknowledgement, so send it alone."""
        kind = ACK_GAP if peer.out_of_order else ACK_ONLY
        self._send(peer, kind, self._packed_log(kind), self._now())

    def _await_new_ack(self, peer: Peer, now: float) -> None:
        """A payload has just been sent, perhaps while an earlier one awaits its acknowledgement."""
        if peer.resend_at < inf:
            if peer.resend_at <= now or peer.postponed_from < inf:
                return
            # Only an acknowledgement may be lost, and that of the new payload would replace it.
            peer.postponed_from = peer.resend_at
        self._await_ack(peer, now)

    def _await_ack(self, peer: Peer, sent_at: float) -> None:
        wait_s = peer.timeout_s
        if peer.timeouts:
            wait_s = backoff_s(wait_s, peer.timeouts, self._clock)
        if peer.link.has_queue:
            sent_at += peer.link.queued_s()
        peer.resend_at = sent_at + wait_s
        if peer.resend_at < self._timer_at:
            self._set_timer(peer.resend_at)

    def _schedule_resend(self, peer: Peer, when: float) -> None:
        peer.resend_at = when
        if when < self._timer_at:
            self._set_timer(when)

    def _schedule_ack(self, peer: Peer, when: float) -> None:
        peer.ack_at = when
        if when < self._timer_at:
            self._set_timer(when)

    def _set_timer(self, when: float) -> None:
        self._timer_at = when
        self._clock.call_at(when, self._on_timer, when)

    # Sending

    def _send_pending(self, peer: Peer, now: float) -> None:
        """Send the payloads from `peer.next_round` on, as far as the window allows."""
        round = peer.next_round
        while round < self._offered and round < peer.acked + WINDOW:
            self._send_payload(peer, round, now)
            round += 1
            peer.next_round = round
            peer.last_sent_at = now
        if peer.resend_at == inf:
            if peer.acked < self._offered:
                self._await_ack(peer, now)
        elif now == peer.last_sent_at:
            self._await_new_ack(peer, now)

    def _send_payload(self, peer: Peer, round: int, now: float) -> None:
        body = self._packed_log(round) + _part_for(peer, self._outbox[round])
        self._send(peer, round, body, now)
        if round < peer.first_unsent:
            peer.traffic.resent += 1
        else:
            peer.first_unsent = round + 1

    def _packed_log(self, round: int) -> bytes:
        """The log's part of a packet for that round."""
        return NO_LOG

    def _send(self, peer: Peer, round: int, body: bytes, now: float) -> None:
        """`body` is the log, and then any payload."""
        header = pack_header(
            peer.header,
            self._incarnation,
            peer.incarnation,
            round,
            peer.received,
            self._checkpointed,
            now,
            now + peer.clock_offset_s,
        )
        frame = header + body
        frame += pack_crc(crc32(frame))
        peer.ack_at = inf
        peer.link.send(frame, len(frame))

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

    def _new_peer(self, id: int, channel: NeighborChannel) -> Peer:
        outgoing = channel.outgoing[id]
        incoming = channel.incoming[id]
        lossy = bool(outgoing.mean_loss or incoming.mean_loss)
        peer = Peer(
            id,
            self._framer.header_to(id),
            self.links[id],
            self.links[id].traffic,
            received=self.round,
            acked=self._oldest,
            next_round=self.round,
            first_unsent=self.round,
            checkpointed=self._oldest,
            margin_s=timeout_margin_s(self._clock, lossy),
            rtt_s=outgoing.transit_s(_TYPICAL_BYTES) + incoming.transit_s(_TYPICAL_BYTES),
            overtaking_s=incoming.overtaking_s,
        )
        if channel.shared:  # the clock misses the part of a delay in which the medium is busy
            peer.least_rtt_s = peer.rtt_s
        peer.on_rtt_sample(peer.rtt_s)
        return peer


def _part_for(peer: Peer, payload: Payload) -> bytes:
    return payload if isinstance(payload, bytes) else payload[peer.id]
