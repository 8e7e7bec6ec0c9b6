"""`speculative`: go on with the largest count known, and roll back on hearing of a larger one.

Exactness rests on the neighbour rounds, which carry the log one hop a round. The radio only brings
the news sooner, and so shortens rollbacks.
"""

from saddlemesh.transport.consensus.packets import decode_tail, encode_tail
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.radio.transceiver import Transceiver

LONGEST = 32  # bytes of an announcement


class Speculation:
    def __init__(self, rounds: Rounds, radio: Transceiver, diameter: int) -> None:
        self._rounds = rounds
        self._radio = radio
        self._diameter = diameter
        self._news = (0, 0)
        self.asked = -1  # the round before which a count was last taken
        radio.compose = self._compose
        radio.hear = self._hear

    def max(self, count: int) -> int:
        """The largest count known so far. The next exchange vouches for it."""
        rounds = self._rounds
        self.asked = round = rounds.use()
        known = rounds.log.count(round)
        if count <= known:
            return known
        rounds.raise_count(count)
        self._news = round, count
        self._radio.request()
        return count

    def settle(self) -> int:
        """The round below which the log is final, here and at every neighbour."""
        rounds = self._rounds
        if rounds.round - self._diameter > rounds.settled:
            rounds.settled = rounds.round - self._diameter
        return rounds.settled

    def _compose(self) -> bytes | None:
        (round, count) = self._news
        base = self._rounds.settled
        if round < base or self._rounds.log.count(round) != count:
            return None  # it settled or was outbid while the radio waited
        limit = self._radio.settings.longest if self._radio.settings else LONGEST
        return encode_tail(base, self._rounds.log.tail(base), limit)

    def _hear(self, sender: int, payload: bytes) -> None:
        try:
            base, tail = decode_tail(payload)
        except ValueError:
            self._radio.reject()
            return
        self._rounds.meet(base, tail)
