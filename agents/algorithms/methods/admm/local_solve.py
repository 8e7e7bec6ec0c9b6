"""One device's own problem in an iteration of ADMM: its cost plus the terms of its links.

A quadratic cost takes one call to a solver. Any other takes Newton's method, with a call for each
step. A variable that no link carries gets a weak pull towards its last value. That gives the local
problem one minimiser, and vanishes as the run converges.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.backtracking import Point, linearization_error_within
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.methods.admm import solvers
from saddlemesh.agents.algorithms.methods.admm.solvers import ConicForm, Move
from saddlemesh.agents.algorithms.scaling.balance import (
    Balance,
    balanced,
    has_uneven_cones,
    next_balance,
)
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.estimate import max_abs
from saddlemesh.agents.problem.arrays import DENSE_SIDE, Operator, Vector, entries, from_entries
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.transport.records import record


@record("admm.local_solution")
class LocalSolution(NamedTuple):
    """The result of a local solve."""

    x: Vector  # in the domain of φ
    theta: Vector
    gradient: Vector  # ∇f(x)
    added_gradient: Vector  # at x, of the links' terms and the weak pull
    active: Vector  # as in `Move`
    failed: bool = False  # no solver found an answer, so x is the last solve's

    @property
    def inexact(self) -> bool:
        """Whether it comes from the interior-point solver, which leaves no active set."""
        return not self.active.size

    def subgradient(self, problem: LocalProblem) -> Vector:
        """That of φ, which the optimality condition of the solve implies."""
        phi = prox_structure(problem)
        ridge_term = phi.ridge * self.x
        smooth = self.gradient + self.added_gradient + problem.adjoint(self.x, self.theta)
        return ridge_term - phi.involved * (smooth + ridge_term)


def first_solution(problem: LocalProblem, start: Vector) -> LocalSolution:
    """What the first solve starts from."""
    x = problem.phi.prox(start, 0.0)
    return LocalSolution(x, 0 * problem.g(x), problem.cost.gradient(x), 0 * x, np.empty(0))


@record("admm.local_scaling")
class LocalScaling(NamedTuple):
    """The scaling of the local problem, which a restart adapts to the latest solution."""

    first: Scales
    variables: Vector  # the first scales, raised for the variables that have outgrown them
    balance: Balance | None = None

    def adapted(self, problem: LocalProblem, local: LocalSolution) -> "LocalScaling":
        """The next scaling. The first fits linear rows, but cannot foresee the value of x³."""
        if not has_uneven_cones(problem):
            return self
        variables = np.maximum(self.first.variables, np.abs(local.x) / self.first.typical)
        balance = next_balance(problem, self.first, self.balance, local.x, local.theta)
        return LocalScaling(self.first, variables, balance)


class LocalSolver:
    """Solves one device's problem, for links' terms with the Hessian `link_hessian`."""

    def __init__(
        self, problem: LocalProblem, scaling: LocalScaling, link_hessian: SymmetricSum
    ) -> None:
        scales = scaling.first._replace(variables=scaling.variables)
        self._balance = scaling.balance
        self._problem = problem
        self._scales = scales
        self._form = ConicForm(balanced(problem, self._balance))
        self._w = self._form.lift_scales(scales.variables)
        self._ridge = prox_structure(problem).ridge
        is_unlinked = link_hessian.diagonal() == 0
        max_scales = HEURISTICS.max_pull_growth * scaling.first.variables
        pull_scales = np.minimum(scales.variables, max_scales)
        weak_pull = SymmetricSum(is_unlinked * HEURISTICS.weak_pull / pull_scales**2)
        self._added_hessian = link_hessian.plus(weak_pull)
        self._model: _QuadraticModel | None = None

    def solve(self, old: LocalSolution, link_gradient: Vector) -> LocalSolution:
        """The minimiser, given the gradient of the links' terms at `old.x`."""
        problem = self._problem
        current = old._replace(added_gradient=link_gradient)
        first_decrease = None
        for _ in range(1 if problem.quadratic else HEURISTICS.max_newton_steps):
            x = current.x
            model = self._model_at(x)
            gradient = current.gradient + self._ridge * x + current.added_gradient
            q = np.concatenate((gradient, self._form.norm_weights))
            unit = max(max_abs(x / self._scales.variables), 1e-3 * self._scales.typical)
            move = model.solve(self._form.lift(x), q, unit, current.active)
            if move is None:
                return current._replace(failed=True)

            decrease = float(move.d.dot(model.H.dot(move.d)))
            new = self._search_line(current, move.d[: x.size], decrease)
            added_gradient = current.added_gradient + self._added_hessian.dot(new.x - x)
            theta = problem.project_dual(self._form.theta(move.multipliers))
            if self._balance:
                theta = self._balance.original_multipliers(theta)
            current = LocalSolution(new.x, theta, new.gradient, added_gradient, move.active)
            first_decrease = first_decrease or decrease
            if decrease <= max(TOLERANCES.newton_decrease * first_decrease, (1e-9 * unit) ** 2):
                break
        return current

    def _model_at(self, x: Vector) -> "_QuadraticModel":
        if self._model is None or not self._problem.quadratic:
            sizes = np.maximum(np.abs(x), self._scales.typical * self._scales.variables)
            hessian = cost_hessian(self._problem, x, sizes, exact=True)
            hessian = hessian.plus(SymmetricSum(self._ridge)).plus(self._added_hessian)
            H = hessian.summed(as_dense=x.size <= DENSE_SIDE)
            norm_pulls = HEURISTICS.weak_pull / self._w[x.size :] ** 2
            self._model = _QuadraticModel(self._form, _with_diagonal(H, norm_pulls), self._w)
        return self._model

    def _search_line(self, old: LocalSolution, direction: Vector, decrease: float) -> Point:
        """The end of the step, which is halved until the cost is near enough to its model."""
        problem = self._problem
        start = Point(old.x, old.theta, old.gradient, old.added_gradient)
        metric = self._scales.variables**-2
        for halvings in range(HEURISTICS.max_halvings):
            length = 0.5**halvings
            x = problem.phi.prox(old.x + length * direction, 0.0)
            end = start._replace(x=x, gradient=problem.cost.gradient(x))
            limit = 0.9 * length * decrease
            if problem.quadratic or linearization_error_within(
                limit, problem, start, end, x - old.x, 1.0, metric=metric
            ):
                return end
        return start


class _QuadraticModel:
    """The solvers for one Hessian H. Clarabel also takes over where DAQP fails."""

    def __init__(self, form: ConicForm, H: Operator, w: Vector) -> None:
        self.H = H
        self._form = form
        self._w = w
        self._daqp = solvers.DaqpSolver(form, H) if solvers.fits_daqp(form) else None

    def solve(self, y: Vector, q: Vector, unit: float, active: Vector) -> Move | None:
        if not np.isfinite(q.dot(q) + unit):
            return None
        move = self._daqp.solve(y, q, unit, active) if self._daqp else None
        return move or self._clarabel.solve(y, q, unit)

    @cached_property
    def _clarabel(self) -> solvers.ClarabelSolver:
        return solvers.ClarabelSolver(self._form, self.H, self._w)


def _with_diagonal(H: Operator, diagonal: Vector) -> Operator:
    """H, continued by a diagonal block."""
    if not diagonal.size:
        return H
    size = H.shape[0] + diagonal.size
    added = np.arange(H.shape[0], size)
    rows, columns, values = entries(H)
    return from_entries(
        np.append(rows, added), np.append(columns, added), np.append(values, diagonal), (size, size)
    )
