"""`broadcast`: raw LoRa. Devices merge what they hear, and so relay for those out of range.

A packet has the largest value heard, and a bit for each device whose value is in it. The flood is
over for a device once it has all the bits. A packet without bits only gives an earlier result.
"""

from collections import Counter
from random import Random

from saddlemesh.transport.consensus.base import ProtocolSetup
from saddlemesh.transport.consensus.flooding import FloodingProtocol
from saddlemesh.transport.consensus.packets import FloodPacket, longest_packet
from saddlemesh.transport.purposes import Purpose

_MOST_WITHHELD = 2  # answers for one flood


class BroadcastConsensus(FloodingProtocol):
    """Every device sends to all in range."""

    name = "broadcast"

    def __init__(self, setup: ProtocolSetup) -> None:
        super().__init__(setup)
        self._everyone = sum(1 << id for id in self.members)
        self._round_trip_s = setup.flood.round_trip_s
        self._rng = Random(self.context.seed_for("answers"))
        # What has been merged of the latest flood
        self._round = -1
        self._value = 0
        self._contributors = 0
        # The floods whose result some device may lack, with the purpose of an answer.
        self._unanswered: dict[int, Purpose] = {}
        self._withheld: Counter[int] = Counter()  # by flood, since the device's last own value

    @classmethod
    def longest_payload(cls, devices: int, floods: int, limit: int) -> int:
        return longest_packet(devices, floods)

    def on_own_value(self, value: int) -> None:
        round = self.results.round
        self._withheld.clear()
        self._merge(round, value, 1 << self.context.id)
        # Even if the flood ends here before this device's turn, the others still need its value.
        self._unanswered[round] = self.host.purpose

    def on_packet(self, packet: FloodPacket) -> None:
        round = packet.round
        known = round in self.results.known
        if not packet.contributors:
            self._on_other_answer(round - 1)
        elif not known and round == self._open_round():
            self._merge(round, packet.value, packet.contributors & self._everyone)
        elif known and round < self.results.round - 1:
            # The sender repeats its floods after a crash, and needs one answer after another.
            self._answer_within(round, self._round_trip_s + self.clock.resolution_s)
        elif known and packet.repeated:
            self._answer_within(round, self.radio.timeout_s)

    def next_packet(self) -> tuple[FloodPacket, Purpose] | None:
        round = self.results.round
        known = self.results.known
        purposes = self._unanswered
        covered = {round, round - 1} if self.waiting else set()  # by the contribution
        answers = sorted((purposes.keys() - covered) & known.keys())
        self._unanswered = {later: purposes[later] for later in answers[1:]}
        if not answers:
            return self.contribution(self._value, self._contributors) if self.waiting else None
        if self._unanswered or self.waiting:
            self.clock.call_at(0.0, self.radio.request_send)  # once this packet has left
        return FloodPacket(answers[0] + 1, previous=known[answers[0]]), purposes[answers[0]]

    def awaited(self) -> list[int]:
        return [id for id in self.members if not self._contributors >> id & 1]

    def _open_round(self) -> int:
        """The flood without a result: the next one already, if the current has just ended."""
        round = self.results.round
        return round + 1 if round in self.results.known else round

    def _on_other_answer(self, round: int) -> None:
        """Withhold our own, but not every time: over a one-way link the other may go unheard."""
        if round in self._unanswered and self._withheld[round] < _MOST_WITHHELD:
            self._withheld[round] += 1
            del self._unanswered[round]

    def _answer_within(self, round: int, seconds: float) -> None:
        """All hear a request. After a random pause, most will have heard an answer too."""
        if round not in self._unanswered:
            self._unanswered[round] = Purpose.ACKNOWLEDGEMENT
            pause_s = self._rng.random() * seconds
            self.clock.call_at(self.clock.now() + pause_s, self._on_answer_due)

    def _on_answer_due(self) -> None:
        if self._unanswered:
            self.radio.request_send()

    def _merge(self, round: int, value: int, contributors: int) -> None:
        if round != self._round:
            self._round = round
            self._value = 0
            self._contributors = 0
        self._value = max(self._value, value)
        self._contributors |= contributors
        if self._contributors == self._everyone:
            self.on_result(round, self._value)
