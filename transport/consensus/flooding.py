"""What `broadcast` and `lorawan` share: numbered floods, each repeated until it has a result."""

import asyncio
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from saddlemesh.transport.clocks.clock import backoff_s, wake
from saddlemesh.transport.consensus.base import Floats, MaxConsensus, ProtocolSetup
from saddlemesh.transport.consensus.packets import FloodPacket, decode_packet, from_ordinal, ordinal
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.radio.access import uplink_interval_s
from saddlemesh.transport.radio.transceiver import Outgoing


class FloodingProtocol(MaxConsensus):
    """One flood finds the max of one whole number. A subclass says what is sent and heard."""

    uses_radio = True
    waits_for_radio = True
    supports_prediction = True

    def __init__(self, setup: ProtocolSetup) -> None:
        super().__init__(setup)
        self.context = setup.context
        self.clock = setup.context.clock
        self.devices = setup.flood.devices
        self.members = setup.members or range(self.devices)
        self.radio = setup.radio
        self.results = setup.results
        self.timeout_s = self.radio.timeout_s + 1.5 * uplink_interval_s(setup.flood)
        self._waiter: asyncio.Future[None] | None = None
        self._packets_sent = 0  # in the current flood
        prefix = self.radio_prefix(setup.tag, len(self.members))
        self.radio.attach(self._next_payload, self._on_payload, prefix)

    async def max(self, values: Sequence[float]) -> Floats:
        return np.array([from_ordinal(await self.max_count(ordinal(value))) for value in values])

    async def max_count(self, count: int) -> int:
        await self.host.spend_compute_time()
        self.host.begin_flood_wait()
        round = self.results.round
        if round not in self.results.known:
            self._packets_sent = 0
            self.on_own_value(count)
            self.radio.request_send()
        if round not in self.results.known:  # this device's value may have been the last
            self._waiter = asyncio.get_running_loop().create_future()
            await self._waiter
        self._waiter = None
        self.results.round = round + 1
        self.host.end_wait()
        return self.results.known[round]

    @abstractmethod
    def on_own_value(self, value: int) -> None:
        """The device joins the current flood."""

    @abstractmethod
    def on_packet(self, packet: FloodPacket) -> None:
        """A packet was heard. Its `previous` is in the results already."""

    @abstractmethod
    def next_packet(self) -> tuple[FloodPacket, Purpose] | None:
        """What to send, now that the radio may, and what it is for."""

    @property
    def waiting(self) -> bool:
        """Whether this device has joined the current flood and lacks its result."""
        return self._waiter is not None and not self._waiter.done()

    def on_result(self, round: int, result: int) -> None:
        """Keep a flood's result, and resume the device if it waits for that."""
        self.results.add(round, result)
        if round == self.results.round:
            wake(self._waiter)

    def contribution(self, value: int, contributors: int) -> tuple[FloodPacket, Purpose]:
        """The packet for the current flood. It is repeated if the result does not come in time."""
        round = self.results.round
        repeated = self._packets_sent > 0
        self.context.counters.flood.resent += repeated
        self._packets_sent += 1
        wait_s = backoff_s(self.timeout_s, self._packets_sent, self.clock)
        self.clock.call_at(self.clock.now() + wait_s, self._on_timeout, round, self._packets_sent)
        previous = self.results.known.get(round - 1, 0)
        purpose = Purpose.RESEND if repeated else self.host.purpose
        return FloodPacket(round, previous, value, contributors, repeated), purpose

    def _on_timeout(self, round: int, packets_sent: int) -> None:
        """Repeat the device's packet, unless the result has come or a later one has been sent."""
        if self.waiting and round == self.results.round and packets_sent == self._packets_sent:
            self.radio.request_send()

    def _next_payload(self) -> Outgoing | None:
        if due := self.next_packet():
            packet, purpose = due
            return packet.encode(), purpose
        return None

    def _on_payload(self, sender: int, payload: bytes) -> None:
        try:
            packet = decode_packet(payload)
        except ValueError:
            self.radio.reject_payload()
            return
        if packet.round - 1 not in self.results.known:
            self.on_result(packet.round - 1, packet.previous)
        self.on_packet(packet)
