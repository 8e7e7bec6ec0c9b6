"""Refuses a model that cannot be solved, with the expression that is at fault."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.cvxpy_models.expressions import (
    is_equality,
    numbers_of,
    parts_of,
    quoted,
)

_ROWS = (cp.constraints.Inequality, cp.constraints.Equality, cp.NonNeg, cp.NonPos, cp.Zero)


def check_model(model: Any, where: str) -> None:
    """Raises InputError unless `model` is a convex problem in real variables."""
    if not isinstance(model, cp.Problem):
        raise InputError(
            f"{where} is of type {type(model).__name__}; give a cp.Problem, such as "
            "cp.Problem(cp.Minimize(cost), constraints)"
        )
    _check_leaves(model, where)
    for part in (model.objective, *model.constraints):
        _check_numbers(part, where)
    # An `indicator` holds constraints of its own, which CVXPY's test of the whole skips.
    nested = [own for own in parts_of(model.objective) if isinstance(own, cp.Constraint)]
    for part in (model.objective, *model.constraints, *nested):
        if isinstance(part, cp.constraints.FiniteSet):
            raise InputError(f"{where}: {quoted(part)} is not convex; replace it with bounds")
        if not part.is_dcp():
            raise InputError(f"{where}: {_explain_not_dcp(part)}; restate it by CVXPY's DCP rules")


def check_coupling(constraint: Any, where: str) -> None:
    """Raises InputError unless `constraint` is an affine inequality or equality."""
    if not isinstance(constraint, cp.Constraint):
        raise InputError(
            f"{where} is of type {type(constraint).__name__}; give a CVXPY constraint, such as "
            "cp.sum(x) + cp.sum(y) <= 40"
        )
    _check_leaves(constraint, where)
    _check_numbers(constraint, where)
    is_affine = isinstance(constraint, _ROWS) and constraint.expr.is_affine()
    if not is_affine or constraint.expr.is_complex():
        raise InputError(
            f"{where}: {quoted(constraint)} is not a real affine <=, >= or ==; give each device's "
            "term a variable t with term <= t in its own model, and couple the t"
        )


def check_part(part: Any, first: Any, where: str) -> None:
    """Raises InputError unless `part` can be a device's part of the sum that has `first`."""
    if isinstance(part, bool | np.bool_):
        raise InputError(
            f"{where} is {part}, since Python has compared two numbers; write one of them as "
            "cp.Constant(…), or give None if the device has no part"
        )
    check_coupling(part, where)
    if is_equality(part) != is_equality(first) or part.shape != first.shape:
        raise InputError(
            f"{where}: {quoted(part)} cannot be added to {quoted(first)}; give all parts one "
            "shape, and make them all equalities or all inequalities"
        )


def check_names(variables: Iterable[tuple[Any, str]]) -> None:
    """Raises InputError if two variables have one name. Each comes with where it appears."""
    first_by_name: dict[str, tuple[Any, str]] = {}
    for variable, where in variables:
        first, first_where = first_by_name.setdefault(variable.name(), (variable, where))
        if first.id != variable.id:
            places = where if where == first_where else f"{first_where} and {where}"
            raise InputError(
                f"{places}: two different variables are named {variable.name()}; to share one, "
                "use the same cp.Variable object in both models, and otherwise rename one"
            )


def _check_leaves(part: Any, where: str) -> None:
    for variable in part.variables():
        kind = next((key for key in ("integer", "boolean") if variable.attributes[key]), None)
        if kind:
            raise InputError(
                f"{where}: the variable {variable.name()} is {kind}, so the problem is not convex; "
                "relax it to a real variable with bounds"
            )
        if variable.is_complex():
            raise InputError(
                f"{where}: the variable {variable.name()} is complex; use one real variable for "
                "its real part and one for its imaginary part"
            )
    for parameter in part.parameters():
        is_sparse = parameter.attributes.get("sparsity")
        if (parameter.value_sparse if is_sparse else parameter.value) is None:
            raise InputError(
                f"{where}: the parameter {parameter.name()} has no value; set its .value first"
            )


def _check_numbers(whole: Any, where: str) -> None:
    for part in parts_of(whole):
        if isinstance(part, cp.Constant) and np.isnan(numbers_of(part)).any():
            raise InputError(f"{where}: {quoted(whole)} has NaN in its data; give finite numbers")
        if isinstance(part, DivExpression) and np.any(part.args[1].value == 0):
            raise InputError(f"{where}: {quoted(part)} divides by zero; correct its data")


def _explain_not_dcp(part: Any) -> str:
    """Name the smallest expression that breaks the rules, or else the objective or constraint."""
    culprit = part
    while inner := [argument for argument in culprit.args if not argument.is_dcp()]:
        culprit = inner[0]
    if isinstance(culprit, cp.Expression):
        return f"{quoted(culprit)} is not DCP, since its curvature is unknown"
    curvatures = " and ".join(argument.curvature.lower() for argument in culprit.args)
    verb = "its expression is" if len(culprit.args) == 1 else "its sides are"
    return f"{quoted(culprit)} is not DCP, since {verb} {curvatures}"
