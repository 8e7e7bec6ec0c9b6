"""Looks into CVXPY's expressions and constraints, and numbers their variables' entries."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Operator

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


class Roundoff:
    """How far rounding may have moved a sum of the numbers in some constraints."""

    def __init__(self, *constraints: Any) -> None:
        parts = parts_of(*constraints)
        self._parameters = [own for own in parts if isinstance(own, cp.Parameter)]
        self._fixed = max([1.0, *(_size(own) for own in parts if isinstance(own, cp.Constant))])

    def current(self) -> float:
        """At the parameters' present values."""
        return _ROUNDOFF * max([self._fixed, *map(_size, self._parameters)])


def _size(leaf: Any) -> float:
    """The largest finite magnitude among its numbers."""
    sizes = np.abs(numbers_of(leaf))
    return float(sizes[sizes < np.inf].max(initial=0))


def nested_constraints(model: cp.Problem) -> list[Any]:
    """Those of any `indicator` in the cost, which CVXPY's tests of the whole model skip."""
    return [own for own in parts_of(model.objective) if isinstance(own, cp.Constraint)]


def cost_of(model: cp.Problem) -> Any:
    objective = model.objective
    return -objective.expr if isinstance(objective, cp.Maximize) else objective.expr


def is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality | cp.Zero)


def excess_of(constraint: Any) -> Any:
    """The expression that a linear constraint keeps at zero, or below it."""
    return -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr


class Numbering:
    """Numbers the entries of the models' variables, in the order in which they first appear.

    `by_name` has the number of each entry of each variable so far, or −1 for a fixed zero.
    """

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
        distinct = np.flatnonzero(np.bincount(columns[columns >= 0]))
        numbers = np.where(columns >= 0, self.count + np.searchsorted(distinct, columns), -1)
        self.by_name[variable.name()] = numbers.reshape(variable.shape, order="F")
        self.ids.add(variable.id)
        self.count += distinct.size
