"""The scales of a whole problem, by the devices' own routine but without a network."""

from collections.abc import Generator
from functools import reduce
from typing import Any

import numpy as np

from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.scaling.tree import Combine, Finish
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.schema.metric import matrix_fits


class _Request:
    """Awaiting it hands a device's part of a reduction to `central_scales`."""

    def __init__(self, own: Vector, combine: Combine, finish: Finish | None) -> None:
        self.own = own
        self.combine = combine
        self.finish = finish

    def __await__(self) -> Generator["_Request", Vector, Vector]:
        return (yield self)


class _Reducer:
    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        return await _Request(own, combine, finish)


@np.errstate(all="ignore")
def central_scales(instance: Instance) -> list[Scales]:
    """One for each device. The devices' routines advance together, a reduction at a time."""
    exact = matrix_fits(instance, links=len(instance.problems))
    routines = [find_scales(problem, _Reducer(), exact) for problem in instance.problems]
    total: Any = None
    found: list[Scales] = []
    while not found:
        requests = []
        for routine in routines:
            try:
                requests.append(routine.send(total))
            except StopIteration as end:
                found.append(end.value)
        if requests:
            first = requests[0]
            total = reduce(first.combine, [request.own for request in requests])
            total = first.finish(total) if first.finish else total
    return found
