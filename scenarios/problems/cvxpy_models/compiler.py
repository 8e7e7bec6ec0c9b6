"""`from_cvxpy`, which compiles a CVXPY model for each device."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.problems.cvxpy_models import checks, presolve
from saddlemesh.scenarios.problems.cvxpy_models.canonical import canonicalize
from saddlemesh.scenarios.problems.cvxpy_models.compiled import (
    CompiledModels,
    Coupling,
    DeviceModel,
)


def from_cvxpy(
    models: Mapping[Any, cp.Problem] | Sequence[cp.Problem],
    coupling: Sequence[cp.Constraint] | None = None,
) -> dict[str, Any]:
    """Compile a CVXPY model for each device, into the `problem` of a scenario.

    The devices minimise the sum of the objectives, with those under `Maximize` negated. An entry of
    a variable is shared by the devices whose models use it. The models are read once, here, with
    the parameters at their present values, and are left untouched.

    Parameters
    ----------
    models : dict or list of cvxpy.Problem
        A DCP problem for each device: by the device's name in the topology, or in its order.
    coupling : list of cvxpy.Constraint, optional
        Affine inequalities and equalities over the variables of several devices, such as a common
        budget. Their multipliers are the result's `prices`.

    Returns
    -------
    dict
        The `problem` of a `Scenario`. It holds numbers only, so it runs in every mode.

    Raises
    ------
    InputError
        If a model is not DCP, has an integer or complex variable or a parameter with no value, if
        two variables have one name, or if a coupling constraint is not affine.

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
    named = _named_models(models)
    constraints = _listed_coupling(coupling)
    places = [
        f"the model of device {i if name is None else name}" for i, (name, _) in enumerate(named)
    ]
    problems = [model for _, model in named]
    for model, where in zip(problems, places, strict=True):
        checks.check_model(model, where)
    for index, constraint in enumerate(constraints):
        checks.check_coupling(constraint, f"coupling constraint {index}")
    checks.check_names(
        (variable, where)
        for model, where in zip(problems, places, strict=True)
        for variable in model.variables()
    )

    numbering = _Numbering()
    drafts = [_compile(*pair, numbering) for pair in zip(problems, places, strict=True)]
    rows = [_compile_coupling(own, index, numbering) for index, own in enumerate(constraints)]
    devices = [
        _device_model(name, draft, used)
        for (name, _), draft, used in zip(named, drafts, _used_entries(drafts), strict=True)
    ]
    objectives = [model.objective for model in problems]
    varying = [own for own in objectives if own.variables()] or objectives
    compiled = CompiledModels(
        variables=numbering.by_name,
        devices=tuple(devices),
        coupling=tuple(rows),
        maximize=all(isinstance(objective, cp.Maximize) for objective in varying),
        summed=_compile_sum(problems, constraints),
    )
    return {"kind": "cvxpy", "compiled": compiled}


class _Numbering:
    """Numbers the entries of the variables, in the order in which they first appear."""

    def __init__(self) -> None:
        self.by_name: dict[str, Indices] = {}
        self.ids: set[int] = set()
        self.count = 0

    def match(self, variables: Sequence[Any], T: Operator) -> tuple[Indices, Indices]:
        """The variables' entries and their columns in a canonical form that tracks them by T."""
        is_selection = (np.diff(T.indptr) <= 1).all() and (T.data == 1).all()
        assert is_selection, "CVXPY has replaced an entry by more than one of its own"
        columns = (T @ (1 + np.arange(T.shape[1]))).astype(np.intp) - 1
        numbers = [np.empty(0, np.intp)]
        start = 0
        for variable in variables:
            if variable.id not in self.ids:
                self._add(variable, columns[start : start + variable.size])
            numbers.append(self.by_name[variable.name()].ravel(order="F"))
            start += variable.size
        entries, first = np.unique(np.concatenate(numbers), return_index=True)
        return entries[entries >= 0], columns[first][entries >= 0]

    def _add(self, variable: Any, columns: Indices) -> None:
        distinct = np.unique(columns[columns >= 0])
        numbers = np.where(columns >= 0, self.count + np.searchsorted(distinct, columns), -1)
        self.by_name[variable.name()] = numbers.reshape(variable.shape, order="F")
        self.ids.add(variable.id)
        self.count += distinct.size


class _ModelDraft(NamedTuple):
    """A program whose first variables are the `entries` of all variables that its model names."""

    entries: Indices
    program: ConicProgram


def _named_models(models: Any) -> list[tuple[str | None, Any]]:
    if isinstance(models, Mapping):
        named: list[tuple[str | None, Any]] = [(str(name), own) for name, own in models.items()]
    elif isinstance(models, Sequence):
        named = [(None, model) for model in models]
    else:
        kind = type(models).__name__
        raise InputError(f"the models are of type {kind}; give a list or a dict of cp.Problem")
    if not named:
        raise InputError("there are no models; give a cp.Problem for each device")
    return named


