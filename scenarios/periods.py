"""From the present values of a user's parameters to each device's problem for one period."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.device.period import PeriodProblem
from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.placement.keys import STEPS, link_key, own_keys, single_keys
from saddlemesh.scenarios.membership.problem import stated_instance
from saddlemesh.scenarios.memory import exhaustion_refused
from saddlemesh.scenarios.plan import Plan, instance_of_models, may_move_origin
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout
from saddlemesh.scenarios.problems.cvxpy_models.parameters import numbers_in
from saddlemesh.scenarios.problems.cvxpy_models.steps import renumbered
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.origin import OriginSchedule
from saddlemesh.scenarios.problems.reuse import Memo
from saddlemesh.scenarios.process_state import one_blas_thread

_NO_INDICES = np.empty(0, np.intp)


class PlannedPeriod(NamedTuple):
    """One period's problem, for the observer and for each device by id."""

    plan: Plan  # its `devices` still have the problems that the mesh started with
    problems: Sequence[PeriodProblem]


class PeriodPlanner:
    """Plans the periods of a periodic plan, one after the other."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        readout = plan.instance.readout
        self.horizon = readout.models.horizon if isinstance(readout, ModelReadout) else None
        self._keys = _shared_keys(plan.instance)
        self._memo = Memo()
        self._origins = OriginSchedule()

    @exhaustion_refused("planning the period", "use fewer variables or less data")
    def current(self) -> PlannedPeriod:
        """The period with the parameters' present values. Raises InputError for a bad value."""
        plan = self._present_plan()
        instance = plan.instance
        sharing = None
        stated = plan.membership.stated if plan.membership else None
        if stated:
            entry_keys = self._keys.entries[: stated.sharing.start.size]
            sharing = stated.sharing._replace(entry_keys=entry_keys, row_keys=self._keys.rows)
        problems = []
        for id, problem in enumerate(instance.problems):
            private_keys, row_keys = _own_keys(instance, id)
            coupling_rows = instance.coupling_rows[id] if instance.coupling_rows else _NO_INDICES
            own = PeriodProblem(
                problem=problem,
                variable_keys=np.append(self._keys.entries[instance.held(id)], private_keys),
                row_keys=np.append(row_keys, self._keys.rows[coupling_rows]),
                from_start=instance.has_far_origin,
                sharing=sharing,
                stated=stated.problems[id] if stated else None,
            )
            problems.append(own)
        return PlannedPeriod(plan, problems)

    def _present_plan(self) -> Plan:
        plan = self._plan
        if plan.parametric is None:
            return plan
        values = plan.parametric.present_values()
        with one_blas_thread():
            models = plan.parametric.at(values)
            numbers = list(map(numbers_in, values))
            seeks_origin = may_move_origin(plan.settings) and self._origins.is_due(numbers)
            with self._memo.active():
                instance = instance_of_models(models, plan.settings, plan.layout, seeks_origin)
                membership = plan.membership
                if membership and membership.stated:
                    everywhere = membership.stated.sharing.everywhere
                    stated = stated_instance(instance, plan.layout, everywhere)
                    membership = replace(membership, stated=stated)
        if seeks_origin:
            self._origins.note_search(numbers, instance.has_far_origin)
        return replace(plan, instance=instance, membership=membership)


class _SharedKeys(NamedTuple):
    """The keys that are the same on all devices and in all periods."""

    entries: Indices  # the shared ones, with the links' y last
    rows: Indices  # of the coupling


def _shared_keys(instance: Instance) -> _SharedKeys:
    readout = instance.readout
    if not isinstance(readout, ModelReadout):
        return _SharedKeys(single_keys(instance.shared), _NO_INDICES)
    count = readout.shared.size - len(readout.link_variables)
    entries = single_keys(count)
    rows = single_keys(sum(own.b.size for own in readout.models.coupling))
    if keys := readout.models.keys:
        entries = renumbered(keys.entries[readout.shared[:count]])
        rows = keys.coupling_rows
    links = [
        link_key((lower, higher), rows[row], len(instance.problems), rows.size)
        for lower, higher, row in readout.link_variables
    ]
    return _SharedKeys(np.append(entries, np.array(links, np.intp)), rows)


def _own_keys(instance: Instance, id: int) -> tuple[Indices, Indices]:
    """The keys of a device's private variables, and of its rows other than coupling rows."""
    problem = instance.problems[id]
    readout = instance.readout
    if not isinstance(readout, ModelReadout) or readout.models.keys is None:
        coupling_count = instance.coupling_rows[id].size if instance.coupling_rows else 0
        return own_keys(problem.start.size - problem.shared), own_keys(
            problem.row_count - coupling_count
        )
    keys = readout.models.keys
    model = readout.order[id]
    auxiliary = STEPS * keys.entries.size + keys.auxiliary[model]  # in series that no entry has
    private = np.append(keys.entries[readout.private[id]], auxiliary)
    return _in_negative_series(private), _in_negative_series(keys.own_rows[model])


def _in_negative_series(keys: Indices) -> Indices:
    series, steps = np.divmod(keys, STEPS)
    negative: Indices = STEPS * (-1 - series) + steps
    return negative
