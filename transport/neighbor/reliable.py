"""Reliable rounds with the neighbours: each sends a payload to each, and gets one from each.

A packet is resent until acknowledged, and the next round's packet usually is the acknowledgement.
Payloads are kept until the neighbour has a checkpoint past them, so that it can replay after a
crash. Every packet names the life of both ends, and counts only between those two lives.

Under `speculative` a packet also carries the unsettled tail of the sender's log, and counts only as
far as the two logs agree.
"""

import asyncio
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from zlib import crc32

from saddlemesh.transport.clocks.clock import backoff_s, slack_s, wake
from saddlemesh.transport.consensus.speculative.log import Entry, Log, well_formed
from saddlemesh.transport.context import NeighborChannel, NodeContext
from saddlemesh.transport.counters import Traffic
from saddlemesh.transport.neighbor.impairments import Link
from saddlemesh.transport.neighbor.peer import Peer
from saddlemesh.transport.records import record
from saddlemesh.transport.wire.frames import BODY, INTACT, FrameKind, Framer, Wire, checksum

# The envelope's address, then: my life, your life, round, have, durable, time sent, your time
# echoed, log base, log entries. This is the hot path, so it seals and opens frames in line.
_HEAD = struct.Struct(f"<{BODY}sHHIIIddIH")
_pack = _HEAD.pack
_unpack = struct.Struct(f"{_HEAD.format}4x").unpack_from
_ENTRY = struct.Struct("<IH")
_PAYLOAD = _HEAD.size
_ACK_ONLY = 0xFFFFFFFF
WINDOW = 32

Payload = bytes | dict[int, bytes]  # one for all neighbours, or one for each by id


class Rollback(Exception):
    """The log changed at a round that this device has already used."""

    def __init__(self, round: int) -> None:
        self.round = round


@record("backlog")
@dataclass
class Backlog:
    """What the rounds need from a checkpoint."""

    round: int = 0
    outbox: dict[int, Payload] = field(default_factory=dict)
    log: list[Entry] = field(default_factory=list)
    reliable: "Backlog | None" = None  # under `predict`, that of the reliable rounds

    def copy(self) -> "Backlog":
        return Backlog(self.round, dict(self.outbox), list(self.log), self.reliable)


