"""What `broadcast` and `lorawan` share: numbered floods, each repeated until it has a result."""

import asyncio
from dataclasses import dataclass, field

from saddlemesh.transport.clocks.clock import backoff_s, wake
from saddlemesh.transport.consensus.packets import FloodPacket, decode_ballot
from saddlemesh.transport.context import FloodChannel, NodeContext
from saddlemesh.transport.radio.transceiver import Transceiver, cycle_s
from saddlemesh.transport.records import record

HISTORY = 512  # results kept for stragglers; a checkpoint is never half this many floods old


@record("flood_results")
@dataclass
class FloodResults:
    """What a flood needs from a checkpoint."""

    round: int = 0
    known: dict[int, int] = field(default_factory=dict)

    def learn(self, round: int, result: int) -> None:
        if round not in self.known and round >= max(0, self.round - HISTORY):
            self.known[round] = result
            if len(self.known) > 2 * HISTORY:
                self.known = {k: v for k, v in self.known.items() if k >= self.round - HISTORY}


class FloodingProtocol:
    def __init__(
        self, context: NodeContext, flood: FloodChannel, radio: Transceiver, past: FloodResults
    ) -> None:
        self.context = context
        self.flood = flood
        self.radio = radio
        self.results = past
        self.patience_s = radio.patience_s + 1.5 * cycle_s(flood.radio, flood.devices)
        self.waiter: asyncio.Future[None] | None = None
        self.tries = 0  # packets sent in the current round
        radio.compose = self._compose
        radio.hear = self._hear

    async def max(self, value: int) -> int:
        round = self.results.round
        if round not in self.results.known:
            self.tries = 0
            self.join(value)
            self.radio.request()
        if round not in self.results.known:
            self.waiter = asyncio.get_running_loop().create_future()
            await self.waiter
        self.results.round = round + 1
        self.waiter = None
        return self.results.known[round]

    def join(self, value: int) -> None:
        raise NotImplementedError

    def hear(self, ballot: FloodPacket) -> None:
        """Take in a packet, whose `previous` is known already."""

    def next_ballot(self) -> FloodPacket | None:
        raise NotImplementedError

    def awaited(self) -> list[int]:
        return [self.flood.devices]

    @property
    def open(self) -> bool:
        """Whether this device has joined the current round and lacks its result."""
        return self.waiter is not None and not self.waiter.done()

    def learn(self, round: int, result: int) -> None:
        self.results.learn(round, result)
        if round == self.results.round:
            wake(self.waiter)

    def vote(self, value: int, voters: int) -> FloodPacket:
        """This round's packet. It will be repeated if the result does not come."""
        round = self.results.round
        clock = self.context.clock
        self.context.counters.flood.resent += self.tries > 0
        self.tries += 1
        wait_s = backoff_s(self.patience_s, self.tries, clock)
        clock.call_at(clock.now() + wait_s, self._repeat, round, self.tries)
        return FloodPacket(
            round, self.results.known.get(round - 1, 0), value, voters, self.tries > 1
        )

    def _repeat(self, round: int, tries: int) -> None:
        if self.open and (round, tries) == (self.results.round, self.tries):
            self.radio.request()

    def _compose(self) -> bytes | None:
        ballot = self.next_ballot()
        return None if ballot is None else ballot.encode()

    def _hear(self, sender: int, payload: bytes) -> None:
        try:
            ballot = decode_ballot(payload)
        except ValueError:
            self.radio.reject()
            return
        if ballot.round - 1 not in self.results.known:
            self.learn(ballot.round - 1, ballot.previous)
        self.hear(ballot)
