"""The user's own models, and the check of an answer against them.

The check takes every number from CVXPY's evaluation of the user's expressions, and none from the
compiled models. It works on copies, so the user's variables keep their values, and a parameter or
an array that changes later has no effect.

A constraint is missed if moving each variable by `threshold` times its size changes the violation
by less than the violation itself. That holds in any units, and for any atom.
"""

import copy
import io
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.problems.cvxpy_models import expressions
from saddlemesh.scenarios.problems.cvxpy_models.parameters import Value, read_value, store_value
from saddlemesh.scenarios.problems.instance import Claim
from saddlemesh.scenarios.process_state import warnings_muted

# A constraint, or each model's part of one by the model's index.
StatedCoupling: TypeAlias = cp.Constraint | Mapping[int, cp.Constraint]
_Values = Mapping[str, Vector]
_MOVES = 4  # random ones, each tried in both directions


def summed(stated: StatedCoupling) -> Any:
    """One constraint, whose sides are the sums of those of the parts."""
    if not isinstance(stated, Mapping):
        return stated
    parts = list(stated.values())
    total = AddExpression([expressions.excess_of(part) for part in parts])
    return total == 0 if expressions.is_equality(parts[0]) else total <= 0


class Originals:
    """The models and the coupling as they are now. `places` names the models in messages."""

    def __init__(
        self, models: Sequence[Any], coupling: Sequence[StatedCoupling], places: Sequence[str]
    ) -> None:
        self.places = places
        placed = [*zip(models, places, strict=True)]
        placed += [(summed(own), f"coupling constraint {k}") for k, own in enumerate(coupling)]
        found: dict[int, tuple[Any, str]] = {}
        for part, where in placed:
            for parameter in part.parameters():
                found.setdefault(id(parameter), (parameter, where))
        # The user's own objects, each with the first model or constraint that has it.
        self.parameters = list(found.values())
        self.values: Sequence[Value] = [read_value(*pair) for pair in self.parameters]
        self._has_later_values = False
        # A problem itself is left out, since it holds its last solver.
        pieces = [(model.objective, model.constraints) for model in models]
        wholes = [own for objective, constraints in pieces for own in (objective, *constraints)]
        # The innermost expressions come first, so that a deep one needs no deep recursion.
        innermost_first = expressions.parts_of(*wholes, *map(summed, coupling))[::-1]
        # Unlike `copy.deepcopy`, this changes nothing in CVXPY's objects. It is never stored.
        stream = io.BytesIO()
        parameters = [parameter for parameter, _ in self.parameters]
        _ValuePickler(stream).dump((innermost_first, pieces, coupling, parameters))
        self._pickled = stream.getvalue()

    def __deepcopy__(self, memo: Any) -> "Originals":
        """A copy of a scenario must still read the user's own parameters."""
        return self

    def at(self, values: Sequence[Value]) -> "Originals":
        """The same models with other `values` of their parameters."""
        later = copy.copy(self)
        later.values = values
        later._has_later_values = True
        return later

    def copy(self) -> tuple[list[cp.Problem], list[StatedCoupling]]:
        """New models and coupling, whose variables have no values."""
        models, coupling, _ = self.copy_with_parameters()
        return models, coupling

    def copy_with_parameters(self) -> tuple[list[cp.Problem], list[StatedCoupling], list[Any]]:
        """As `copy`, with the new parameters in the order of `values`."""
        parts, pieces, coupling, parameters = pickle.loads(self._pickled)
        for part in parts:
            if isinstance(part, cp.Variable):
                part.save_value(None)
        if self._has_later_values:
            for parameter, value in zip(parameters, self.values, strict=True):
                store_value(parameter, value)
        return [cp.Problem(*piece) for piece in pieces], coupling, parameters

    def measure(self, values: _Values, members: Sequence[int]) -> tuple[float, float]:
        """The cost and the largest violation of the models with these indices. NaN if unknown."""
        with warnings_muted():
            models, coupling = self._members_problem(members)
            _assign(models, values)
            cost = _costs(models).sum()
            residuals = [_residual(own) for model in models for own in _constraints(model)]
            _assign(models, _with_zeros(values), coupling)
            residuals += map(_residual, coupling)
        largest = np.fmax.reduce(np.concatenate([np.zeros(1), *residuals]))
        return float(cost), float(largest)

    def find_miss(self, claim: Claim, threshold: float) -> str:
        """As `Readout.find_miss`, where the claim's members are the indices of models."""
        values = claim.answer.values
        steps = {name: threshold * size for name, size in claim.sizes.items()}
        with warnings_muted():
            models, coupling = self._members_problem(claim.members)
            places = [f"coupling constraint {index}" for index in range(len(coupling))]
            assign_all = partial(_assign, models, coupling=coupling)
            point = _Point(assign_all, _with_zeros(values), _with_zeros(steps))
            if miss := _find_violation(point, list(zip(places, coupling, strict=True))):
                return miss
            point = _Point(partial(_assign, models), values, steps)
            point.assign(values)
            placed = [
                (f"a constraint of {self.places[index]}", constraint)
                for index, model in zip(claim.members, models, strict=True)
                for constraint in _constraints(model)
            ]
            miss = _find_violation(point, placed)
            return miss or _find_other_cost(point, models, claim, threshold)

    def _members_problem(self, members: Sequence[int]) -> tuple[list[cp.Problem], list[Any]]:
        models, coupling = self.copy()
        present = set(members)
        constraints = []
        for stated in coupling:
            if isinstance(stated, Mapping):
                stated = {index: part for index, part in stated.items() if index in present}
                stated = stated or cp.Constant(0) <= 0
            constraints.append(summed(stated))
        return [models[index] for index in members], constraints


