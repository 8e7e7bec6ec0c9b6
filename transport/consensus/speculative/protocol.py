"""Answers `max_count` from the log, and announces this device's own counts by radio."""

import numpy as np

from saddlemesh.transport.consensus.base import ProtocolSetup
from saddlemesh.transport.consensus.neighbor import NeighborConsensus
from saddlemesh.transport.consensus.speculative.log import decode_announcement, encode_announcement
from saddlemesh.transport.consensus.speculative.rounds import SpeculativeRounds
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.radio.transceiver import Outgoing

_LONGEST_ANNOUNCEMENT = 32  # bytes


class SpeculativeConsensus(NeighborConsensus):
    """See the theory of operation in this package's `__init__.py`."""

    name = "speculative"
    uses_radio = True
    ignores_slots = True
    rolls_back = True
    rounds_class = SpeculativeRounds

    def __init__(self, setup: ProtocolSetup) -> None:
        super().__init__(setup)
        assert isinstance(setup.rounds, SpeculativeRounds)
        self._rounds = setup.rounds
        self._radio = setup.radio
        self._tag_bytes = len(setup.tag)
        self._own_entry = (0, 0)  # the last that this device wrote into the log
        self._own_purpose = Purpose.ITERATION  # of that entry
        self._counted_round = -1  # the round before which `max_count` last answered
        self._radio.attach(self._next_announcement, self._on_announcement, setup.tag)

    @classmethod
    def longest_payload(cls, devices: int, floods: int, limit: int) -> int:
        return min(_LONGEST_ANNOUNCEMENT, limit)

    async def max_count(self, count: int) -> int:
        """The largest count known so far. A larger one that turns up causes a rollback."""
        if self.needs_round():
            await self.host.protocol_round(np.empty(0))
        await self.host.spend_compute_time()
        round = self._rounds.use_round()
        self._counted_round = round
        known = self._rounds.log.count(round)
        if count <= known:
            return known
        self._rounds.write_count(count)
        self._own_entry = (round, count)
        self._own_purpose = self.host.purpose
        self._radio.request_send()
        return count

    def needs_round(self) -> bool:
        """The log holds one count for each round, and only that round carries it to others."""
        return self._counted_round == self._rounds.round

    def settled_round(self, round: int) -> int:
        rounds = self._rounds
        if round - self.diameter > rounds.settled:
            rounds.settled = round - self.diameter
        return rounds.settled

    def rewind(self, round: int) -> None:
        self._rounds.rewind(round)
        self._counted_round = -1

    def _next_announcement(self) -> Outgoing | None:
        round, count = self._own_entry
        base = self._rounds.settled
        log = self._rounds.log
        if round < base or log.count(round) != count:
            return None  # the entry settled or was replaced while the radio waited
        settings = self._radio.settings
        limit = settings.longest - self._tag_bytes if settings else _LONGEST_ANNOUNCEMENT
        return encode_announcement(base, log.tail(base), limit), self._own_purpose

    def _on_announcement(self, sender: int, payload: bytes) -> None:
        try:
            base, tail = decode_announcement(payload)
        except ValueError:
            self._radio.reject_payload()
            return
        self._rounds.on_log(base, tail)
