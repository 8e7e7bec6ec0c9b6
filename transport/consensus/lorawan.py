"""`lorawan`: a star. Devices send uplinks, and the gateway multicasts the max to class C.

LoRaWAN's header names the sender, so an uplink needs no bits for its contributors.
"""

from saddlemesh.transport.consensus.base import ProtocolSetup
from saddlemesh.transport.consensus.flood_results import HISTORY, FloodResults
from saddlemesh.transport.consensus.flooding import FloodingProtocol
from saddlemesh.transport.consensus.packets import FloodPacket, decode_packet, longest_packet
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.radio.settings import FloodChannel, send_interval_s
from saddlemesh.transport.radio.transceiver import Transceiver

_RESULT_ONLY = 1  # as an uplink's `contributors`: it has no value, and only gives `previous`


class Gateway:
    """It has no checkpoint. After a restart it asks the devices for the results that it lacks."""

    def __init__(self, context: NodeContext, flood: FloodChannel, radio: Transceiver) -> None:
        self._radio = radio
        self._devices = flood.devices
        self._clock = context.clock
        self._restarted = context.incarnation > 0
        self._results = FloodResults()
        self._values: dict[int, dict[int, int]] = {}  # by flood, then by device
        self._to_send: set[int] = set()  # floods whose result to send, or else to ask for
        radio.attach(self._next_payload, self._on_uplink)

    def _on_uplink(self, sender: int, payload: bytes) -> None:
        try:
            packet = decode_packet(payload)
        except ValueError:
            self._radio.reject_payload()
            return
        round = packet.round
        results = self._results
        results.round = max(results.round, round)
        results.add(round - 1, packet.previous)
        if packet.contributors:  # it is _RESULT_ONLY
            round -= 1
        elif round not in results.known:
            values = self._values.setdefault(round, {})
            values[sender] = packet.value
            if len(values) == self._devices:
                results.add(round, max(values.values()))
        if round in results.known or len(self._values) > HISTORY:
            self._values = {key: values for key, values in self._values.items() if key > round}
        if round in results.known or (packet.repeated and self._restarted):
            self._to_send.add(round)
            self._radio.request_send()

    def _next_payload(self) -> bytes | None:
        if not self._to_send:
            return None
        round = min(self._to_send)
        self._to_send.remove(round)
        if self._to_send:
            self._clock.call_at(0.0, self._radio.request_send)  # once this packet has left
        known = self._results.known
        if round in known:
            return FloodPacket(round + 1, previous=known[round]).encode()
        if round and round - 1 not in known:  # it is older than the kept results
            return None
        return FloodPacket(round, known.get(round - 1, 0), repeated=True).encode()


class LorawanConsensus(FloodingProtocol):
    """A device's side. One that misses the multicast sends its uplink again."""

    name = "lorawan"
    gateway = Gateway

    def __init__(self, setup: ProtocolSetup) -> None:
        super().__init__(setup)
        self.timeout_s += send_interval_s(setup.flood.downlink, 1)
        self._value = 0
        self._requested: int | None = None  # a flood whose result a restarted gateway lacks

    @classmethod
    def longest_payload(cls, devices: int, floods: int, limit: int) -> int:
        return longest_packet(0, floods)

    def on_own_value(self, value: int) -> None:
        self._value = value

    def on_packet(self, packet: FloodPacket) -> None:
        if packet.repeated and packet.round in self.results.known:
            self._requested = packet.round
            self.radio.request_send()

    def next_packet(self) -> FloodPacket | None:
        requested = self._requested
        self._requested = None
        if requested is None or requested not in self.results.known:
            return self.contribution(self._value, 0) if self.waiting else None
        if self.waiting:
            self.clock.call_at(0.0, self.radio.request_send)  # once this packet has left
        return FloodPacket(requested + 1, self.results.known[requested], contributors=_RESULT_ONLY)

    def awaited(self) -> list[int]:
        return [self.devices]  # the gateway's node
