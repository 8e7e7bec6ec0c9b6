"""What a device takes from one epoch into the next, and how it is fitted to the new problem."""

from math import nan
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.placement.keys import later_positions
from saddlemesh.transport.records import record

_NONE: Vector = np.empty(0)
_NO_LINKS: Matrix = np.empty((0, 0))
_NO_KEYS: Indices = np.empty(0, np.intp)


@record("epoch_keys")
class EpochKeys(NamedTuple):
    """Numbers for the parts of a device's problem, which are the same in every epoch."""

    variables: Indices = _NO_KEYS  # not negative for the shared entries, which come first
    rows: Indices = _NO_KEYS
    neighbors: Indices = _NO_KEYS


@record("warm_start")
class WarmStart(NamedTuple):
    """An algorithm's variables. NaN marks an unknown value, and so does an array that is empty."""

    x: Vector = _NONE
    theta: Vector = _NONE
    u: Vector = _NONE  # the multipliers of φ
    lambdas: Matrix = _NO_LINKS  # a row for each neighbour
    M: Matrix = _NO_LINKS  # a diagonal or a matrix for each neighbour
    # Only a mesh that stays up keeps these, which are as in `Scales`.
    scales: Vector = _NONE
    typical: float = nan

    def fitted(self, old: EpochKeys, new: EpochKeys) -> "WarmStart":
        """The values in the order of `new`, with every array at its full size."""
        variables = _positions(old.variables, new.variables)
        shared = variables[new.variables >= 0]
        rows = _positions(old.rows, new.rows)
        links = _positions(old.neighbors, new.neighbors)
        return WarmStart(
            x=_taken(self.x, variables),
            theta=_taken(self.theta, rows),
            u=_taken(self.u, variables),
            lambdas=_taken(self.lambdas, links, shared),
            M=_taken(self.M, links, *[shared] * (self.M.ndim - 1)),
            scales=_taken(self.scales, variables),
            typical=self.typical,
        )

    def shifted(self, keys: EpochKeys, steps: int) -> "WarmStart":
        """The fitted values, that many steps along the horizon. A series repeats its last one."""
        variables = later_positions(keys.variables, steps)
        return self._replace(
            x=self.x[variables],
            theta=self.theta[later_positions(keys.rows, steps)],
            u=self.u[variables],
            lambdas=self.lambdas[:, variables[keys.variables >= 0]],
        )

    def minus(self, other: "WarmStart") -> "WarmStart":
        """With the x, θ and u of `other` subtracted, where those are known."""
        return self._replace(
            x=self.x - known_or(other.x, 0.0),
            theta=self.theta - known_or(other.theta, 0.0),
            u=self.u - known_or(other.u, 0.0),
        )

    def forgotten(self) -> "WarmStart":
        """The same arrays, with every value unknown."""
        return WarmStart(*(nan * part for part in self))  # type: ignore[arg-type]


def values_by_key(values: Vector, keys: Indices, wanted: Indices) -> Vector:
    """The values that have the `wanted` keys, with NaN for a key that is not among `keys`."""
    return _taken(values, _positions(keys, wanted))


def known_or(values: Vector, fallback: Vector | float) -> Vector:
    """`values`, with `fallback` in place of any that is unknown or infinite."""
    return np.where(np.isfinite(values), values, fallback)


def _positions(old: Indices, new: Indices) -> Indices:
    """Where each new key is among the old ones, or −1."""
    position = {key: index for index, key in enumerate(old.tolist())}
    return np.array([position.get(key, -1) for key in new.tolist()], np.intp)


def _taken(array: Matrix, *positions: Indices) -> Matrix:
    """The array at these positions along each axis, with NaN at −1."""
    if not array.size:
        return np.full([own.size for own in positions], np.nan)
    taken: Matrix = np.pad(array, (0, 1), constant_values=np.nan)[np.ix_(*positions)]
    return taken
