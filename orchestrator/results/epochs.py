"""An epoch as the observer knows it: its members, their problem and their last samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from saddlemesh.agents.device.reports import Sample
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.scenarios.membership.problem import MemberInstance, member_instance, whole_mesh
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout
from saddlemesh.scenarios.problems.instance import Answer, Instance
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

    def mean(self) -> Vector:
        """The average of the shared variables that the members hold."""
        return self.instance.average([sample.x for sample in self.samples])

    def solution(self, whole: Instance) -> Vector:
        """The same among the entries of the `whole` problem, with NaN for any that has gone."""
        return self.problem.in_whole(self.mean(), whole.shared)

    def private_variables(self, whole: Instance) -> list[Vector]:
        """Each device's private variables, with NaN for a device that is no member."""
        private = [np.full(own.start.size - own.shared, nan) for own in whole.problems]
        for id, own, sample in zip(self.members, self.instance.problems, self.samples, strict=True):
            private[id] = sample.x[own.shared :]
        return private

    @np.errstate(all="ignore")
    def answer(self, whole: Instance) -> Answer:
        """The solution in the user's terms. Prices are NaN until the devices report them."""
        readout = whole.readout
        if readout is None:
            return Answer({}, [], {})
        thetas = []
        for problem, sample in zip(self.instance.problems, self.samples, strict=True):
            unknown = np.full(problem.row_count, nan)
            theta = sample.multipliers
            thetas.append(theta if theta is not None and theta.size == unknown.size else unknown)
        if isinstance(readout, ModelReadout) and self.problem.coupling_rows is not None:
            readout = replace(readout, price_rows=list(self.problem.coupling_rows))
        return readout.read(self.solution(whole), self.private_variables(whole), thetas)


def first_view(plan: Plan) -> View:
    """The view that every device starts with."""
    return plan.membership.settings.first_view if plan.membership else ()


def epoch_of(plan: Plan, view: View) -> ObservedEpoch:
    """The epoch of the view's largest part, with no samples yet."""
    if plan.membership:
        part, *_ = parts_of(view, plan.membership.settings.links, len(plan.layout))
        if part.link_count < len(plan.layout.edges):
            return ObservedEpoch(view, member_instance(plan.instance, plan.membership.stated, part))
    return ObservedEpoch(view, whole_mesh(plan.instance))
