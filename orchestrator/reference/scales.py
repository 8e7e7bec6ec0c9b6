"""Computes the scales of a whole problem with the devices' own code, but without a network."""

from collections.abc import Generator
from functools import reduce
from typing import Any

import numpy as np

from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.scaling.tree import Combine, Finish
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.schema.metric import matrix_fits


class _ReductionRequest:
    """Awaiting it suspends a device's coroutine, until `central_scales` sends it the total."""

    def __init__(self, contribution: Vector, combine: Combine, finish: Finish | None) -> None:
        self.contribution = contribution
        self.combine = combine
        self.finish = finish

    def __await__(self) -> Generator["_ReductionRequest", Vector, Vector]:
        return (yield self)


class _LocalReducer:
    """Takes the place of a reduction over the network."""

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        return await _ReductionRequest(own, combine, finish)


@np.errstate(all="ignore")
def central_scales(instance: Instance) -> list[Scales]:
    """The scales that each device would find.

    Every device's coroutine is run up to its next reduction. Their contributions are combined, and
    each is resumed with the total. All make the same reductions, so they finish together.
    """
    exact = matrix_fits(instance, links=len(instance.problems))
    coroutines = [find_scales(problem, _LocalReducer(), exact) for problem in instance.problems]
    total: Any = None
    scales: list[Scales] = []
    while not scales:
        requests = []
        for coroutine in coroutines:
            try:
                requests.append(coroutine.send(total))
            except StopIteration as finished:
                scales.append(finished.value)
        if requests:
            first = requests[0]
            total = reduce(first.combine, [request.contribution for request in requests])
            if first.finish:
                total = first.finish(total)
    return scales
