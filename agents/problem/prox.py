"""The built-in prox terms: penalties and sets whose proximal map has a closed form."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.agents.problem.padding import PaddedProx
from saddlemesh.transport.records import record


class _Penalty:
    """A term that is finite everywhere."""

    def max_distance(self, point: Vector) -> float:
        return math.inf


class _Set:
    """The indicator of a set: its prox is the projection, whatever the step."""

    def value(self, x: Vector) -> float:
        return 0.0


@record("prox.zero")
@dataclass(frozen=True, eq=False)
class ZeroFunction(_Penalty, _Set):
    """φ = 0, for a device without a prox term."""

    def prox(self, x: Vector, step: float) -> Vector:
        return x


@record("prox.l1")
@dataclass(frozen=True, eq=False)
class L1Penalty(_Penalty):
    """Σⱼ weightⱼ·|xⱼ|."""

    weight: Vector

    def value(self, x: Vector) -> float:
        return float(self.weight.dot(np.abs(x)))

    def prox(self, x: Vector, step: float) -> Vector:
        threshold = self.weight * step
        return x - np.minimum(np.maximum(x, -threshold), threshold)


@record("prox.squared_l2")
@dataclass(frozen=True, eq=False)
class SquaredL2Penalty(_Penalty):
    """weight · ½‖x‖². Combined with `L1Penalty`, it makes the elastic net."""

    weight: float

    def value(self, x: Vector) -> float:
        return 0.5 * self.weight * float(x.dot(x))

    def prox(self, x: Vector, step: float) -> Vector:
        return x / (1.0 + step * self.weight)


@record("prox.group_lasso")
@dataclass(frozen=True, eq=False)
class GroupLassoPenalty(_Penalty):
    """Σ_g weights[g]·‖x_g‖, where xⱼ belongs to group `membership[j]`."""

    membership: NDArray[np.int64]
    weights: Vector

    def value(self, x: Vector) -> float:
        return float(self.weights.dot(self._norms(x)))

    def prox(self, x: Vector, step: float) -> Vector:
        norms = self._norms(x)[self.membership]
        threshold = step * self.weights[self.membership]
        return x * (np.maximum(norms - threshold, 0.0) / np.maximum(norms, 1e-300))

    def _norms(self, x: Vector) -> Vector:
        return np.sqrt(np.bincount(self.membership, x * x, self.weights.size))


@record("prox.box")
@dataclass(frozen=True, eq=False)
class BoxIndicator(_Set):
    """low ≤ x ≤ high; an end may be infinite."""

    low: Vector
    high: Vector

    def prox(self, x: Vector, step: float) -> Vector:
        return np.minimum(np.maximum(x, self.low), self.high)

    def max_distance(self, point: Vector) -> float:
        return float(np.linalg.norm(np.maximum(point - self.low, self.high - point)))


@record("prox.ball")
@dataclass(frozen=True, eq=False)
class BallIndicator(_Set):
    """‖x − center‖ ≤ radius."""

    center: Vector
    radius: float

    def prox(self, x: Vector, step: float) -> Vector:
        offset = x - self.center
        distance = math.sqrt(offset.dot(offset))
        if distance <= self.radius:
            return x
        return self.center + offset * (self.radius / distance)

    def max_distance(self, point: Vector) -> float:
        return float(np.linalg.norm(point - self.center)) + self.radius


@record("prox.simplex")
@dataclass(frozen=True, eq=False)
class SimplexIndicator(_Set):
    """x ≥ 0 and Σⱼ xⱼ = total."""

    total: float

    def prox(self, x: Vector, step: float) -> Vector:
        # Keeping the k largest entries needs the shift (their sum − total)/k; the right k is
        # the one with the largest shift.
        descending = np.sort(x)[::-1]
        shifts = (descending.cumsum() - self.total) / np.arange(1, x.size + 1)
        return np.maximum(x - float(shifts.max()), 0.0)

    def max_distance(self, point: Vector) -> float:
        # The farthest point is the vertex on the axis where `point` is smallest.
        return math.sqrt(point.dot(point) + self.total * (self.total - 2.0 * point.min()))


@record("prox.chain")
@dataclass(frozen=True, eq=False)
class ProxChain:
    """A sum of terms whose joint prox is their proxes in turn. Build it with `combine`."""

    terms: tuple[Prox, ...]

    def value(self, x: Vector) -> float:
        return sum(term.value(x) for term in self._penalties)

    def prox(self, x: Vector, step: float) -> Vector:
        for term in self.terms:
            x = term.prox(x, step)
        return x

    def max_distance(self, point: Vector) -> float:
        return self.terms[-1].max_distance(point)

    @cached_property
    def _penalties(self) -> tuple[Prox, ...]:
        return tuple(term for term in self.terms if not isinstance(term, _Set))


# The order in which a `ProxChain` applies its terms.
_ORDER: tuple[type, ...] = (
    L1Penalty,
    GroupLassoPenalty,
    SquaredL2Penalty,
    BoxIndicator,
    BallIndicator,
    SimplexIndicator,
)


def exact_together(first: Prox, second: Prox) -> bool:
    """Whether the prox of the sum of two terms is one prox after the other, in `_ORDER`."""
    kinds = {type(first), type(second)}
    if len(kinds) == 1 or not kinds <= set(_ORDER):
        return False
    if SquaredL2Penalty in kinds:
        return True
    if kinds in ({L1Penalty, BoxIndicator}, {L1Penalty, GroupLassoPenalty}):
        return True
    # A ball about the origin only rescales x, which leaves a norm's subgradients as they are.
    centred = any(
        isinstance(term, BallIndicator) and not term.center.any() for term in (first, second)
    )
    return centred and bool(kinds & {L1Penalty, GroupLassoPenalty})


def combine(*terms: Prox) -> Prox:
    """The sum of the terms. Raises ValueError unless every two are `exact_together`."""
    if not terms:
        return ZeroFunction()
    if len(terms) == 1:
        return terms[0]
    if not all(exact_together(first, second) for first, second in combinations(terms, 2)):
        raise ValueError("these terms have no exact joint prox")
    ordered = sorted(terms, key=lambda term: _ORDER.index(type(term)))
    return ProxChain(tuple(ordered))


@dataclass(frozen=True, eq=False)
class _Domain(_Set):
    """The indicator of the domain of a user's term."""

    term: Prox

    def prox(self, x: Vector, step: float) -> Vector:
        return self.term.prox(x, 0.0)

    def max_distance(self, point: Vector) -> float:
        return self.term.max_distance(point)


def domain_of(phi: Prox) -> Prox:
    """The indicator of the set on which φ is finite."""
    if isinstance(phi, PaddedProx):
        return replace(phi, inner=domain_of(phi.inner))
    last = phi.terms[-1] if isinstance(phi, ProxChain) else phi  # a set comes last in `_ORDER`
    if isinstance(last, _Penalty):
        return ZeroFunction()
    return last if isinstance(last, _Set) else _Domain(last)
