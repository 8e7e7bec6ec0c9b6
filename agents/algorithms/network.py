"""All that an algorithm may know of the mesh, and all that it may ask of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.transport.records import record


@record("place")
@dataclass(frozen=True)
class Place:
    """Where one device stands in the graph."""

    id: int
    neighbors: tuple[int, ...]  # ascending
    devices: int
    edges: int
    max_degree: int
    diameter: int


class Network(Protocol):
    """Collective operations. Every device must make the same calls in the same order."""

    @property
    def place(self) -> Place: ...

    def unheard(self) -> int:
        """For how many rounds the most silent neighbour has been guessed at."""

    async def exchange(self, vector: Vector, guess: Callable[[], Matrix] | None = None) -> Matrix:
        """Send `vector` to the neighbours and return theirs: read-only rows, in id order.

        Under `delivery: predict`, a row that did not arrive in time is taken from `guess()`.
        """

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        """Send each neighbour a vector of its own, of any length, and return theirs in id order.

        These always arrive, also under `delivery: predict`.
        """

    async def max(self, values: Sequence[float]) -> Vector:
        """The largest of each entry over all devices."""

    async def max_count(self, count: int) -> int:
        """The largest of a whole number below 65,536 that is nearly always zero.

        The `speculative` protocol answers at once, and repeats the step if it answered wrong.
        """
