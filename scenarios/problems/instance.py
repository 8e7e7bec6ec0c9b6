"""A whole problem. Only the orchestrator holds one; each device gets just its own part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.constraints import MarginConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.scenarios.problems.model import LinearModel


@dataclass(frozen=True)
class Instance:
    """The local problem of each device, by id. A method's `points` hold one x for each device."""

    problems: Sequence[LocalProblem]
    model: LinearModel | None = None  # for a problem that learns from a file

    @property
    def shared(self) -> int:
        """The number of shared variables."""
        return self.problems[0].shared

    @property
    def has_user_class(self) -> bool:
        return any(map(uses_user_class, self.problems))

    def objective(self, points: Sequence[Vector]) -> float:
        """The sum of the local objectives. An SVM's slacks are replaced by the hinge losses."""
        pairs = zip(self.problems, points, strict=True)
        return sum(problem.objective(_with_tight_slacks(problem, x)) for problem, x in pairs)

    def violation(self, points: Sequence[Vector]) -> tuple[float, float]:
        """The largest and the mean violation, entry by entry.

        The largest covers the distances from g(x) to −K and from x to the domain of φ. The mean
        covers g only.
        """
        pairs = list(zip(self.problems, points, strict=True))
        of_constraints = np.abs(np.concatenate([p.project_dual(p.g(x)) for p, x in pairs]))
        of_domains = np.abs(np.concatenate([x - p.phi.prox(x, 0.0) for p, x in pairs]))
        largest = of_constraints.max(initial=of_domains.max())
        mean = of_constraints.sum() / max(of_constraints.size, 1)
        return float(largest), float(mean)


def uses_user_class(problem: LocalProblem) -> bool:
    """Whether the cost, the prox term or a constraint is a user's own class."""
    parts = (problem.cost, problem.phi, *problem.constraints)
    return any(hasattr(part, "plugin") for part in parts)


def _with_tight_slacks(problem: LocalProblem, x: Vector) -> Vector:
    """For an SVM, x with the smallest slacks that are feasible. For any other problem, x."""
    if not (problem.constraints and isinstance(problem.constraints[0], MarginConstraint)):
        return x
    n = problem.shared
    slacks = np.maximum(problem.g(x) + x[n:], 0.0)
    return np.concatenate((x[:n], slacks))
