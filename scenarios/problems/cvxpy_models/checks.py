"""Refuses a model that cannot be solved or is too large to compile, and names the fault."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.memory import tightest_cap
from saddlemesh.scenarios.problems.cvxpy_models import expressions
from saddlemesh.scenarios.problems.cvxpy_models.expressions import parts_of, quoted
from saddlemesh.scenarios.process_state import warnings_muted

_LINEAR_CONSTRAINTS = (Inequality, Equality, cp.NonNeg, cp.NonPos, cp.Zero)

# The bytes for each unit of the models' conic forms, at the peak of compiling.
_VARIABLE_BYTES = 600
_MENTION_BYTES = 100  # of a variable's entry by one model
_ROW_BYTES = 150
_TERM_BYTES = 280
_MAX_GROWTH = 50  # from a model as it is stated to its conic form

_MAX_HORIZON = 500_000  # below half of the `STEPS` of a key

SIZE_FIX = "use fewer variables or less data"


def check_horizon(horizon: Any) -> None:
    """Raises InputError unless `horizon` is None or a number of steps."""
    is_whole = isinstance(horizon, int | np.integer) and not isinstance(horizon, bool)
    if horizon is not None and not (is_whole and 1 <= horizon <= _MAX_HORIZON):
        raise InputError(
            f"horizon is {horizon!r}; give the number of steps that the models plan ahead, as a "
            f"whole number from 1 to {_MAX_HORIZON:,}"
        )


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
    for part in (model.objective, *model.constraints, *expressions.nested_constraints(model)):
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
    is_affine = isinstance(constraint, _LINEAR_CONSTRAINTS) and constraint.expr.is_affine()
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
    if expressions.is_equality(part) != expressions.is_equality(first) or part.shape != first.shape:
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
        if isinstance(part, cp.Constant) and np.isnan(expressions.numbers_of(part)).any():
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


def not_dpp_error(parts: Sequence[Any], where: str) -> InputError:
    """It names the smallest expression in some objectives or constraints that is not DPP."""
    faulty = [own for own in parts_of(*parts) if not isinstance(own, list) and not own.is_dpp()]
    smallest = [
        own for own in faulty if all(isinstance(part, list) or part.is_dpp() for part in own.args)
    ]
    # Newer versions of CVXPY allow a parameter as the matrix of a `quad_form` in the cost.
    return _dpp_error(min(smallest or parts, key=lambda own: isinstance(own, cp.QuadForm)), where)


def _dpp_error(culprit: Any, where: str) -> InputError:
    return InputError(
        f"{where}: {quoted(culprit)} is not DPP, so its parameters cannot change between periods; "
        "restate it by CVXPY's DPP rules, or give a product or a function of parameters a "
        "cp.Parameter or a cp.CallbackParam of its own"
    )


def check_dpp(constraints: Sequence[Any], where: str) -> None:
    """Raises InputError unless the constraints are DPP."""
    if not all(own.is_dpp() for own in constraints):
        raise not_dpp_error(constraints, where)


def check_followed(model: cp.Problem, where: str) -> None:
    """Raises InputError for a parameter that CVXPY takes for DPP, but reads only once."""
    check_dpp(expressions.nested_constraints(model), where)
    for part in parts_of(model.objective, *model.constraints):
        if isinstance(part, cp.PowCone3D | cp.PowConeND) and part.alpha.parameters():
            raise _dpp_error(part, where)
    # Within another nonlinear atom, a `quad_form` becomes a cone with a factor of its matrix.
    nonlinear = [
        own
        for own in parts_of(model.objective)
        if isinstance(own, Atom) and not isinstance(own, AffAtom)
    ]
    for part in parts_of(*(argument for own in nonlinear for argument in own.args)):
        if isinstance(part, cp.QuadForm) and part.args[1].parameters():
            raise _dpp_error(part, where)


def check_size(models: Sequence[cp.Problem], coupling: Sequence[Any], where: Sequence[str]) -> None:
    """Raises InputError if a model has too many variables, or all would not fit in memory.

    This comes before compiling, because CVXPY's native code aborts if memory runs out.
    """
    counts = [sum(own.size for own in model.variables()) for model in models]
    for count, place in zip(counts, where, strict=True):
        try:
            limits.check_dimension(count)
        except InputError as error:
            raise InputError(f"{place}: {error.message}") from None
    mentions_bytes = _MENTION_BYTES * sum(counts)
    if mentions_bytes + _MAX_GROWTH * _bytes_of(models, coupling) > tightest_cap().free_bytes:
        what = f"compiling models with {sum(counts):,} variables on all devices together"
        size_bytes = mentions_bytes + _bytes_of(list(map(_conic_form, models)), coupling)
        limits.check_memory(size_bytes, what, fix=SIZE_FIX)


def _conic_form(model: cp.Problem) -> cp.Problem:
    """It has the auxiliary variables and the cones' rows, but no matrices yet."""
    with suppress(Exception), warnings_muted():  # compiling reports any error
        model, _ = Dcp2Cone(quad_obj=True).apply(model)
    return model


def _bytes_of(models: Sequence[cp.Problem], coupling: Sequence[Any]) -> float:
    constraints = [*(own for model in models for own in model.constraints), *coupling]
    parts = parts_of(*(model.objective for model in models), *constraints)
    variables = sum(part.size for part in parts if isinstance(part, cp.Variable))
    terms: dict[int, float] = {}
    for part in reversed(parts):
        if isinstance(part, cp.Expression):
            terms[id(part)] = min(_terms(part, terms), part.size * variables)
    sides = [side for constraint in constraints for side in constraint.args]
    rows = sum(constraint.size for constraint in constraints)
    nonzeros = sum(terms.get(id(own), 0) for own in sides)
    return _VARIABLE_BYTES * variables + _ROW_BYTES * rows + _TERM_BYTES * nonzeros


def _terms(expression: Any, known: dict[int, float]) -> float:
    """About the nonzero coefficients of an expression, from those of its arguments."""
    if isinstance(expression, cp.Variable):
        return int(expression.size)
    arguments = [own for own in expression.args if isinstance(own, cp.Expression)]
    counts = [known.get(id(own), own.size) for own in arguments]
    total = sum(counts)
    if not total:
        return 0
    if isinstance(expression, Promote):
        return float(total * expression.size)
    if type(expression) is MulExpression:
        left, right = arguments
        factor = right if counts[0] else left
        numbers = expressions.numbers_of(factor) if factor.is_constant() else None
        entries = factor.size if numbers is None else np.count_nonzero(numbers)
        return float(total * entries / (left.shape or (1,))[-1])
    if isinstance(expression, cp.atoms.affine.index.index | cp.atoms.affine.index.special_index):
        return float(total * expression.size / arguments[0].size)
    return float(total)
