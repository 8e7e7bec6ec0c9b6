"""A device's end of the WiFi channel: it holds each packet until the air has sent it.

The messages between a station and the air take no airtime. They travel with the LoRa radio's
signals, and their first byte tells them apart.
"""

import struct
from collections import Counter
from collections.abc import Callable
from enum import IntEnum

from saddlemesh.transport.clocks.clock import IdleClock
from saddlemesh.transport.context import NodeContext, Traffic
from saddlemesh.transport.wire.frames import BODY, CRC_SIZE, FrameKind, Framer, Wire
from saddlemesh.transport.wire.memory import discard

REQUEST = struct.Struct("<BQHI")  # message, ticket, receiver, size
# Message, ticket, whether the channel is busy, and the station's airtime since the last notice
NOTICE = struct.Struct("<BQ?d")
MESSAGE_BODY = slice(BODY, -CRC_SIZE)

_POLL_RESOLUTIONS = 250  # between two polls


class WifiMessage(IntEnum):
    """A station sends the first two as a REQUEST, and the air the rest as a NOTICE."""

    ENQUEUE = 0x81
    POLL = 0x82  # the ticket is the station's latest
    SENT = 0x83
    QUEUE_EMPTY = 0x84  # answers a poll: no packet up to its ticket will be sent
    STATE = 0x85


class LoraWire:
    """The flooding channel's `wire` without the WiFi messages, which go to `on_message`."""

    def __init__(self, wire: Wire, on_message: Callable[[bytes], None]) -> None:
        self._wire = wire
        self._on_message = on_message
        self._receive: Callable[[bytes], None] = discard
        wire.listen(self._on_frame)

    def send(self, peer: int, frame: bytes) -> None:
        self._wire.send(peer, frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._receive = receive

    def _on_frame(self, frame: bytes) -> None:
        if len(frame) > BODY and frame[BODY] >= WifiMessage.ENQUEUE:
            self._on_message(frame)
        else:
            self._receive(frame)


class WifiStation:
    """Packets leave on `neighbor_wire`. The LoRa radio must use `lora_wire` for `air_wire`."""

    def __init__(self, context: NodeContext, air: int, neighbor_wire: Wire, air_wire: Wire) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._air = air  # its node id
        self._neighbor_wire = neighbor_wire
        self._air_wire = air_wire
        self._framer = Framer(FrameKind.RADIO, context.run, context.id, [air], context.counters)
        self._ticket = context.incarnation << 40  # the air may still have packets of an earlier one
        self._queue: dict[int, tuple[int, bytes]] = {}  # the receiver and the frame, by ticket
        self._queued_for: Counter[int] = Counter()  # the number of those packets, by receiver
        self._queued_since: dict[int, float] = {}  # by receiver, up to when that time is counted
        self._others_busy = False
        self._polling = False
        self.idle_clock = IdleClock(context.clock)
        self.lora_wire = LoraWire(air_wire, self._on_notice)

    def send(self, peer: int, frame: bytes) -> None:
        """Queue a packet for a neighbour."""
        self._ticket += 1
        self._queue[self._ticket] = (peer, frame)
        if not self._queued_for[peer]:
            self._queued_since[peer] = self._clock.now()
        self._queued_for[peer] += 1
        self._update_busy()
        self._request(WifiMessage.ENQUEUE, peer, len(frame))

    def _on_notice(self, frame: bytes) -> None:
        if self._framer.sender(frame) is None:
            return
        try:
            message, ticket, self._others_busy, airtime_s = NOTICE.unpack(frame[MESSAGE_BODY])
        except struct.error:
            self._framer.reject_body()
            return
        self._counters.wifi_airtime_s += airtime_s
        if message == WifiMessage.SENT and ticket in self._queue:
            self._neighbor_wire.send(*self._dequeue(ticket))
        elif message == WifiMessage.QUEUE_EMPTY:
            for forgotten in [own for own in self._queue if own <= ticket]:
                peer, _ = self._dequeue(forgotten)
                self._counters.neighbor[peer].lost += 1
        self._update_busy()

    def _dequeue(self, ticket: int) -> tuple[int, bytes]:
        """The time for which a link has packets in the queue adds to its time in transit."""
        peer, frame = self._queue.pop(ticket)
        now = self._clock.now()
        traffic = self._counters.neighbor.setdefault(peer, Traffic())
        traffic.transit_s += now - self._queued_since[peer]
        self._queued_since[peer] = now
        self._queued_for[peer] -= 1
        return peer, frame

    def _update_busy(self) -> None:
        busy = self._others_busy or bool(self._queue)
        self.idle_clock.set_busy(busy)
        if busy and not self._polling:
            self._polling = True
            wait_s = _POLL_RESOLUTIONS * self._clock.resolution_s
            self._clock.call_at(self._clock.now() + wait_s, self._on_poll_due)

    def _on_poll_due(self) -> None:
        """An air that has been restarted would never report the end of a packet or a busy time."""
        self._polling = False
        if self.idle_clock.busy:
            self._request(WifiMessage.POLL)
        self._update_busy()

    def _request(self, message: WifiMessage, receiver: int = 0, size: int = 0) -> None:
        request = REQUEST.pack(message, self._ticket, receiver, size)
        self._air_wire.send(self._air, self._framer.pack(self._air, request))
