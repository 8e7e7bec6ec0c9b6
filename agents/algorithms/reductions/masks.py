"""Sums over the devices in which no message shows its sender's term.

The two ends of a link share a seed. One adds the seed's random stream to its term, and the other
subtracts it. The terms are whole numbers modulo 2⁶⁴, so the streams cancel exactly and change no
bit of the total. To read a device's term takes the seeds of all its links.

Where masks cannot help, as in a maximum, `power_of_two` hides all but the size of a number.
"""

from collections.abc import Awaitable, Sequence
from hashlib import shake_256

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.algorithms.network import Collectives
from saddlemesh.agents.algorithms.reductions.sums import (
    EntryReducer,
    Finish,
    Masks,
    Part,
    Reducer,
    Rows,
    reduce_parts,
)
from saddlemesh.agents.problem.arrays import Vector

_Shifts = NDArray[np.int16] | int  # a term is counted in units of 2^−shift

_SEED_BYTES = 16  # from each end of a link
_BITS = 62  # of a total, which leaves one for its sign and one for rounding
_FRACTION_BITS = 30  # of a bounded sum
LARGEST_BOUNDED = 2.0 ** (_BITS - _FRACTION_BITS)
_EXPONENT_STEP = 4  # the devices show the size of a term to a factor of 2 to this power
_LEAST_EXPONENT = -1080  # below that of every float


class LinkStreams:
    """The random streams that a device shares with each neighbour. Their seeds take one round."""

    def __init__(self, net: Collectives) -> None:
        self._net = net
        self._seeds: list[bytes] | None = None
        self._draws = 0

    async def draw(self, lengths: Sequence[int]) -> list[Masks]:
        """New numbers for each link. Its other end draws their negatives."""
        if self._seeds is None:
            self._seeds = await self._exchange_seeds()
        self._draws += 1
        place = self._net.place
        streams = []
        for neighbor, seed, length in zip(place.neighbors, self._seeds, lengths, strict=True):
            digest = shake_256(seed + self._draws.to_bytes(8)).digest(8 * length)
            stream = np.frombuffer(digest, "<u8")
            streams.append(stream if place.id < neighbor else -stream)
        return streams

    async def _exchange_seeds(self) -> list[bytes]:
        degree = len(self._net.place.neighbors)
        digest = shake_256(self._net.new_secret()).digest(degree * _SEED_BYTES)
        own = np.frombuffer(digest, "<f8").reshape(degree, _SEED_BYTES // 8)
        received = await self._net.exchange_each(list(own))
        pairs = zip(own, received, strict=True)
        return [b"".join(sorted((ours.tobytes(), theirs.tobytes()))) for ours, theirs in pairs]


async def masked_sums(reducer: Reducer, parts: Sequence[Part]) -> list[Vector]:
    """The sum of each part, to round-off. It is NaN if a term is not finite.

    The devices first find the size of each sum's largest term, which doubles the rounds.
    """

    async def sum_joined(by: Reducer | EntryReducer, own: Vector, _: Rows) -> Vector:
        exponents = await by.reduce(_rough_exponents(own), np.maximum)
        is_finite = np.isfinite(exponents)
        term_bits = _BITS - reducer.devices.bit_length()
        shifts = np.where(is_finite, term_bits - exponents, 0).astype(np.int16)
        total = await _sum(by, own, shifts)
        return np.where(is_finite, total, np.nan)

    return await reduce_parts(reducer, parts, sum_joined)


async def bounded_sums(reducer: Reducer, parts: Sequence[Part]) -> list[Vector]:
    """The sum of each part, to about 1e-9. Every total must be below `LARGEST_BOUNDED`."""

    def sum_joined(by: Reducer | EntryReducer, own: Vector, _: Rows) -> Awaitable[Vector]:
        return _sum(by, own, _FRACTION_BITS)

    return await reduce_parts(reducer, parts, sum_joined)


async def of_bounded_sum(reducer: Reducer, own: Vector, finish: Finish) -> Vector:
    """`finish` of such a sum. Only one device learns the sum itself."""
    masked = _masked(own, _FRACTION_BITS, await reducer.masks(len(own)))
    return await reducer.reduce(masked, _add, lambda total: finish(_value(total, _FRACTION_BITS)))


@np.errstate(divide="ignore")
def power_of_two(sizes: Vector) -> Vector:
    """The nearest power of two to each size. Zero and infinity stay."""
    rounded: Vector = np.exp2(np.rint(np.log2(sizes)))
    return rounded


@np.errstate(divide="ignore")
def _rough_exponents(terms: Vector) -> Vector:
    """For each term, a multiple e of `_EXPONENT_STEP` with |term| ≤ 2ᵉ."""
    exponents = _EXPONENT_STEP * np.ceil(np.log2(np.abs(terms)) / _EXPONENT_STEP)
    bounded: Vector = np.maximum(exponents, _LEAST_EXPONENT)
    return bounded


async def _sum(by: Reducer | EntryReducer, own: Vector, shifts: _Shifts) -> Vector:
    masked = _masked(own, shifts, await by.masks(len(own)))
    return _value(await by.reduce(masked, _add), shifts)


@np.errstate(invalid="ignore", over="ignore")  # the total of such terms is not used
def _masked(terms: Vector, shifts: _Shifts, masks: Masks) -> Vector:
    """The terms as whole numbers, plus the masks. The network carries their bits as floats."""
    whole = np.rint(np.ldexp(terms, shifts)).astype(np.int64)
    return (whole.view(np.uint64) + masks).view(float)


def _add(a: Vector, b: Vector) -> Vector:
    return (a.view(np.uint64) + b.view(np.uint64)).view(float)


def _value(total: Vector, shifts: _Shifts) -> Vector:
    value: Vector = np.ldexp(total.view(np.int64).astype(float), -shifts)
    return value
