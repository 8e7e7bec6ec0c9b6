"""The central controller: CVXPY solves a plant's own models as one, in every period."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from saddlemesh.agents.algorithms.methods.admm.solvers import panics_raised_as
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.problems.cvxpy_models.expressions import cost_of
from saddlemesh.scenarios.problems.cvxpy_models.originals import summed
from saddlemesh.scenarios.problems.plant import PlantStep, RunningPlant
from saddlemesh.scenarios.process_state import warnings_muted


def control_centrally(plant: RunningPlant, periods: int, shift: int) -> Iterator[PlantStep]:
    """Drive the plant through its periods. In one without a solution, it follows its last plan."""
    models = list(plant.models.values() if isinstance(plant.models, Mapping) else plant.models)
    constraints = [constraint for model in models for constraint in model.constraints]
    cost = cp.sum(list(map(cost_of, models)))
    problem = cp.Problem(cp.Minimize(cost), [*constraints, *_coupling_constraints(plant.coupling)])
    for period in range(periods):
        if period:
            plant.measure_next()
        yield plant.apply(_solve(problem), shift)


def _coupling_constraints(coupling: Any) -> Iterator[Any]:
    """A constraint for each item of a `coupling` that `from_cvxpy` has accepted."""
    for item in coupling if isinstance(coupling, list | tuple) else [coupling]:
        if isinstance(item, cp.Constraint):
            yield item
        elif isinstance(item, list | tuple | Mapping):
            parts = item.values() if isinstance(item, Mapping) else item
            if given := [part for part in parts if part is not None]:
                yield summed(dict(enumerate(given)))


def _solve(problem: cp.Problem) -> dict[str, Vector]:
    """Each variable's value by its name. All are NaN if no solver finds a solution."""
    variables = problem.variables()
    for solver in (cp.CLARABEL, cp.SCS):
        try:
            with warnings_muted(), panics_raised_as(cp.SolverError):
                problem.solve(solver=solver)
        except (cp.SolverError, cp.error.ParameterError, ValueError):
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return {variable.name(): _dense_value(variable) for variable in variables}
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            break
    return {variable.name(): np.full(variable.shape, np.nan) for variable in variables}


def _dense_value(variable: cp.Variable) -> Vector:
    value = variable.value_sparse if variable.attributes["sparsity"] else variable.value
    return np.array(value.toarray() if hasattr(value, "toarray") else value, float)
