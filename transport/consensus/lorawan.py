"""`lorawan`: a star. Devices send uplinks, and the gateway returns the max.

It multicasts the max to class C, as soon as it has every value. Class A can only be answered in the
window after an uplink of its own, so such a device repeats its uplink until the max is there.

LoRaWAN's header names the sender, so an uplink needs no bits for its contributors.
"""

from functools import partial

from saddlemesh.transport.consensus.base import HISTORY, FloodResults, ProtocolSetup
from saddlemesh.transport.consensus.flooding import FloodingProtocol
from saddlemesh.transport.consensus.packets import FloodPacket, decode_packet, longest_packet
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.membership.view import TAG_BYTES
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.radio.access import downlink_interval_s, uplink_interval_s
from saddlemesh.transport.radio.settings import FloodChannel
from saddlemesh.transport.radio.transceiver import Outgoing, Transceiver

_RESULT_ONLY = 1  # as an uplink's `contributors`: it has no value, and only gives `previous`
_COUNT_BYTES = 2  # for the number of members, which follows an epoch's tag
_KEPT_EPOCHS = 64


class _EpochFloods:
    """The gateway's floods of one epoch. After a restart it asks for the results that it lacks."""

    def __init__(self, members: int, restarted: bool) -> None:
        self._members = members
        self._restarted = restarted
        self._results = FloodResults()
        self._values: dict[int, dict[int, int]] = {}  # by flood, then by device
        self.to_send: set[int] = set()  # floods whose result to send, or else to ask for

    def on_uplink(self, sender: int, packet: FloodPacket) -> None:
        """Take in a device's value, or a result that it was asked for."""
        round = packet.round
        results = self._results
        results.round = max(results.round, round)
        results.add(round - 1, packet.previous)
        if packet.contributors:  # it is _RESULT_ONLY
            round -= 1
        elif round not in results.known:
            values = self._values.setdefault(round, {})
            values[sender] = packet.value
            if len(values) == self._members:
                results.add(round, max(values.values()))
        if round in results.known or len(self._values) > HISTORY:
            self._values = {key: values for key, values in self._values.items() if key > round}
        if round in results.known or (packet.repeated and self._restarted):
            self.to_send.add(round)

    def next_packet(self) -> FloodPacket | None:
        """The downlink for the earliest flood of `to_send`."""
        round = min(self.to_send)
        self.to_send.remove(round)
        return self._result_or_request(round)

    def answer_to(self, round: int) -> FloodPacket | None:
        """The downlink for one device that waits for that flood.

        If there is no result for it, the device may be asked for an earlier one.
        """
        known = self._results.known
        if round in known:
            return self._result_or_request(round)
        self.to_send -= known.keys()
        lacking = [earlier for earlier in self.to_send if earlier < round]
        if not lacking:
            return None
        self.to_send.remove(min(lacking))
        return self._result_or_request(min(lacking))

    def _result_or_request(self, round: int) -> FloodPacket | None:
        known = self._results.known
        if round in known:
            return FloodPacket(round + 1, previous=known[round])
        if round and round - 1 not in known:  # it is older than the kept results
            return None
        return FloodPacket(round, known.get(round - 1, 0), repeated=True)


