"""What turns a learning problem's solution, w then b, into predictions on the user's own rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator


@dataclass(frozen=True)
class Model:
    features: list[str]
    classes: list[str]  # the negative label, then the positive; none for a regression
    mean: Vector
    scale: Vector
    held_out: Operator  # rows as the file has them
    targets: Vector

    def coefficients(self, solution: Vector) -> tuple[Vector, float]:
        """The weights and the intercept, with any standardising undone."""
        weights = solution[:-1] / self.scale
        return weights, float(solution[-1] - weights.dot(self.mean))

    @property
    def metric(self) -> str:
        return "accuracy" if self.classes else "r2"

    def score(self, solution: Vector | None) -> float | None:
        if solution is None or not self.targets.size:
            return None
        weights, intercept = self.coefficients(solution)
        predicted = self.held_out @ weights + intercept
        if self.classes:
            return float(np.mean((predicted > 0) == (self.targets > 0)))
        spread = self.targets.var()
        return float(1 - np.mean((predicted - self.targets) ** 2) / spread) if spread else None

    def describe(self, solution: Vector) -> dict[str, Any]:
        weights, intercept = self.coefficients(solution)
        return {
            "classes": self.classes or None,
            "intercept": intercept,
            "features": self.features,
            "weights": weights.tolist(),
        }
