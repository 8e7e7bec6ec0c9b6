"""From the present values of a user's parameters to each device's problem for one period."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.device.period import PeriodProblem
from saddlemesh.agents.problem.placement.keys import own_keys, single_keys
from saddlemesh.scenarios.plan import Plan, make_plan


class PlannedPeriod(NamedTuple):
    """One period's problem, for the observer and for each device by id."""

    plan: Plan
    problems: Sequence[PeriodProblem]


class PeriodPlanner:
    """Plans the periods of a periodic plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._models = getattr(plan.settings.problem, "compiled", None)
        self.horizon: int | None = self._models.horizon if self._models else None

    def current(self) -> PlannedPeriod:
        """The period with the parameters' present values."""
        plan = self._plan
        if self._models and self._models.originals:
            from saddlemesh.scenarios.problems.cvxpy_models.compiler import from_cvxpy

            models, coupling = self._models.originals.live
            names = [own.name for own in self._models.devices]
            if names[0] is not None:
                models = dict(zip(names, models, strict=True))
            coupling = [
                [own.get(k) for k in range(len(names))] if isinstance(own, dict) else own
                for own in coupling
            ]
            compiled = from_cvxpy(models, coupling)["compiled"]
            section = plan.settings.problem.model_copy(update={"compiled": compiled})
            new = make_plan(plan.settings.model_copy(update={"problem": section}), True)
            plan = replace(plan, instance=new.instance, membership=new.membership)
        instance = plan.instance
        stated = plan.membership.stated if plan.membership else None
        problems = []
        for id, problem in enumerate(instance.problems):
            shared = single_keys(instance.shared)[instance.held(id)]
            rows = instance.coupling_rows[id] if instance.coupling_rows else np.empty(0, np.intp)
            problems.append(
                PeriodProblem(
                    problem,
                    np.append(shared, own_keys(problem.start.size - problem.shared)),
                    np.append(own_keys(problem.row_count - rows.size), rows * 2**20),
                    instance.has_far_origin,
                    stated.sharing if stated else None,
                    stated.problems[id] if stated else None,
                )
            )
        return PlannedPeriod(plan, problems)
