"""`from_cvxpy`, which compiles a CVXPY model for each device."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem

from saddlemesh.scenarios.errors import InputError, suggestion
from saddlemesh.scenarios.memory import exhaustion_refused, settle_address_space
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.problems.cvxpy_models import canonical, checks
from saddlemesh.scenarios.problems.cvxpy_models.canonical import CanonicalForm
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels, DeviceModel
from saddlemesh.scenarios.problems.cvxpy_models.coupling import CouplingForm, compile_coupling
from saddlemesh.scenarios.problems.cvxpy_models.device_model import (
    ModelForm,
    used_entries,
    without_unused,
)
from saddlemesh.scenarios.problems.cvxpy_models.expressions import Numbering, Roundoff, cost_of
from saddlemesh.scenarios.problems.cvxpy_models.originals import Originals, StatedCoupling, summed


@exhaustion_refused("compiling the models", checks.SIZE_FIX)
def from_cvxpy(
    models: Mapping[Any, cp.Problem] | Sequence[cp.Problem],
    coupling: Sequence[Any] | None = None,
    horizon: int | None = None,
) -> dict[str, Any]:
    """Compile a CVXPY model for each device, into the `problem` of a scenario.

    The devices minimise the sum of the objectives, with those under `Maximize` negated. An entry of
    a variable is shared by the devices whose models use it. The models are read once, here, with
    the parameters at their present values, and are left untouched. A mesh from `start` reads the
    parameters again in each period.

    Parameters
    ----------
    models : dict or list of cvxpy.Problem
        A DCP problem for each device: by the device's name in the topology, or in its order.
    coupling : list of cvxpy.Constraint, optional
        Affine inequalities and equalities over the variables of several devices, such as a common
        budget. Their multipliers are the result's `prices`. In place of one, a list or a dict may
        give a constraint for each device, as `models` does. Their sides are summed, and a device
        that leaves takes its constants with it.
    horizon : int, optional
        The number of steps that the models plan ahead, for `shift` in `RunningMesh.solve`. A
        variable's steps run along its axis of this length, or else of one more or less.

    Returns
    -------
    dict
        The `problem` of a `Scenario`. It runs in every mode.

    Raises
    ------
    InputError
        If a model is not DCP, has an integer or complex variable or a parameter with no value, if
        two variables have one name, if a coupling constraint is not affine, or if the models are
        too large to compile in this process's memory.

    Examples
    --------
    Two generators meet a demand of 6 at the least cost.

    >>> import cvxpy as cp
    >>> import saddlemesh
    >>> coal = cp.Variable(nonneg=True)
    >>> gas = cp.Variable(nonneg=True)
    >>> models = [cp.Problem(cp.Minimize(coal**2)), cp.Problem(cp.Minimize(2 * gas**2))]
    >>> problem = saddlemesh.from_cvxpy(models, coupling=[coal + gas >= 6])
    >>> scenario = saddlemesh.Scenario(topology={"kind": "line", "nodes": 2}, problem=problem)
    >>> result = saddlemesh.run(scenario, mode="sim")
    >>> print(result.value(coal).round(3), result.prices[0].round(3))
    4.0 8.0
    """
    checks.check_horizon(horizon)
    names, given = _named_models(models)
    places = [f"the model of device {name}" for name in names]
    for model, where in zip(given, places, strict=True):
        checks.check_model(model, where)
    stated = [
        _stated_coupling(item, f"coupling constraint {index}", names)
        for index, item in enumerate(_listed_coupling(coupling))
    ]
    checks.check_names(
        (variable, where)
        for model, where in zip(given, places, strict=True)
        for variable in model.variables()
    )
    settle_address_space()
    checks.check_size(given, list(map(summed, stated)), places)

    originals = Originals(given, stated, places)
    # Some versions of CVXPY compile an atom otherwise, or not at all, if its variables have values.
    problems, stated = originals.copy()
    numbering = Numbering()
    forms = (ModelForm(*pair, numbering) for pair in zip(problems, places, strict=True))
    drafts = [form.presolved(form.draft()) for form in forms]
    drafts = list(map(without_unused, drafts, used_entries(drafts)))
    devices = [
        DeviceModel(name if isinstance(models, Mapping) else None, entries, traced.program)
        for name, (entries, traced) in zip(names, drafts, strict=True)
    ]
    used = [device.entries for device in devices]
    couplings = (
        CouplingForm(own, f"coupling constraint {index}", numbering)
        for index, own in enumerate(stated)
    )
    rows = [compile_coupling(form, form.rows(), used) for form in couplings]
    objectives = [model.objective for model in problems]
    varying = [own for own in objectives if own.variables()] or objectives
    compiled = CompiledModels(
        variables=numbering.by_name,
        devices=tuple(devices),
        coupling=tuple(rows),
        maximize=all(isinstance(objective, cp.Maximize) for objective in varying),
        summed=compile_sum(problems, stated),
        horizon=None if horizon is None else int(horizon),
        originals=originals,
    )
    return {"kind": "cvxpy", "compiled": compiled}


def _named_models(models: Any) -> tuple[list[str], list[Any]]:
    if not isinstance(models, Mapping | Sequence):
        kind = type(models).__name__
        raise InputError(f"the models are of type {kind}; give a list or a dict of cp.Problem")
    if not models:
        raise InputError("there are no models; give a cp.Problem for each device")
    by_name = models if isinstance(models, Mapping) else dict(enumerate(models))
    return list(map(str, by_name)), list(by_name.values())


def _listed_coupling(coupling: Any) -> list[Any]:
    if coupling is None:
        return []
    return list(coupling) if isinstance(coupling, list | tuple) else [coupling]


def _stated_coupling(item: Any, where: str, names: Sequence[str]) -> StatedCoupling:
    """One item of `coupling`. Raises InputError unless it is a constraint or the parts of one."""
    if isinstance(item, bool | np.bool_ | np.ndarray) and np.asarray(item).dtype == bool:
        return cp.Constant(np.where(item, -1.0, 1.0)) <= 0  # Python has compared two numbers
    if not isinstance(item, list | tuple | Mapping):
        checks.check_coupling(item, where)
        return item

    if isinstance(item, Mapping):
        by_name = {str(name): part for name, part in item.items()}
        for name in by_name.keys() - set(names):
            raise InputError(f"{where}: there is no model {name}; {suggestion(name, names)}")
        item = list(map(by_name.get, names))
    if len(item) != len(names):
        raise InputError(
            f"{where} is a list of {len(item)} for {len(names)} devices; give each device's part "
            "of one sum, or None, and list separate constraints singly"
        )
    parts = {index: part for index, part in enumerate(item) if part is not None}
    for index, part in parts.items():
        first = next(iter(parts.values()))
        checks.check_part(part, first, f"{where}, for device {names[index]}")
    return parts or cp.Constant(-1.0) <= 0


def compile_sum(models: Sequence[cp.Problem], coupling: Sequence[StatedCoupling]) -> ConicProgram:
    """CVXPY's own form of the sum of the models, under every constraint."""
    constraints = [*(own for model in models for own in model.constraints), *map(summed, coupling)]
    total = 0
    for cost in map(cost_of, models):
        if isinstance(cost, PartialProblem):  # CVXPY cannot add one to another term
            bound = cp.Variable()
            constraints.append(cost <= bound)
            cost = bound
        total += cp.sum(cost)
    traced, _, _ = CanonicalForm(total, constraints, [], "the sum of the models").current()
    return canonical.with_bounds(traced, Roundoff(*constraints).current()).program
