"""Sums and maxima over the devices, of plain numbers and of each shared entry.

If all devices hold every shared entry, one reduction serves both. Otherwise an entry is reduced
over its holders only, and a device learns the results for the entries that it holds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector

Combine = Callable[[Vector, Vector], Vector]
Finish = Callable[[Vector], Vector]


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


class Reducer(Protocol):
    """An all-reduce over the devices."""

    @property
    def entries(self) -> EntryReducer | None:
        """None if all devices hold every shared entry."""

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        """Every device's `own` vector, combined pairwise by `combine`.

        One device applies `finish` to the total, and all get its result.
        """


class ByEntry(NamedTuple):
    """Marks a part of a reduction whose last axis runs over the device's shared entries."""

    values: Vector


Part = ByEntry | Vector | float


async def sums_and_maxima(
    reducer: Reducer, sums: Sequence[Part], maxima: Sequence[Part]
) -> tuple[list[Vector], list[Vector]]:
    """The sum over the devices of each of `sums`, and the largest of each of `maxima`."""
    parts = [*sums, *maxima]
    arrays = [np.atleast_1d(part.values if isinstance(part, ByEntry) else part) for part in parts]

    async def reduce_parts(by: Reducer | EntryReducer, pieces: dict[int, Vector]) -> None:
        """Replace some of `arrays` with their totals. `pieces` has them in the form to send."""
        if not pieces:
            return
        sums_end = sum(len(piece) for index, piece in pieces.items() if index < len(sums))

        def combine(a: Vector, b: Vector) -> Vector:
            added = a[:sums_end] + b[:sums_end]
            larger = np.maximum(a[sums_end:], b[sums_end:])
            return np.concatenate((added, larger))

        total = await by.reduce(np.concatenate(list(pieces.values()), dtype=float), combine)
        ends = np.cumsum([len(piece) for piece in pieces.values()])
        for index, piece in zip(pieces, np.split(total, ends[:-1]), strict=True):
            arrays[index] = piece.reshape(arrays[index].shape)

    plain = {index: array.ravel() for index, array in enumerate(arrays)}
    if reducer.entries:
        indices = [index for index, part in enumerate(parts) if isinstance(part, ByEntry)]
        await reduce_parts(reducer.entries, {i: np.atleast_2d(arrays[i]) for i in indices})
        plain = {index: piece for index, piece in plain.items() if index not in indices}
    await reduce_parts(reducer, plain)
    return arrays[: len(sums)], arrays[len(sums) :]


def holders(reducer: Reducer, devices: Vector) -> Vector:
    """The number of devices that hold each shared entry, in a mesh of this many `devices`."""
    return reducer.entries.holders if reducer.entries else devices


def counted(reducer: Reducer) -> Vector | float:
    """A factor for each shared entry, with which `over_all_entries` counts it once in a sum."""
    return reducer.entries.counted if reducer.entries else 1.0


async def over_all_entries(reducer: Reducer, own: Sequence[float], combine: Combine) -> Vector:
    """Extend sums or maxima over this device's shared entries to those of the whole mesh."""
    values = np.array(own)
    return await reducer.reduce(values, combine) if reducer.entries else values
