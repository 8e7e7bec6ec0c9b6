"""Looks into CVXPY's expressions and constraints."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

_MAX_QUOTED_CHARS = 160
_ROUNDOFF = 1e-13  # of the largest number that went into a sum


def quoted(expression: object) -> str:
    """CVXPY's text for an expression, on one line and with the middle of a long one left out."""
    text = " ".join(str(expression).split())
    if len(text) > _MAX_QUOTED_CHARS:
        half = _MAX_QUOTED_CHARS // 2
        text = f"{text[:half]} … {text[-half:]}"
    return f"`{text}`"


def parts_of(*wholes: Any) -> list[Any]:
    """Some objectives or constraints, and then each distinct expression in them."""
    parts = list(wholes)
    seen = set(map(id, wholes))
    for part in parts:
        arguments = part if isinstance(part, list) else part.args  # a problem has a list among them
        new = [argument for argument in arguments if id(argument) not in seen]
        seen.update(map(id, new))
        parts += new
    return parts


def numbers_of(constant: Any) -> Any:
    """The stored numbers of an expression without variables."""
    is_sparse_parameter = getattr(constant, "attributes", {}).get("sparsity")
    value = constant.value_sparse if is_sparse_parameter else constant.value
    return value.data if sparse.issparse(value) else np.asarray(value)


def roundoff_in(*constraints: Any) -> float:
    """How far rounding may have moved a sum of the numbers in these constraints."""
    leaves = [own for own in parts_of(*constraints) if isinstance(own, cp.Constant | cp.Parameter)]
    sizes = [np.abs(numbers_of(leaf)) for leaf in leaves]
    return _ROUNDOFF * max([1.0, *(float(own[own < np.inf].max(initial=0)) for own in sizes)])


def cost_of(model: cp.Problem) -> Any:
    """The expression that the model minimises."""
    objective = model.objective
    return -objective.expr if isinstance(objective, cp.Maximize) else objective.expr


def is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality | cp.Zero)


def excess_of(constraint: Any) -> Any:
    """The expression that a linear constraint keeps at zero, or below it."""
    return -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr
