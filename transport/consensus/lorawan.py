"""`lorawan`: a star. Devices send uplinks, and the gateway multicasts the max to class C."""

from saddlemesh.transport.consensus.flooding import HISTORY, FloodingProtocol, FloodResults
from saddlemesh.transport.consensus.packets import FloodPacket, decode_ballot
from saddlemesh.transport.context import FloodChannel, NodeContext
from saddlemesh.transport.radio.transceiver import Transceiver, cycle_s

_NO_VOTE = 1  # in an uplink's `voters`: it only tells the result before


class Uplinks(FloodingProtocol):
    def __init__(
        self, context: NodeContext, flood: FloodChannel, radio: Transceiver, past: FloodResults
    ) -> None:
        super().__init__(context, flood, radio, past)
        self.patience_s += cycle_s(flood.downlink, 1)
        self._value = 0
        self._asked: int | None = None  # a round whose result a restarted gateway lacks

    def join(self, value: int) -> None:
        self._value = value

    def hear(self, ballot: FloodPacket) -> None:
        if ballot.asking and ballot.round in self.results.known:
            self._asked = ballot.round
            self.radio.request()

    def next_ballot(self) -> FloodPacket | None:
        asked = self._asked
        self._asked = None
        if asked is None or asked not in self.results.known:
            # LoRaWAN's header names the sender, so a vote needs no voters.
            return self.vote(self._value, 0) if self.open else None
        if self.open:
            self.context.clock.call_at(0.0, self.radio.request)
        return FloodPacket(asked + 1, self.results.known[asked], voters=_NO_VOTE)


class Gateway:
    """It stores nothing. After a restart it asks the devices for the results that it lacks."""

    def __init__(self, radio: Transceiver, flood: FloodChannel, context: NodeContext) -> None:
        self._radio = radio
        self._devices = flood.devices
        self._clock = context.clock
        self._results = FloodResults()
        self._restarted = context.incarnation > 0
        self._votes: dict[int, dict[int, int]] = {}
        self._owed: set[int] = set()
        radio.compose = self._compose
        radio.hear = self._hear

    def _hear(self, sender: int, payload: bytes) -> None:
        try:
            round, previous, value, no_vote, asking = decode_ballot(payload)
        except ValueError:
            self._radio.reject()
            return
        results = self._results
        results.round = max(results.round, round)
        results.learn(round - 1, previous)
        if no_vote:
            round -= 1
        elif round not in results.known:
            votes = self._votes.setdefault(round, {})
            votes[sender] = value
            if len(votes) == self._devices:
                results.learn(round, max(votes.values()))
        if round in results.known or len(self._votes) > HISTORY:
            self._votes = {k: v for k, v in self._votes.items() if k > round}
        if round in results.known or (asking and self._restarted):
            self._owed.add(round)
            self._radio.request()

    def _compose(self) -> bytes | None:
        if not self._owed:
            return None
        self._owed.remove(round := min(self._owed))
        if self._owed:
            self._clock.call_at(0.0, self._radio.request)
        known = self._results.known
        if round in known:
            return FloodPacket(round + 1, known[round]).encode()
        if round and round - 1 not in known:  # too old to remember
            return None
        return FloodPacket(round, known.get(round - 1, 0), asking=True).encode()
