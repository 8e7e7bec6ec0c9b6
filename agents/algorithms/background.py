"""Runs a coroutine's rounds in the packets of the iterations, one round in each iteration.

A coroutine cannot be checkpointed or rolled back. But it is deterministic, so a device keeps what
the coroutine has received, and repeats it from there without sending anything.
"""

from collections.abc import Callable, Coroutine, Generator, Sequence
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from saddlemesh.agents.algorithms.network import EMPTY_MESSAGE, Collectives, Network, Place
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.records import record

T = TypeVar("T")


class Carrier(Network, Protocol):
    """A network whose exchanges can carry a second message to each neighbour."""

    purpose: Purpose  # what the next calls are counted as; an attached message counts as a check

    @property
    def can_carry(self) -> bool:
        """False if there is no neighbour, or if an exchange may be lost for good."""

    def attach(self, vectors: Sequence[Vector]) -> None:
        """Add a vector for each neighbour to the next exchange. All devices must do so."""

    def detach(self) -> list[Vector] | None:
        """What the neighbours have attached, or None if no exchange has followed `attach`."""

    def uncounted(self) -> AbstractContextManager[None]:
        """A block whose gradient calls count as no work."""


@record("journal")
class Journal(NamedTuple):
    """All that a task has got from outside."""

    secret: bytes
    rounds: int = 0
    received: tuple[tuple[int, list[Vector]], ...] = ()  # by round, unless all were empty


class BackgroundTask(Generic[T]):
    """The coroutine that `run` makes, taken as far as `journal` goes."""

    def __init__(
        self, run: Callable[[Collectives], Coroutine[Any, Any, T]], place: Place, journal: Journal
    ) -> None:
        self.journal = journal
        self.outgoing: Sequence[Vector] = ()  # for each neighbour, in the next round
        self.result: T | None = None
        self._coroutine = run(_BackgroundNetwork(place, journal.secret))
        self._resume(None)
        by_round = dict(journal.received)
        silence = [EMPTY_MESSAGE] * len(place.neighbors)
        for round in range(journal.rounds):
            self._resume(by_round.get(round, silence))

    def advance(self, received: list[Vector]) -> None:
        """End a round, in which the neighbours have sent these."""
        secret, round, earlier = self.journal
        latest = ((round, received),) if any(map(len, received)) else ()
        self.journal = Journal(secret, round + 1, earlier + latest)
        self._resume(received)

    def _resume(self, received: list[Vector] | None) -> None:
        try:
            self.outgoing = self._coroutine.send(received).vectors
        except StopIteration as finished:
            self.result = finished.value


class _Round(NamedTuple):
    """Awaiting it suspends the coroutine, until its task has what the neighbours sent."""

    vectors: Sequence[Vector]

    def __await__(self) -> Generator["_Round", list[Vector], list[Vector]]:
        return (yield self)


class _BackgroundNetwork:
    """The `Collectives` of a task. They take equally many rounds on every device, and no radio."""

    def __init__(self, place: Place, secret: bytes) -> None:
        self.place = place
        self._secret = secret
        self._round = 0

    def unheard(self) -> int:
        return 0

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        self._round += 1
        return await _Round(vectors)

    async def relay(
        self,
        senders: Sequence[int],
        receivers: Sequence[int],
        merge: Callable[[list[Vector]], Vector],
        hops: int,
    ) -> Vector:
        neighbors = range(len(self.place.neighbors))
        heard: dict[int, Vector] = {}
        rounds = 0
        while len(heard) < len(senders):
            received = await self.exchange_each([EMPTY_MESSAGE for _ in neighbors])
            heard |= {index: received[index] for index in senders if received[index].size}
            rounds += 1
        vector = merge([heard[index] for index in senders])
        messages = [vector if index in receivers else EMPTY_MESSAGE for index in neighbors]
        for _ in range(rounds, hops):
            await self.exchange_each(messages)
            messages = [EMPTY_MESSAGE for _ in neighbors]
        return vector

    def new_secret(self) -> bytes:
        return self._secret + self._round.to_bytes(8)

    async def max(self, values: Sequence[float]) -> Vector:
        """A device sends the largest values that it has seen, whenever they have grown."""
        largest: Vector = np.where(np.isnan(values), np.inf, values)
        news = largest
        for _ in range(self.place.diameter):
            received = await self.exchange_each([news] * len(self.place.neighbors))
            earlier = largest
            largest = reduce(np.maximum, filter(len, received), earlier)
            news = largest if (largest > earlier).any() else EMPTY_MESSAGE
        return largest
