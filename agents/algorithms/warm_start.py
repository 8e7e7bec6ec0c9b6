"""What a device takes from one epoch into the next, and how it is fitted to the new problem."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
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
        )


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
