"""An epoch as the observer knows it: its members, their problem and their last samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan

import numpy as np

from saddlemesh.agents.device.reports import Sample
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.results.relative import RelativeErrors
from saddlemesh.scenarios.membership.problem import MemberInstance, member_instance, whole_mesh
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout
from saddlemesh.scenarios.problems.instance import Answer, Claim, Instance
from saddlemesh.transport.membership.view import View, parts_of


@dataclass
class ObservedEpoch:
    """`samples` are the members', by rank, of the last iteration that was measured."""

    view: View
    problem: MemberInstance
    samples: Sequence[Sample] = ()
    reference: Reference = field(default_factory=Reference)
    first_iteration: int = 0  # those of earlier epochs

    @property
    def members(self) -> Sequence[int]:
        return self.problem.members

    @property
    def instance(self) -> Instance:
        return self.problem.instance

    @property
    def points(self) -> list[Vector]:
        return [sample.x for sample in self.samples]

    @cached_property
    def errors(self) -> RelativeErrors:
        return RelativeErrors(self.instance)

    def mean(self) -> Vector:
        """The average of the shared variables that the members hold."""
        return self.instance.average(self.points)

    def solution(self, whole: Instance) -> Vector:
        """The same among the entries of the `whole` problem, with NaN for any that has gone."""
        return self.problem.in_whole(self.mean(), whole.shared)

    def private_variables(self, whole: Instance, points: Sequence[Vector]) -> list[Vector]:
        """Each device's private variables, with NaN for a device that is no member."""
        private = [np.full(own.start.size - own.shared, nan) for own in whole.problems]
        for id, own, x in zip(self.members, self.instance.problems, points, strict=True):
            private[id] = x[own.shared :]
        return private

    @np.errstate(all="ignore")
    def answer(self, whole: Instance, points: Sequence[Vector]) -> Answer:
        """The members' `points` in the user's terms. Prices are NaN until they are reported."""
        readout = whole.readout
        if readout is None:
            return Answer({}, [], {})
        thetas = []
        for problem, sample in zip(self.instance.problems, self.samples, strict=True):
            unknown = np.full(problem.row_count, nan)
            theta = sample.multipliers
            thetas.append(theta if theta is not None and theta.size == unknown.size else unknown)
        if isinstance(readout, ModelReadout):
            no_rows = [np.empty(0, np.intp)] * len(thetas)
            readout = replace(readout, price_rows=list(self.instance.coupling_rows or no_rows))
        shared = self.problem.in_whole(self.instance.average(points), whole.shared)
        return readout.read(shared, self.private_variables(whole, points), thetas)

    def find_miss(
        self, whole: Instance, sizes: Sequence[Vector], cost: float, floor: float, threshold: float
    ) -> str:
        """The `StatedCheck` of the members' last samples."""
        if whole.readout is None:
            return ""
        answer = self.answer(whole, self.points)
        claim = Claim(answer, self.answer(whole, sizes).values, self.members, cost, floor)
        return whole.readout.find_miss(claim, threshold)


def epoch_of(plan: Plan, view: View) -> ObservedEpoch:
    """The epoch of the view's largest part, with no samples yet."""
    if plan.membership:
        part, *_ = parts_of(view, plan.membership.settings.links, len(plan.layout))
        if part.link_count < len(plan.layout.edges):
            return ObservedEpoch(view, member_instance(plan.instance, plan.membership.stated, part))
    return ObservedEpoch(view, whole_mesh(plan.instance))
