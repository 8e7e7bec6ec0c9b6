"""The central solve by CVXPY. A solver's word is not enough: its answer is checked first."""

import time
import warnings
from math import inf
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.reference.model import OpaqueError, ScaledModel
from saddlemesh.orchestrator.reference.scales import central_scales
from saddlemesh.scenarios.problems.instance import Instance

_LARGE_DIMENSION = 5000
_LARGE_BYTES = 32_000_000
_TIME_LIMIT_S = 60.0
# Each attempt: the solver, its options, and the name of its option for a time limit.
ATTEMPTS: tuple[tuple[str, dict[str, float], str], ...] = (
    ("CLARABEL", {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}, "time_limit"),
    ("CLARABEL", {}, "time_limit"),
    ("SCS", {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 50_000}, "time_limit_secs"),
)
_TRUSTED = 1e-7  # the relative residuals and gap of an answer that passes
_WELL_SCALED = 30.0  # a solution within this factor of 1 needs no second solve


class Reference(NamedTuple):
    optimum: float | None = None
    solution: Vector | None = None
    note: str = ""  # why there is none
    accuracy: float = 0.0  # how far off `optimum` may be
    verdict: str = ""  # "infeasible" or "unbounded", if two solvers agree on it


class _Outcome(NamedTuple):
    status: str
    reference: Reference | None = None  # if the answer passed
    largest: float = 1.0  # of the scaled solution


def solve_centrally(instance: Instance, wanted: bool | str = True) -> Reference:
    if not wanted:
        return Reference(note="record.reference is off")
    if wanted == "auto" and (
        instance.shared > _LARGE_DIMENSION
        or sum(len(codec.dumps(problem)) for problem in instance.problems) > _LARGE_BYTES
    ):
        return Reference(note="the problem is large; record.reference: true solves it anyway")
    if instance.has_user_class:
        return Reference(note="CVXPY cannot see into a Python class")
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        search = _Search(instance, _TIME_LIMIT_S if wanted == "auto" else inf)
        try:
            return search.run()
        except OpaqueError:
            return Reference(note="CVXPY cannot see into a Python class")


class _Search:
    def __init__(self, instance: Instance, limit_s: float) -> None:
        import cvxpy

        self._cp = cvxpy
        self._instance = instance
        self._scales: list[Scales] = central_scales(instance)
        self._deadline = time.monotonic() + limit_s

    def run(self) -> Reference:
        statuses = {}
        for solver, options, limit_key in ATTEMPTS:
            size = self._scales[0].typical
            first = self._attempt(size, solver, options, limit_key)
            found = first.reference
            if not 1 / _WELL_SCALED < first.largest < _WELL_SCALED:
                size *= min(max(first.largest, 1e-6), 1e6)
                found = self._attempt(size, solver, options, limit_key).reference or found
            if found:
                return found
            statuses[solver] = first.status
            if time.monotonic() >= self._deadline:
                fix = "record.reference: true lifts that limit"
                return Reference(note=f"none was found in {_TIME_LIMIT_S:.0f} s; {fix}")
        if verdict := self._verdict({status.split("_")[0] for status in statuses.values()}):
            return Reference(note=f"CVXPY's verdict is {verdict}", verdict=verdict)
        said = ", ".join(f"{solver}: {status}" for solver, status in statuses.items())
        return Reference(note=f"no answer of CVXPY's can be trusted; {said}")

    def _verdict(self, claims: set[str]) -> str:
        """A solver says "unbounded" on finding a ray, which an infeasible problem may have too."""
        if not claims <= {"infeasible", "unbounded"}:
            return ""
        model = ScaledModel(self._cp, self._instance, self._scales, self._scales[0].typical)
        statuses = set()
        for solver, options, limit_key in ATTEMPTS[1:]:
            try:
                model.without_cost.solve(solver, **self._limited(options, limit_key))
            except self._cp.SolverError:
                return ""
            statuses.add(model.without_cost.status.split("_")[0])
        if statuses == {"optimal"} and claims == {"unbounded"}:
            return "unbounded"
        return "infeasible" if statuses == {"infeasible"} else ""

    def _limited(self, options: dict[str, float], limit_key: str) -> dict[str, float]:
        if self._deadline == inf:
            return dict(options)
        return options | {limit_key: max(self._deadline - time.monotonic(), 0.01)}

    def _attempt(
        self, size: float, solver: str, options: dict[str, float], limit_key: str
    ) -> _Outcome:
        model = ScaledModel(self._cp, self._instance, self._scales, size)
        problem = model.problem
        options = self._limited(options, limit_key)
        try:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
            raw = chain.solve_via_data(problem, data, False, False, options)
            problem.unpack_results(raw, chain, inverse)
        except (self._cp.SolverError, ValueError):
            return _Outcome("an error")
        if problem.status not in self._cp.settings.SOLUTION_PRESENT:
            return _Outcome(problem.status)

        answer = [raw[key] for key in "xsy"] if isinstance(raw, dict) else [raw.x, raw.s, raw.z]
        error = _objective_error(data, *map(np.array, answer))
        if error is None:
            return _Outcome("an answer that fails the optimality conditions", None, model.largest())
        points = model.points()
        optimum = self._instance.objective(points)
        accuracy = 10 * error / model.cost_scale
        optimum = optimum if abs(optimum) > accuracy else 0.0
        reference = Reference(optimum, points[0][: self._instance.shared], accuracy=accuracy)
        return _Outcome(problem.status, reference, model.largest())


def _objective_error(data: dict[str, Any], x: Vector, s: Vector, z: Vector) -> float | None:
    """How far the objective may be from the optimum, or None if the answer fails the check.

    The problem is to minimise ½xᵀPx + cᵀx subject to Ax + s = b with s in a cone. The solvers keep
    s and its multiplier z in their cones, so the residuals and the gap decide.
    """
    A = data["A"]
    b = data["b"]
    c = data["c"]
    P = data.get("P")
    curved = np.zeros(x.size) if P is None else P @ x
    primal = np.abs(A @ x + s - b)
    dual = np.abs(curved + c + A.T @ z)
    primal_terms = abs(A) @ np.abs(x) + np.abs(b)
    cost_terms = np.abs(c) + (0.0 if P is None else abs(P) @ np.abs(x))
    dual_terms = cost_terms + abs(A).T @ np.abs(z)
    # The problem is scaled, so a term that tends to zero can be measured against 1.
    error = primal.dot(np.abs(z)) + dual.dot(np.abs(x)) + abs(s.dot(z))
    objective_terms = cost_terms.dot(np.abs(x)) + 1e-3
    passes = (
        (primal <= _TRUSTED * (primal_terms + 0.1)).all()
        and (dual <= _TRUSTED * (dual_terms + 0.1)).all()
        and error <= _TRUSTED * objective_terms
    )
    return float(error + 1e-14 * objective_terms) if passes else None