def _listed_coupling(coupling: Any) -> list[Any]:
    if coupling is None:
        return []
    return list(coupling) if isinstance(coupling, list | tuple) else [coupling]


def _cost(model: cp.Problem) -> Any:
    objective = model.objective
    return -objective.expr if isinstance(objective, cp.Maximize) else objective.expr


def _compile(model: cp.Problem, where: str, numbering: _Numbering) -> _ModelDraft:
    variables = model.variables()
    program, T, _ = canonicalize(_cost(model), model.constraints, variables, where)
    entries, columns = numbering.match(variables, T)
    auxiliary = np.setdiff1d(np.arange(program.c.size), columns)
    program = presolve.with_bounds(program.in_variables(np.concatenate((columns, auxiliary))))
    return _ModelDraft(entries, presolve.without_residuals(program, kept=entries.size))


def _compile_coupling(constraint: Any, index: int, numbering: _Numbering) -> Coupling:
    where = f"coupling constraint {index}"
    variables = constraint.variables()
    for variable in variables:
        if variable.id not in numbering.ids:
            raise InputError(
                f"{where}: the variable {variable.name()} of {checks.quoted(constraint)} is in no "
                "device's model; add it to the cost or the constraints of the device that sets it"
            )
    expression = -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr
    _, T, offset = canonicalize(0, [], [expression, *variables], where)
    height = expression.size
    entries, columns = numbering.match(variables, T[height:])
    b = -offset[:height]
    is_equality = isinstance(constraint, cp.constraints.Equality | cp.Zero)
    is_unlimited = (b == np.inf) & (not is_equality)
    if not np.isfinite(b[~is_unlimited]).all():
        raise InputError(f"{where}: {checks.quoted(constraint)} cannot hold; give a finite limit")
    # An unlimited row becomes 0 ≤ 1, so that it keeps its place among the prices.
    A = (sparse.diags_array(1.0 * ~is_unlimited) @ T[:height][:, columns]).tocoo()
    A = sparse.csr_array((A.data, (A.row, entries[A.col])), shape=(height, numbering.count))
    A.eliminate_zeros()
    return Coupling(A, np.where(is_unlimited, 1.0, b), is_equality, expression.shape)


def _compile_sum(models: Sequence[cp.Problem], coupling: Sequence[Any]) -> ConicProgram:
    constraints = [*(own for model in models for own in model.constraints), *coupling]
    total = 0
    for cost in map(_cost, models):
        if isinstance(cost, PartialProblem):  # CVXPY cannot add one to another term
            bound = cp.Variable()
            constraints.append(cost <= bound)
            cost = bound
        total += cp.sum(cost)
    program, _, _ = canonicalize(total, constraints, [], "the sum of the models")
    return presolve.with_bounds(program)


def _used_entries(drafts: Sequence[_ModelDraft]) -> list[Indices]:
    """For each model, the positions of the entries that it uses.

    A model may name a long variable and use a few of its entries. Bounds that every such model has,
    as `nonneg=True` gives them, are no use. An entry that none uses goes to the first of them.
    """
    count = 1 + max(draft.entries.max(initial=-1) for draft in drafts)
    loosest_low = np.full(count, np.inf)
    loosest_high = np.full(count, -np.inf)
    for entries, program in drafts:
        loosest_low[entries] = np.minimum(loosest_low[entries], program.low[: entries.size])
        loosest_high[entries] = np.maximum(loosest_high[entries], program.high[: entries.size])

    masks = []
    has_user = np.zeros(count, bool)
    for entries, program in drafts:
        is_used = _appears(program)[: entries.size]
        is_used |= program.low[: entries.size] > loosest_low[entries]
        is_used |= program.high[: entries.size] < loosest_high[entries]
        has_user[entries] |= is_used
        masks.append(is_used)
    for (entries, _), is_used in zip(drafts, masks, strict=True):
        is_used |= ~has_user[entries]
        has_user[entries] = True
    return [np.flatnonzero(is_used) for is_used in masks]


def _appears(program: ConicProgram) -> Any:
    """For each variable, whether the cost or a row has it."""
    appears = (program.c != 0) | (program.P.diagonal() != 0)
    for g in program.constraints:
        appears[g.A.nonzero()[1]] = True
    return appears


def _device_model(name: str | None, draft: _ModelDraft, used: Indices) -> DeviceModel:
    entries, program = draft
    auxiliary = entries.size + np.flatnonzero(_appears(program)[entries.size :])
    return DeviceModel(name, entries[used], program.in_variables(np.concatenate((used, auxiliary))))
