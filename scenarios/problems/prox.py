"""The prox terms of a `custom` problem."""

from typing import Annotated

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import Prox
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Positive, Weight
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped


class Ball(Section):
    """‖x − center‖ ≤ radius."""

    shorthand = "radius"
    radius: Positive
    """Its radius."""
    center: Array | None = None
    """By default the origin."""


class ElasticNet(Section):
    """l1·‖x‖₁ + l2·½‖x‖²."""

    l1: Weight
    """The weight of ‖x‖₁."""
    l2: Weight
    """The weight of ½‖x‖²."""


class GroupLasso(Section):
    """Σ weight·‖x_group‖."""

    groups: Annotated[list[list[int]], Field(min_length=1)]
    """Lists of indices from 0, which must not overlap."""
    weight: Array
    """One number, or one for each group."""

    def build(self, n: int) -> Prox:
        count = len(self.groups)
        membership = np.full(n, count)  # the rest form a last group, without weight
        for index, group in enumerate(self.groups):
            for j in group:
                if not 0 <= j < n or membership[j] != count:
                    fault = f"{j} is in two groups, or is no index from 0 to {n - 1}; correct it"
                    raise InputError(fault, ("groups", index))
                membership[j] = index
        return prox.GroupLassoPenalty(
            membership, np.append(checked_weights(self.weight, count, "weight"), 0.0)
        )


def checked_weights(array: Vector, count: int, key: str) -> Vector:
    weights: Vector = shaped(array, (count,), key)
    if (weights < 0).any():
        raise InputError("a negative weight is not convex; give 0 or more", (key,))
    return weights


AnyProx = Annotated[Python, BY_KIND]
