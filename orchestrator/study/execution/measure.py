"""Calls the user's own `measure` on the mesh's point."""

from math import nan
from typing import Any

import numpy as np

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.orchestrator.results.epochs import ObservedEpoch
from saddlemesh.scenarios.errors import InputError, describe_value
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.plugins import inputs_of, named_inputs


class OwnMeasure:
    """The function for one run. After its first `failure` it gives NaN, and the run goes on."""

    def __init__(self, function: Any, plan: Plan) -> None:
        self.failure = ""
        self._function = function
        self._whole = plan.instance
        self._inputs = inputs_of(named_inputs(function), plan.settings.seed, plan.layout)

    def __call__(self, epoch: ObservedEpoch) -> float:
        if self.failure:
            return nan
        whole = self._whole
        point = epoch.answer(whole, epoch.points).values if whole.readout else epoch.solution(whole)
        try:
            with np.errstate(all="ignore"):
                return _as_number(self._function(point, **self._inputs))
        except InputError as error:
            self.failure = error.message
        except (Exception, SystemExit) as error:
            given = "the variables by name" if whole.readout else "x̄ as an array"
            self.failure = f"it failed with {failure_message(error)}; its first argument is {given}"
        return nan


def _as_number(value: object) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise InputError(f"it returned {describe_value(value)}; return one number")
    return float(array.item())
