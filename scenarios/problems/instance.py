"""A whole problem, as only the orchestrator sees it: every device's part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.constraints import MarginConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.scenarios.fields.values import accepts
from saddlemesh.scenarios.problems.model import Model
from saddlemesh.scenarios.wording import folded, shown


@dataclass(frozen=True)
class Instance:
    problems: Sequence[LocalProblem]
    model: Model | None = None

    @property
    def shared(self) -> int:
        return self.problems[0].shared

    @property
    def has_user_class(self) -> bool:
        return any(map(user_classes, self.problems))

    def objective(self, points: Sequence[Vector]) -> float:
        """With each device at its point. An SVM's slacks are taken as small as that allows."""
        return sum(p.objective(_tight(p, x)) for p, x in zip(self.problems, points, strict=True))

    def violation(self, points: Sequence[Vector]) -> tuple[float, float]:
        """The largest way from any x to its φ's domain or from g(x) to −K, and the mean for g."""
        pairs = list(zip(self.problems, points, strict=True))
        excess = np.abs(np.concatenate([p.project_dual(p.g(x)) for p, x in pairs]))
        outside = np.abs(np.concatenate([x - p.phi.prox(x, 0.0) for p, x in pairs]))
        return float(excess.max(initial=outside.max())), float(excess.sum() / max(excess.size, 1))


def user_classes(problem: LocalProblem) -> list[object]:
    parts = (problem.cost, problem.phi, *problem.constraints)
    return [part for part in parts if hasattr(part, "plugin")]


def _tight(problem: LocalProblem, x: Vector) -> Vector:
    if not (problem.constraints and isinstance(problem.constraints[0], MarginConstraint)):
        return x
    n = problem.shared
    return np.concatenate((x[:n], np.maximum(problem.g(x) + x[n:], 0.0)))


def _dual_bound(value: Any) -> float | Literal["auto"]:
    if folded(value) == "auto":
        return "auto"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < np.inf:
        raise ValueError(f"{shown(value)} is not a bound; give a positive number, or auto")
    return float(value)


DualBound = Annotated[
    Any, PlainValidator(_dual_bound), accepts("bound", {"type": "number"}, {"const": "auto"})
]
