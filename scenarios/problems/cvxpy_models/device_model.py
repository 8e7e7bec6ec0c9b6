"""Compiles one device's model, and finds which entries of its variables it uses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.problems.cvxpy_models import canonical, checks
from saddlemesh.scenarios.problems.cvxpy_models.canonical import CanonicalForm, TracedProgram
from saddlemesh.scenarios.problems.cvxpy_models.expressions import (
    Numbering,
    Roundoff,
    cost_of,
    parts_of,
)


class ModelDraft(NamedTuple):
    """A program whose first variables are the `entries` of all variables that its model names."""

    entries: Indices
    traced: TracedProgram


class ModelForm:
    """One model on its way through CVXPY. `keeps_parameters` is as in `CanonicalForm`."""

    def __init__(
        self, model: cp.Problem, where: str, numbering: Numbering, keeps_parameters: bool = False
    ) -> None:
        cost = cost_of(model)
        constraints = list(model.constraints)
        if keeps_parameters:
            checks.check_followed(model, where)
            cost = _with_named_residuals(cost, constraints)
        self._variables = model.variables()
        self._numbering = numbering
        self._roundoff = Roundoff(*model.constraints)
        self._form = CanonicalForm(cost, constraints, self._variables, where, keeps_parameters)

    def draft(self) -> ModelDraft:
        """The model at its parameters' present values, with every row and variable of CVXPY's."""
        traced, T, _ = self._form.current()
        entries, columns = self._numbering.match(self._variables, T)
        auxiliary = np.delete(traced.variables, columns)
        return ModelDraft(entries, traced.in_variables(np.concatenate((columns, auxiliary))))

    def presolved(self, draft: ModelDraft, squared: Indices | None = None) -> ModelDraft:
        """The draft with bounds, and without residuals. `squared` is for `without_residuals`."""
        traced = canonical.with_bounds(draft.traced, self._roundoff.current())
        traced = canonical.without_residuals(traced, draft.entries.size, squared)
        return draft._replace(traced=traced)


def _with_named_residuals(cost: Any, constraints: list[Any]) -> Any:
    """The cost with a variable for the x - p in each quad_form(x - p, Q). Appends their equalities.

    That is DPP, but CVXPY 1.10 refuses to compile it as such in a cost.
    """
    has_any = any(isinstance(part, cp.QuadForm) and part.parameters() for part in parts_of(cost))
    if not (has_any and isinstance(cost, Atom)):
        return cost
    if not isinstance(cost, cp.QuadForm):
        return cost.copy([_with_named_residuals(term, constraints) for term in cost.args])
    residual, weights = cost.args
    if weights.parameters() or not (residual == 0).is_dpp():
        return cost
    named = cp.Variable(residual.shape)
    constraints.append(named == residual)
    return cost.copy([named, weights])


def used_entries(
    drafts: Sequence[ModelDraft], required: Sequence[NDArray[np.bool_]] | None = None
) -> list[Indices]:
    """For each model, the positions of the entries that it uses, with any that are `required`.

    A model may name a long variable and use a few of its entries. Bounds that every such model has,
    as `nonneg=True` gives them, are no use. An entry that none uses goes to the first of them.
    """
    count = 1 + max(draft.entries.max(initial=-1) for draft in drafts)
    loosest_low = np.full(count, np.inf)
    loosest_high = np.full(count, -np.inf)
    for entries, (program, _, _) in drafts:
        loosest_low[entries] = np.minimum(loosest_low[entries], program.low[: entries.size])
        loosest_high[entries] = np.maximum(loosest_high[entries], program.high[: entries.size])

    masks = []
    has_user = np.zeros(count, bool)
    for index, (entries, (program, _, _)) in enumerate(drafts):
        is_used = _appears(program)[: entries.size]
        is_used |= program.low[: entries.size] > loosest_low[entries]
        is_used |= program.high[: entries.size] < loosest_high[entries]
        if required:
            is_used |= required[index]
        has_user[entries] |= is_used
        masks.append(is_used)
    for (entries, _), is_used in zip(drafts, masks, strict=True):
        is_used |= ~has_user[entries]
        has_user[entries] = True
    return [np.flatnonzero(is_used) for is_used in masks]


def without_unused(draft: ModelDraft, used: Indices) -> ModelDraft:
    """The draft in the entries at the positions `used`, and the auxiliary variables that appear."""
    entries, traced = draft
    auxiliary = entries.size + np.flatnonzero(_appears(traced.program)[entries.size :])
    return ModelDraft(entries[used], traced.in_variables(np.concatenate((used, auxiliary))))


def _appears(program: ConicProgram) -> NDArray[np.bool_]:
    """For each variable, whether the cost or a row has it."""
    appears: NDArray[np.bool_] = (program.c != 0) | (program.P.diagonal() != 0)
    for g in program.constraints:
        appears[g.A.indices[g.A.data != 0]] = True
    return appears
