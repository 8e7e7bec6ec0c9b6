"""The medium of the flooding channel. It decides who hears a packet, and never reads one."""

from dataclasses import dataclass
from math import dist, isfinite

from saddlemesh.transport.consensus.lorawan import Gateway
from saddlemesh.transport.context import AirSettings, NodeContext
from saddlemesh.transport.counters import Traffic
from saddlemesh.transport.neighbor.impairments import Link
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.radio.lora import CAPTURE_DB, GATEWAY_PATHS, path_loss_db
from saddlemesh.transport.radio.transceiver import SIGNAL, Signal, Transceiver
from saddlemesh.transport.wire.frames import BODY, EVERYONE, FrameKind, Framer, Wire
from saddlemesh.transport.wire.memory import MemoryWire

PAIRWISE = 50  # devices; above it, the links into one receiver share their luck and their counts


@dataclass(frozen=True, slots=True)
class _Transmission:
    sender: int
    channel: int
    start: float
    end: float


class Air:
    def __init__(self, context: NodeContext, settings: AirSettings, wire: Wire) -> None:
        self._context = context
        self._settings = settings
        self._wire = wire
        self._flood = settings.flood
        self._me = settings.flood.devices
        self._framer = Framer(
            FrameKind.RADIO, context.run, self._me, range(self._me + 1), context.counters
        )
        self._links: dict[tuple[int, int], Link] = {}
        self._recent: list[_Transmission] = []
        self._star = self._flood.protocol == "lorawan"
        if self._star:
            self._to_gateway = MemoryWire({self._me: self._receive}, None)
            Gateway(
                Transceiver(context, self._flood, self._to_gateway, DutyCycle()),
                self._flood,
                context,
            )
        wire.listen(self._receive)

    def _receive(self, frame: bytes) -> None:
        if (sender := self._framer.sender(frame)) is None:
            return None
        if len(frame) < BODY + SIGNAL.size + 4:
            return self._framer.reject()
        signal, _, channel, start = SIGNAL.unpack_from(frame, BODY)
        payload = frame[BODY + SIGNAL.size : -4]
        radio = self._flood.downlink if sender == self._me else self._flood.radio
        if not isfinite(start):
            return self._framer.reject()
        if signal == Signal.SENSE:
            busy = any(
                t.channel == channel and t.start <= start < t.end and self._reaches(t, sender)
                for t in self._recent
            )
            answer = SIGNAL.pack(Signal.BUSY if busy else Signal.CLEAR, sender, channel, start)
            return self._deliver(sender, self._framer.pack(sender, answer))

        body = SIGNAL.pack(Signal.HEARD, sender, channel, start) + payload
        heard = self._framer.pack(EVERYONE, body)
        if radio is None:
            for receiver in self._audience(sender):
                self._link(sender, receiver).send(heard, len(payload))
            return None
        sent = _Transmission(sender, channel, start, start + radio.airtime_s(len(payload)))
        self._recent.append(sent)
        self._context.clock.call_at(
            sent.end, self._land, sent, heard, len(payload) + radio.overhead
        )
        return None

    def _land(self, sent: _Transmission, frame: bytes, size: int) -> None:
        # No LoRa packet lasts ten seconds, and a host may run somewhat behind.
        horizon = sent.start - 10 - 250 * self._context.clock.grain_s
        self._recent = [t for t in self._recent if t.end > horizon]
        others = [
            t for t in self._recent if t is not sent and t.start < sent.end and sent.start < t.end
        ]
        for receiver in self._audience(sent.sender):
            if not self._reaches(sent, receiver):
                continue
            link = self._link(sent.sender, receiver)
            if fate := others and self._interference(sent, receiver, others):
                self._context.counters.collisions += 1
                link.drop(size, fate)
            else:
                link.send(frame, size)

    def _interference(self, sent: _Transmission, receiver: int, others: list[_Transmission]) -> str:
        """Why `receiver` misses the packet, or nothing if it does not."""
        if any(t.sender == receiver for t in others):
            return "half_duplex"
        if receiver == self._me:
            earlier = [t for t in others if (t.start, t.sender) < (sent.start, sent.sender)]
            if sum(self._reaches(t, receiver) for t in earlier) >= GATEWAY_PATHS:
                return "no_path"
        power = self._power_dbm(sent.sender, receiver)
        for other in others:
            if other.channel == sent.channel and (
                power - self._power_dbm(other.sender, receiver) < CAPTURE_DB
                or (not self._settings.capture and self._reaches(other, receiver))
            ):
                return "collided"
        return ""

    def _audience(self, sender: int) -> list[int]:
        if self._star and sender != self._me:
            return [self._me]
        return [device for device in range(self._me) if device != sender]

    def _power_dbm(self, sender: int, receiver: int) -> float:
        at = self._settings.positions
        return self._settings.power_dbm - path_loss_db(dist(at[sender], at[receiver]) if at else 1)

    def _reaches(self, sent: _Transmission, receiver: int) -> bool:
        radio = self._flood.downlink if sent.sender == self._me else self._flood.radio
        if radio is None or not self._settings.positions:
            return True
        return self._power_dbm(sent.sender, receiver) >= radio.modem.sensitivity_dbm

    def _link(self, sender: int, receiver: int) -> Link:
        ends = (sender, receiver)
        overrides = self._settings.overrides
        if self._me > PAIRWISE and not self._star and ends not in overrides:
            ends = (EVERYONE, receiver)
        if (link := self._links.get(ends)) is None:
            spec = overrides.get(ends, self._settings.link)
            traffic = self._context.counters.flood_links.setdefault(ends, Traffic())
            link = self._context.link("flood", ends, spec, self._deliver, traffic)
            self._links[ends] = link
        return link

    def _deliver(self, receiver: int, frame: bytes) -> None:
        if receiver == self._me:
            self._to_gateway.receive(frame)
        else:
            self._wire.send(receiver, frame)