class _ValuePickler(pickle.Pickler):
    """A `CallbackParam` becomes its present value, since its function reads the user's objects."""

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, cp.CallbackParam):
            return NotImplemented
        return partial(cp.Parameter, item.shape, item.name(), item.value, **item.attributes), ()


class _Point(NamedTuple):
    """The answer, with how far each entry may be from the solution."""

    assign: Callable[[_Values], None]
    values: _Values
    steps: _Values

    def moves(self) -> Iterator[None]:
        """Give the variables some values near the answer, in turn."""
        rng = np.random.default_rng(0)
        for _ in range(_MOVES):
            move = {name: own * rng.uniform(-1, 1, own.shape) for name, own in self.steps.items()}
            for sign in (1, -1):
                self.assign({name: own + sign * move[name] for name, own in self.values.items()})
                yield


def _find_violation(point: _Point, placed: Sequence[tuple[str, Any]]) -> str:
    point.assign(point.values)
    suspects = []  # each with its violation, and the entries of that which no move has explained
    for place, constraint in placed:
        residual = _residual(constraint)
        if (residual > 0).any():
            is_missed = residual > expressions.Roundoff(constraint).current()
            suspects.append((place, constraint, residual, is_missed))
    for _ in point.moves():
        for _, constraint, residual, is_missed in suspects:
            is_missed &= np.abs(_residual(constraint) - residual) < residual
        suspects = [suspect for suspect in suspects if suspect[-1].any()]
        if not suspects:
            return ""
    place, constraint, residual, is_missed = suspects[0]
    worst = residual[is_missed].max()
    return f"{place}, {expressions.quoted(constraint)}, is violated by {worst:.3g}"


def _find_other_cost(
    point: _Point, models: Sequence[cp.Problem], claim: Claim, threshold: float
) -> str:
    point.assign(point.values)
    costs = _costs(models)
    error = abs(costs.sum() - claim.cost) - threshold * abs(claim.cost) - claim.cost_floor
    if not 0 < error < np.inf:
        return ""
    if any(not np.abs(_costs(models) - costs).sum() < error for _ in point.moves()):
        return ""
    return f"the models' own costs add up to {costs.sum():.6g}, and not to {claim.cost:.6g}"


def _assign(models: Sequence[cp.Problem], values: _Values, coupling: Sequence[Any] = ()) -> None:
    for part in (*models, *coupling):
        for variable in part.variables():
            variable.save_value(values[variable.name()])  # `.value` refuses one just out of bounds


def _with_zeros(values: _Values) -> _Values:
    """A variable that has left with its device is NaN, and adds nothing to a coupling row."""
    return {name: np.nan_to_num(value) for name, value in values.items()}


def _constraints(model: cp.Problem) -> list[Any]:
    """With its variables' attributes, and the domain of whatever has no finite value."""
    constraints = list(model.constraints)
    for variable in model.variables():
        constraints += variable.domain
    sides = [side for own in model.constraints for side in own.args]
    for expression in (model.objective.expr, *sides):
        if not expression.is_affine() and not np.isfinite(_evaluate(expression, "value")).all():
            constraints += expression.domain
    return constraints


def _costs(models: Sequence[cp.Problem]) -> Vector:
    return np.concatenate([_evaluate(expressions.cost_of(model), "value") for model in models])


def _residual(constraint: Any) -> Vector:
    """NaN outside an atom's domain, which is checked as a constraint of its own."""
    residual = np.abs(_evaluate(constraint, "residual"))  # from CVXPY 1.10 on it has a sign
    return np.where(residual < np.inf, residual, np.nan)


def _evaluate(part: Any, quantity: str) -> Vector:
    try:
        return np.array(getattr(part, quantity), float).ravel()
    except Exception:  # some atoms and cones have no formula, or call a solver that may fail
        return np.full(1, np.nan)
