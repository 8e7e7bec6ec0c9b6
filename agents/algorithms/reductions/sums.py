"""Sums and maxima over the devices. Each device gets the same bits, whatever the network does.

These show a device's terms to its neighbours. `masks.py` has sums that do not. Of an entry that
only some devices hold, only those learn the result.
"""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Matrix, Vector

Combine = Callable[[Vector, Vector], Vector]
Finish = Callable[[Vector], Vector]
Masks = NDArray[np.uint64]


class EntryReducer(Protocol):
    """An all-reduce of each shared entry over the devices that hold it."""

    @property
    def holders(self) -> Vector:
        """For each entry, the number of devices that hold it."""

    @property
    def counted(self) -> Vector:
        """For each entry, 1 on one of its holders and 0 on the others."""

    async def reduce(self, own: Matrix, combine: Combine) -> Matrix:
        """The holders' `own` matrices, which have a column for each entry, combined pairwise."""

    async def masks(self, rows: int) -> Masks:
        """A new random matrix, whose columns add up to zero over their holders, modulo 2⁶⁴."""


class Reducer(Protocol):
    """An all-reduce over the devices."""

    @property
    def devices(self) -> int: ...

    @property
    def entries(self) -> EntryReducer | None:
        """None if all devices hold every shared entry."""

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        """Every device's `own` vector, combined pairwise by `combine`.

        One device applies `finish` to the total, and all get its result.
        """

    async def masks(self, rows: int) -> Masks:
        """A new random vector. Those of all devices add up to zero, modulo 2⁶⁴."""


class Alone:
    """The `Reducer` of a device that takes no other into account."""

    devices = 1
    entries = None

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        return finish(own) if finish else own

    async def masks(self, rows: int) -> Masks:
        return np.zeros(rows, np.uint64)


class ByEntry(NamedTuple):
    """Marks a part of a reduction whose last axis runs over the device's shared entries."""

    values: Vector


Part = ByEntry | Vector | float
Rows = dict[int, int]  # how many rows each part has, by its index
# It reduces some parts that are joined row by row.
ReduceJoined = Callable[[Reducer | EntryReducer, Vector, Rows], Awaitable[Vector]]


async def sums_and_maxima(
    reducer: Reducer, sums: Sequence[Part], maxima: Sequence[Part]
) -> tuple[list[Vector], list[Vector]]:
    """The sum over the devices of each of `sums`, and the largest of each of `maxima`."""

    def reduce_joined(by: Reducer | EntryReducer, own: Vector, rows: Rows) -> Awaitable[Vector]:
        sums_end = sum(count for index, count in rows.items() if index < len(sums))

        def combine(a: Vector, b: Vector) -> Vector:
            added = a[:sums_end] + b[:sums_end]
            larger = np.maximum(a[sums_end:], b[sums_end:])
            return np.concatenate((added, larger))

        return by.reduce(own, combine)

    totals = await reduce_parts(reducer, [*sums, *maxima], reduce_joined)
    return totals[: len(sums)], totals[len(sums) :]


async def reduce_parts(
    reducer: Reducer, parts: Sequence[Part], reduce_joined: ReduceJoined
) -> list[Vector]:
    """Each part's total. The parts that go along the same trees share their rounds."""
    arrays = [np.atleast_1d(part.values if isinstance(part, ByEntry) else part) for part in parts]

    async def reduce_pieces(by: Reducer | EntryReducer, pieces: dict[int, Vector]) -> None:
        """Replace some of `arrays` with their totals. `pieces` has them in the form to send."""
        lengths = [len(piece) for piece in pieces.values()]
        if not any(lengths):
            return
        joined = np.concatenate(list(pieces.values()), dtype=float)
        total = await reduce_joined(by, joined, dict(zip(pieces, lengths, strict=True)))
        for index, piece in zip(pieces, np.split(total, np.cumsum(lengths)[:-1]), strict=True):
            arrays[index] = piece.reshape(arrays[index].shape)

    plain = {index: array.ravel() for index, array in enumerate(arrays)}
    if reducer.entries:
        indices = [index for index, part in enumerate(parts) if isinstance(part, ByEntry)]
        await reduce_pieces(reducer.entries, {i: np.atleast_2d(arrays[i]) for i in indices})
        plain = {index: piece for index, piece in plain.items() if index not in indices}
    await reduce_pieces(reducer, plain)
    return arrays


def holders(reducer: Reducer) -> Vector | int:
    """The number of devices that hold each shared entry."""
    return reducer.entries.holders if reducer.entries else reducer.devices


def counted(reducer: Reducer) -> Vector | float:
    """A factor for each shared entry, with which `over_all_entries` counts it once."""
    return reducer.entries.counted if reducer.entries else 1.0


async def over_all_entries(reducer: Reducer, own: Sequence[float] | Vector) -> Vector:
    """Extend sums over this device's shared entries to those of the whole mesh."""
    values = np.array(own)
    return await reducer.reduce(values, np.add) if reducer.entries else values
