"""The sending half of the reliable rounds: payloads, resends and acknowledgements, and their timer.

`reliable.py` has the other half, and describes the whole.
"""

from math import inf

from zlib_ng.zlib_ng import crc32

from saddlemesh.transport.clocks.clock import backoff_s, timeout_margin_s
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.packet import (
    ACK_GAP,
    ACK_ONLY,
    ACK_REQUEST,
    FIXED_BYTES,
    NO_LOG,
    pack_header,
    pack_prefix,
)
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.neighbor.state import Backlog, Payload, Peer
from saddlemesh.transport.purposes import ACKNOWLEDGEMENT_LABEL, RESEND_LABEL, Label
from saddlemesh.transport.wire.frames import FrameKind, Framer, pack_crc

WINDOW = 32  # the most payloads in flight to one neighbour
_TYPICAL_BYTES = 500  # for the first estimate of the round trip
_ONE_FRAME_BYTES = 1400  # of payload; resending this costs a medium little more than asking


class RoundSender:
    """The base class of `Rounds`. It goes on from `backlog`."""

    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        backlog: Backlog,
        links: dict[int, Link],
    ) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._incarnation = context.incarnation
        self._shared = channel.shared
        self._framer = Framer(
            FrameKind.ROUND, context.run, context.id, channel.outgoing, context.counters
        )

        self._offered = backlog.round  # payloads below this have been offered
        self._checkpointed = backlog.round  # the last checkpoint resumes here
        self._outbox = backlog.outbox
        self._labels: dict[int, Label] = {}  # of payloads that some peer was not sent at once
        self._oldest = min(backlog.outbox, default=backlog.round)  # in the outbox
        self._timer_at = inf  # one timer serves all peers' deadlines

        self._peers = tuple(self._new_peer(id, channel, links[id]) for id in channel.outgoing)
        if self._incarnation:  # what was sent before the crash may not have arrived
            for peer in self._peers:
                peer.resent_alone = peer.acked
                self._schedule_resend(peer, self._clock.now())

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
        now = self._clock.now()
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
            self._send_ack(peer, ACK_REQUEST, now)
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
        self._send_ack(peer, kind, self._clock.now())

    def _await_new_ack(self, peer: Peer, now: float) -> None:
        """A payload has just been sent, perhaps while an earlier one awaits its acknowledgement."""
        if peer.resend_at > now and peer.postponed_from == inf:
            # Only an acknowledgement may be lost, and that of the new payload would replace it.
            peer.postponed_from = peer.resend_at
            self._await_ack(peer, now)

    def _await_ack(self, peer: Peer, sent_at: float) -> None:
        wait_s = peer.timeout_s
        if peer.timeouts:
            wait_s = backoff_s(wait_s, peer.timeouts, self._clock)
        if peer.link.has_queue:
            sent_at += peer.link.queued_s()
        self._schedule_resend(peer, sent_at + wait_s)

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

    def _send_next(self, round: int, payload: Payload, label: Label) -> None:
        """Keep the new payload of that round, and send it to every peer.

        A peer that lacks only this payload skips `_send_pending`, whose calls would add about 5%
        to a cheap iteration in sim mode. For the same reason those packets are counted together.
        """
        self._outbox[round] = payload
        self._offered = round + 1
        now = self._clock.now()
        log = self._packed_log(round)
        common = log + payload if isinstance(payload, bytes) else None
        header_bytes = FIXED_BYTES + len(log) + label.length_bytes
        packets = size = check_bytes = 0
        for peer in self._peers:
            if peer.next_round == peer.first_unsent == round < peer.acked + WINDOW:
                body = common or log + _part_for(peer, payload)
                delay_s = self._send(peer, round, body, now, label, header_bytes)
                if delay_s < inf:
                    peer.traffic.transit_s += delay_s
                else:
                    peer.lost_at[round] = now
                packets += 1
                size += FIXED_BYTES + len(body)
                if label.check_bytes:
                    check_bytes += label.check_bytes[peer.id]
                peer.next_round = peer.first_unsent = round + 1
                peer.last_sent_at = now
                self._await_new_ack(peer, now)
            else:
                self._labels[round] = label
                self._send_pending(peer, now)
        self._counters.count_sent(label.purpose, packets, size, packets * header_bytes, check_bytes)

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
        log = self._packed_log(round)
        body = log + _part_for(peer, self._outbox[round])
        is_resend = round < peer.first_unsent
        label = RESEND_LABEL if is_resend else self._labels[round]
        header_bytes = 0 if is_resend else FIXED_BYTES + len(log) + label.length_bytes
        delay_s = self._send(peer, round, body, now, label, header_bytes)
        size = FIXED_BYTES + len(body)
        check_bytes = label.check_bytes_to(peer.id)
        self._counters.count_sent(label.purpose, 1, size, header_bytes, check_bytes)
        if not is_resend or round in peer.lost_at:  # else a copy has got through already
            _count_transit(peer, round, now, delay_s)
        if is_resend:
            peer.traffic.resent += 1
        else:
            peer.first_unsent = round + 1

    def _send_ack(self, peer: Peer, kind: int, now: float) -> None:
        log = self._packed_log(kind)
        self._send(peer, kind, log, now, ACKNOWLEDGEMENT_LABEL, 0)
        self._counters.count_sent(ACKNOWLEDGEMENT_LABEL.purpose, 1, FIXED_BYTES + len(log))

    def _packed_log(self, round: int) -> bytes:
        """The log's part of a packet for that round."""
        return NO_LOG

    def _send(
        self, peer: Peer, round: int, body: bytes, now: float, label: Label, header_bytes: int
    ) -> float:
        """`body` is the log, and then any payload. Returns what `Link.send` does."""
        echo = now + peer.clock_offset_s
        frame = pack_header(peer.prefix, round, peer.received, self._checkpointed, now, echo) + body
        frame += pack_crc(crc32(frame))
        peer.ack_at = inf
        return peer.link.send(frame, len(frame), label, header_bytes)

    def _prefix_to(self, id: int, incarnation: int) -> bytes:
        return pack_prefix(self._framer.header_to(id), self._incarnation, incarnation)

    def _new_peer(self, id: int, channel: NeighborChannel, link: Link) -> Peer:
        outgoing = channel.outgoing[id]
        incoming = channel.incoming[id]
        lossy = bool(outgoing.mean_loss or incoming.mean_loss)
        delayed = bool(outgoing.delay_s and incoming.delay_s) and not channel.shared
        peer = Peer(
            id,
            self._prefix_to(id, incarnation=0),
            link,
            link.traffic,
            received=self._offered,
            acked=self._oldest,
            next_round=self._offered,
            first_unsent=self._offered,
            checkpointed=self._oldest,
            margin_s=timeout_margin_s(self._clock, lossy, delayed),
            rtt_s=outgoing.transit_s(_TYPICAL_BYTES) + incoming.transit_s(_TYPICAL_BYTES),
            overtaking_s=incoming.overtaking_s,
        )
        if channel.shared:  # the clock misses the part of a delay in which the medium is busy
            peer.least_rtt_s = peer.rtt_s
        peer.on_rtt_sample(peer.rtt_s)
        return peer


def _count_transit(peer: Peer, round: int, now: float, delay_s: float) -> None:
    """A payload is in transit from its first sending until a copy of it arrives."""
    peer.traffic.transit_s += now - peer.lost_at.pop(round, now)
    if delay_s < inf:
        peer.traffic.transit_s += delay_s
    else:
        peer.lost_at[round] = now


def _part_for(peer: Peer, payload: Payload) -> bytes:
    return payload if isinstance(payload, bytes) else payload[peer.id]
