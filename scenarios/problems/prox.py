"""The prox terms of a `custom` problem."""

from typing import Annotated

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.kinds import BY_KIND
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import NonNegative, Positive
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped


class Ball(Section):
    """‖x − center‖ ≤ radius."""

    shorthand = "radius"
    radius: Positive
    """The radius of the ball."""
    center: Array | None = None
    """The centre of the ball. By default the origin."""

    def build(self, n: int) -> Prox:
        """The indicator of the ball, for n variables."""
        center = np.zeros(n) if self.center is None else self.center
        return prox.BallIndicator(shaped(center, (n,), "center"), self.radius)


class ElasticNet(Section):
    """l1·‖x‖₁ + l2·½‖x‖²."""

    l1: NonNegative
    """The weight of ‖x‖₁."""
    l2: NonNegative
    """The weight of ½‖x‖²."""

    def build(self, n: int) -> list[Prox]:
        """The two penalties, for n variables."""
        return [prox.L1Penalty(np.full(n, self.l1)), prox.SquaredL2Penalty(self.l2)]


class GroupLasso(Section):
    """Σ weight·‖x_group‖."""

    groups: Annotated[list[list[int]], Field(min_length=1)]
    """Lists of indices from 0, which must not overlap."""
    weight: Array
    """One number, or one for each group."""

    def build(self, n: int) -> Prox:
        """The penalty, for n variables. Raises InputError for a bad or repeated index."""
        count = len(self.groups)
        ungrouped = count  # the other variables form a last group, with the weight 0
        membership = np.full(n, ungrouped)
        for index, group in enumerate(self.groups):
            for j in group:
                if not 0 <= j < n or membership[j] != ungrouped:
                    message = f"{j} is in two groups, or is no index from 0 to {n - 1}; correct it"
                    raise InputError(message, ("groups", index))
                membership[j] = index
        weights = checked_weights(self.weight, count, "weight")
        return prox.GroupLassoPenalty(membership, np.append(weights, 0.0))


def build_box(bounds: list[Vector], n: int) -> Prox:
    """The indicator of the box `[low, high]`, for n variables. Raises InputError if it is empty."""
    low = shaped(bounds[0], (n,), 0)
    high = shaped(bounds[1], (n,), 1)
    if (low > high).any() or (low == np.inf).any() or (high == -np.inf).any():
        raise InputError("the box is empty; give [low, high] with low ≤ high")
    return prox.BoxIndicator(low, high)


def checked_weights(array: Vector, count: int, key: str) -> Vector:
    """`count` weights, from a number or a list. Raises InputError for `key` if one is negative."""
    weights: Vector = shaped(array, (count,), key)
    if (weights < 0).any():
        raise InputError("a negative weight is not convex; give 0 or more", (key,))
    return weights


AnyProx = Annotated[Python, BY_KIND]