class Gateway:
    """It has no checkpoint, and no view: each uplink says how many members its epoch has."""

    def __init__(self, context: NodeContext, flood: FloodChannel, radio: Transceiver) -> None:
        self._radio = radio
        self._devices = flood.devices
        self._class_a = flood.class_a
        # A device that misses the multicast holds up all others.
        has_time_to_spare = 3 * downlink_interval_s(flood) < uplink_interval_s(flood)
        self._sends_twice = flood.lossy and has_time_to_spare
        self._second_copy: bytes | None = None
        self._clock = context.clock
        self._restarted = context.incarnation > 0
        self._prefix_bytes = TAG_BYTES + _COUNT_BYTES if flood.tagged else 0
        self._epochs: dict[bytes, _EpochFloods] = {}  # by prefix; the last heard of comes last
        radio.attach(self._next_payload, self._on_uplink)

    def _on_uplink(self, sender: int, payload: bytes) -> None:
        try:
            packet = decode_packet(payload[self._prefix_bytes :])
        except ValueError:
            self._radio.reject_payload()
            return
        prefix = payload[: self._prefix_bytes]
        members = int.from_bytes(prefix[TAG_BYTES:]) or self._devices
        floods = self._epochs.pop(prefix, None) or _EpochFloods(members, self._restarted)
        self._epochs[prefix] = floods
        if len(self._epochs) > _KEPT_EPOCHS:
            del self._epochs[next(iter(self._epochs))]
        floods.on_uplink(sender, packet)
        if self._class_a:
            if not packet.contributors:
                self._radio.answer_in_window(partial(self._answer, prefix, floods, packet.round))
        elif floods.to_send:
            self._radio.request_send()

    def _answer(self, prefix: bytes, floods: _EpochFloods, round: int) -> bytes | None:
        packet = floods.answer_to(round)
        return None if packet is None else prefix + packet.encode()

    def _next_payload(self) -> Outgoing | None:
        """A downlink counts as an acknowledgement, since no uplink says what its max is for."""
        due = [prefix for prefix, floods in self._epochs.items() if floods.to_send]
        payload = self._second_copy
        self._second_copy = None
        if due:
            floods = self._epochs[due[-1]]
            packet = floods.next_packet()
            payload = None if packet is None else due[-1] + packet.encode()
            self._second_copy = payload if self._sends_twice else None
        if self._second_copy or any(self._epochs[prefix].to_send for prefix in due):
            self._clock.call_at(0.0, self._radio.request_send)  # once this packet has left
        return None if payload is None else (payload, Purpose.ACKNOWLEDGEMENT)


class LorawanConsensus(FloodingProtocol):
    """A device's side. One that gets no result sends its uplink again."""

    name = "lorawan"
    gateway = Gateway

    def __init__(self, setup: ProtocolSetup) -> None:
        super().__init__(setup)
        self.timeout_s = self.radio.timeout_s + _result_wait_s(setup.flood, self.context.id)
        self._value = 0
        self._requested: int | None = None  # a flood whose result a restarted gateway lacks

    @classmethod
    def longest_payload(cls, devices: int, floods: int, limit: int) -> int:
        return longest_packet(0, floods)

    @classmethod
    def radio_prefix(cls, tag: bytes, members: int) -> bytes:
        return tag + members.to_bytes(_COUNT_BYTES) if tag else b""

    def on_own_value(self, value: int) -> None:
        self._value = value

    def on_packet(self, packet: FloodPacket) -> None:
        if packet.repeated and packet.round in self.results.known:
            self._requested = packet.round
            self.radio.request_send()

    def next_packet(self) -> tuple[FloodPacket, Purpose] | None:
        requested = self._requested
        self._requested = None
        if requested is None or requested not in self.results.known:
            return self.contribution(self._value, 0) if self.waiting else None
        if self.waiting:
            self.clock.call_at(0.0, self.radio.request_send)  # once this packet has left
        answer = FloodPacket(requested + 1, self.results.known[requested], 0, _RESULT_ONLY)
        return answer, Purpose.ACKNOWLEDGEMENT

    def awaited(self) -> list[int]:
        return [self.devices]  # the gateway's node


def _result_wait_s(flood: FloodChannel, device: int) -> float:
    """How long after its uplink a device may still get the result, if nothing was lost."""
    if flood.class_a and flood.radio:
        return flood.radio.longest_s + flood.windows_closed_s
    wait_s = uplink_interval_s(flood) + downlink_interval_s(flood)
    # A faster device also waits out the slowest one's duty cycle after a long packet.
    return 1.5 * wait_s if device in flood.faster_radios else wait_s
