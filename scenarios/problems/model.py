"""Turns the solution of a learning problem into predictions on the user's own rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator


@dataclass(frozen=True)
class LinearModel:
    """What is needed to interpret and score a solution, which is the weights w, then b."""

    features: list[str]
    classes: list[str]  # the negative label, then the positive; none for a regression
    mean: Vector  # the solution is for the standardised rows, (row - mean) / scale
    scale: Vector
    held_out: Operator  # rows as the file has them
    targets: Vector  # of the held-out rows

    def coefficients(self, solution: Vector) -> tuple[Vector, float]:
        """The weights and the intercept for rows that are not standardised."""
        weights = solution[:-1] / self.scale
        return weights, float(solution[-1] - weights.dot(self.mean))

    @property
    def metric(self) -> str:
        """The name of what `score` returns."""
        return "accuracy" if self.classes else "r2"

    def score(self, solution: Vector | None) -> float | None:
        """The accuracy or R² on the held-out rows, or None if it is undefined."""
        if solution is None or not self.targets.size:
            return None
        weights, intercept = self.coefficients(solution)
        predicted = self.held_out @ weights + intercept
        if self.classes:
            return float(np.mean((predicted > 0) == (self.targets > 0)))
        variance = self.targets.var()
        if not variance:
            return None
        mean_squared_error = np.mean((predicted - self.targets) ** 2)
        return float(1 - mean_squared_error / variance)

    def describe(self, solution: Vector) -> dict[str, Any]:
        """The classes and coefficients, as model.json holds them."""
        weights, intercept = self.coefficients(solution)
        return {
            "classes": self.classes or None,
            "intercept": intercept,
            "features": self.features,
            "weights": weights.tolist(),
        }