class Rounds:
    def __init__(
        self,
        context: NodeContext,
        channel: NeighborChannel,
        wire: Wire,
        backlog: Backlog,
        links: dict[int, Link] | None = None,
    ) -> None:
        """It sends on `links` if they are given, and else on links of its own over `wire`."""
        self._clock = context.clock
        self._now = context.clock.now
        self._incarnation = context.incarnation
        self._loop = asyncio.get_running_loop()
        self._framer = Framer(
            FrameKind.ROUND, context.run, context.id, channel.outgoing, context.counters
        )
        self.round = self._top = self._kept = self.durable = self.settled = backlog.round
        self.log = Log(backlog.log)
        self._outbox = backlog.outbox
        self._oldest = oldest = min(backlog.outbox, default=backlog.round)
        self._used = self.round - 1  # the last round whose count or payload has been acted on
        self._undo: int | None = None
        self._waiter: asyncio.Future[None] | None = None
        self._heard: dict[int, bytes] = {}  # what was collected, until it is committed
        self._missing = 0
        self._alarm = inf
        self._sweep_at = 0
        self._senders: dict[bytes, Peer] = {}
        for id, out in channel.outgoing.items():
            back = channel.incoming[id]
            traffic = context.counters.neighbor.setdefault(id, Traffic())
            if links:
                link = links[id]
            else:
                link = context.link("neighbor", (context.id, id), out, wire.send, traffic)
            slack = slack_s(self._clock, bool(out.mean_loss or back.mean_loss))
            rtt = out.transit_s(500) + back.transit_s(500)
            cursors = self.round, oldest, self.round, self.round, oldest
            to, from_ = self._framer.addresses(id)
            self._senders[from_] = peer = Peer(id, to, link, traffic, *cursors, slack, rtt)
            peer.measure(rtt)
            if context.incarnation:  # it may lack what the last life sent
                self._arm(peer, self._now())
        self._all = tuple(self._senders.values())
        wire.listen(self._receive)

    @property
    def links(self) -> dict[int, Link]:
        return {peer.id: peer.link for peer in self._all}

    def awaited(self) -> list[int]:
        return [peer.id for peer in self._all if self._waiter and peer.have <= self.round]

    def offer(self, payload: Payload) -> "asyncio.Future[None] | None":
        """Send this round's payload. Returns what to await before `collect`, if anything."""
        round = self.use()
        missing = 0
        if round == self._top:  # otherwise a rollback is passing over a round that stands
            self._outbox[round] = payload
            self._top += 1
            self._transmit(round, self._all)
        for peer in self._all:
            if peer.have <= round:
                missing += 1
        if not missing:
            return None
        self._missing = missing
        self._waiter = waiter = self._loop.create_future()
        return waiter

    def collect(self) -> bytes:
        """The neighbours' payloads, joined in id order. This ends the round."""
        round = self.use()
        self._waiter = None
        self.round = round + 1
        if round not in self._heard:
            self._heard[round] = b"".join([peer.inbox.pop(0) for peer in self._all])
        return self._heard[round]

    def use(self) -> int:
        """The current round, about to be acted on. Raises Rollback if the way here was wrong."""
        if self._undo is not None:
            raise Rollback(self._undo)
        self._used = self.round
        return self.round

    def rewind(self, round: int) -> None:
        """Answer a Rollback: go on from this earlier round."""
        self.round = round
        self._used = round - 1
        self._undo = None
        self._waiter = None

    def commit(self, round: int) -> None:
        """No rollback will go below `round`."""
        while self._kept < round:
            del self._heard[self._kept]
            self._kept += 1
        if round >= self._sweep_at:
            self._sweep_at = round + 8
            needed = min([round, *[p.durable for p in self._all]])
            while self._oldest < needed:
                del self._outbox[self._oldest]
                self._oldest += 1

    def release(self, round: int) -> None:
        """No restart will go below `round`, so the neighbours may drop what they sent before."""
        self.durable = round

    def backlog(self) -> Backlog:
        """For a checkpoint at the last commit."""
        outbox = {round: sent for round, sent in self._outbox.items() if round < self._kept}
        return Backlog(self._kept, outbox, list(self.log.entries))

    def raise_count(self, count: int) -> None:
        """Write this device's own count into the log, at the current round."""
        self.log.meet(self.round, [(self.round, count)])
        self._void(self.round)

    def meet(self, base: int, tail: list[Entry]) -> int:
        """Take in another device's log. Returns the round below which it now agrees with ours."""
        first, adopted = self.log.meet(base, tail)
        if not adopted:
            return first
        self._void(first)
        if first <= self._used:
            self._undo = first if self._undo is None else min(first, self._undo)
            wake(self._waiter)
        return _ACK_ONLY

    def _void(self, first: int) -> None:
        """Forget all that was sent or heard from round `first` on."""
        self._top = min(self._top, first)
        self._heard = {round: heard for round, heard in self._heard.items() if round < first}
        for peer in self._all:
            peer.void(first)

    def _transmit(self, round: int, peers: Iterable[Peer], payload: bytes | None = None) -> None:
        """Send that round, or a bare acknowledgement. A peer that is further back gets its due."""
        now = self._now()
        incarnation = self._incarnation
        durable = self.durable
        base = self.settled if self.settled < round else round
        entries = 0
        bare = round == _ACK_ONLY
        after = round + 1
        body = b"" if bare else self._outbox[round] if payload is None else payload
        if not isinstance(body, bytes):
            for peer in peers:
                self._transmit(round, (peer,), body[peer.id])
            return
        if self.log.last >= base:
            tail = self.log.tail(base)
            body = b"".join([_ENTRY.pack(*entry) for entry in tail]) + body
            entries = len(tail)
        size = _PAYLOAD + len(body) + 4
        for peer in peers:
            if not bare:
                if peer.next != round or round - peer.acked >= WINDOW:
                    self._pump(peer)
                    continue
                peer.next = after
                peer.sent_at = now
                if round < peer.fresh:
                    peer.traffic.resent += 1
                else:
                    peer.fresh = after
            frame = _pack(
                peer.address, incarnation, peer.incarnation, round, peer.have, durable,
                now, now + peer.offset_s, base, entries,
            ) + body  # fmt: skip
            peer.ack_at = inf
            peer.link.send(frame + checksum(crc32(frame)), size)
            if peer.resend_at == inf and after == self._top:
                self._expect(peer, now, now)

    def _pump(self, peer: Peer) -> None:
        """Send what the peer lacks, as far as the window allows."""
        while peer.next < min(self._top, peer.acked + WINDOW):
            self._transmit(peer.next, (peer,))
        if peer.resend_at == inf and peer.acked < self._top:
            self._expect(peer, self._now(), self._now())

    def _expect(self, peer: Peer, sent_at: float, now: float) -> None:
        """Resend unless an acknowledgement comes in time."""
        wait_s = peer.patience_s
        if peer.link.busy_until > now:
            wait_s += peer.link.busy_until - now
        if peer.tries:
            wait_s = backoff_s(wait_s, peer.tries, self._clock)
        peer.resend_at = when = sent_at + wait_s
        if when < self._alarm:
            self._set_alarm(when)

    def _receive(self, frame: bytes) -> None:
        """Sends nothing itself, so that a wire may deliver from within `send`."""
        try:
            address, incarnation, mine, round, have, durable, stamp, echo, base, count = _unpack(
                frame
            )
            peer = self._senders[address]
        except (struct.error, KeyError):
            return self._framer.refuse(frame)
        if crc32(frame) != INTACT:
            return self._framer.refuse(frame)
        if count and not (tail := _read_tail(frame, base, count)):
            return self._framer.reject()
        peer.traffic.delivered += 1
        if (incarnation != peer.incarnation or mine != self._incarnation) and not self._greet(
            peer, incarnation, mine, durable
        ):
            return None

        now = self._now()
        peer.offset_s = stamp - now
        peer.tries = 0
        if round & 3 == 3 and 0 <= now - echo < 1e9:  # every fourth round is sample enough
            peer.measure(now - echo)
        if durable > peer.durable:
            peer.durable = durable
        start = _PAYLOAD
        agreed = _ACK_ONLY
        if count or self.log.last >= base:
            start = start + count * _ENTRY.size
            agreed = self.meet(base, tail if count else [])
            have = min(have, agreed)
        if have > peer.acked:
            peer.acked = have
            if have >= self._top:
                peer.next = have
                peer.resend_at = inf
            elif have < peer.next:
                self._expect(peer, peer.sent_at, now)
            else:
                peer.next = have
                self._arm(peer, now)

        if round == peer.have and round < agreed:
            peer.inbox.append(frame[start:-4])
            peer.have = round + 1
            if peer.early:
                peer.admit_early()
            if round == self.round:
                self._missing -= 1
                if not self._missing:
                    wake(self._waiter)
        elif round == _ACK_ONLY:
            return None
        elif round < peer.have:  # a resend: our acknowledgement was lost
            return self._acknowledge(peer, now)
        elif round < agreed and round < peer.have + 2 * WINDOW:
            peer.early[round] = frame[start:-4]
        if peer.ack_at == inf:
            peer.ack_at = when = now + peer.linger_s
            if when < self._alarm:
                self._set_alarm(when)
        return None

    def _greet(self, peer: Peer, incarnation: int, mine: int, durable: int) -> bool:
        """Deal with a restart at either end. Returns whether the packet counts."""
        if incarnation < peer.incarnation:
            return False
        if incarnation > peer.incarnation:
            peer.incarnation = incarnation
            peer.tries = 0
            peer.acked = peer.next = max(durable, self._oldest)
            self._arm(peer, self._now())
        self._acknowledge(peer, self._now())
        return mine == self._incarnation

    def _acknowledge(self, peer: Peer, when: float) -> None:
        peer.ack_at = when
        if when < self._alarm:
            self._set_alarm(when)

    def _arm(self, peer: Peer, when: float) -> None:
        peer.resend_at = when
        if when < self._alarm:
            self._set_alarm(when)

    def _set_alarm(self, when: float) -> None:
        self._alarm = when
        self._clock.call_at(when, self._ring, when)

    def _ring(self, when: float) -> None:
        if when != self._alarm:
            return
        self._alarm = -inf  # one new alarm, below, serves all
        for peer in self._all:
            if peer.resend_at <= when:
                peer.next = peer.acked
                peer.resend_at = inf
                peer.tries += 1
                self._pump(peer)
            if peer.ack_at <= when:
                self._transmit(_ACK_ONLY, (peer,))
        self._alarm = inf
        if (due := min([min(peer.resend_at, peer.ack_at) for peer in self._all])) < inf:
            self._set_alarm(due)


def _read_tail(frame: bytes, base: int, count: int) -> list[Entry]:
    """Empty if it is malformed."""
    if (end := _PAYLOAD + count * _ENTRY.size) + 4 > len(frame):
        return []
    tail = list(_ENTRY.iter_unpack(frame[_PAYLOAD:end]))
    return tail if well_formed(base, tail) else []
