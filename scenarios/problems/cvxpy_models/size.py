"""Refuses models that are too large to compile. CVXPY's native code aborts if memory runs out."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.memory import tightest_cap
from saddlemesh.scenarios.problems.cvxpy_models.expressions import numbers_of, parts_of
from saddlemesh.scenarios.process_state import warnings_muted

# The bytes for each unit of the models' conic forms, at the peak of compiling.
_VARIABLE = 600
_MENTION = 100  # of a variable's entry by one model
_ROW = 150
_TERM = 280
_MAX_GROWTH = 50  # from a model as it is stated to its conic form

FIX = "use fewer variables or less data"


def check_size(models: Sequence[cp.Problem], coupling: Sequence[Any], where: Sequence[str]) -> None:
    """Raises InputError if a model has too many variables, or all would not fit in memory."""
    counts = [sum(own.size for own in model.variables()) for model in models]
    for count, place in zip(counts, where, strict=True):
        try:
            limits.check_dimension(count)
        except InputError as error:
            raise InputError(f"{place}: {error.message}") from None
    mentions_bytes = _MENTION * sum(counts)
    if mentions_bytes + _MAX_GROWTH * _bytes_of(models, coupling) > tightest_cap().free_bytes:
        what = f"compiling models with {sum(counts):,} variables on all devices together"
        size_bytes = mentions_bytes + _bytes_of(list(map(_conic_form, models)), coupling)
        limits.check_memory(size_bytes, what, fix=FIX)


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
    return _VARIABLE * variables + _ROW * rows + _TERM * sum(terms.get(id(own), 0) for own in sides)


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
        numbers = numbers_of(factor) if factor.is_constant() else None
        entries = factor.size if numbers is None else np.count_nonzero(numbers)
        return float(total * entries / (left.shape or (1,))[-1])
    if isinstance(expression, cp.atoms.affine.index.index | cp.atoms.affine.index.special_index):
        return float(total * expression.size / arguments[0].size)
    return float(total)
