"""`broadcast`: raw LoRa. Devices merge what they hear, and so relay for those out of range."""

from random import Random

from saddlemesh.transport.consensus.flooding import FloodingProtocol, FloodResults
from saddlemesh.transport.consensus.packets import FloodPacket
from saddlemesh.transport.context import FloodChannel, NodeContext
from saddlemesh.transport.radio.transceiver import Transceiver


class Broadcast(FloodingProtocol):
    def __init__(
        self, context: NodeContext, flood: FloodChannel, radio: Transceiver, past: FloodResults
    ) -> None:
        super().__init__(context, flood, radio, past)
        self._everyone = (1 << flood.devices) - 1
        self._rng = Random(context.seed_for("answers"))
        self._round, self._value, self._voters = -1, 0, 0  # the best heard of the latest round
        self._owed: set[int] = set()  # rounds whose result some device lacks

    def join(self, value: int) -> None:
        round = self.results.round
        self._merge(round, value, 1 << self.context.id)
        self._owed.add(round)  # even if it ends before our turn, the others need our value

    def hear(self, ballot: FloodPacket) -> None:
        round = ballot.round
        if not ballot.voters:
            self._owed.discard(round - 1)  # another device has answered
        elif round not in self.results.known and round == self._current():
            self._merge(round, ballot.value, ballot.voters & self._everyone)
        elif ballot.asking and round in self.results.known and round not in self._owed:
            self._owed.add(round)
            # All hear the straggler. After a random pause, most will have heard an answer too.
            clock = self.context.clock
            pause_s = self._rng.random() * self.radio.patience_s
            clock.call_at(clock.now() + pause_s, self._answer)

    def next_ballot(self) -> FloodPacket | None:
        round = self.results.round
        known = self.results.known
        if self.open:
            self._owed -= {round, round - 1}  # this round's packet tells both
        answers = sorted(self._owed & known.keys())
        self._owed = set(answers[1:])
        if not answers:
            return self.vote(self._value, self._voters) if self.open else None
        if self._owed or self.open:
            self.context.clock.call_at(0.0, self.radio.request)
        return FloodPacket(answers[0] + 1, known[answers[0]])

    def awaited(self) -> list[int]:
        return [id for id in range(self.flood.devices) if not self._voters >> id & 1]

    def _current(self) -> int:
        """The round being voted on: the next one already, if this one has just ended."""
        return self.results.round + (self.results.round in self.results.known)

    def _answer(self) -> None:
        if self._owed:
            self.radio.request()

    def _merge(self, round: int, value: int, voters: int) -> None:
        if round != self._round:
            self._round = round
            self._value = 0
            self._voters = 0
        self._value = max(self._value, value)
        self._voters = self._voters | voters
        if self._voters == self._everyone:
            self.learn(round, self._value)
