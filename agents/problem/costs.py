"""Smooth convex costs.

`lipschitz` is the Lipschitz constant of the gradient. `hessian` is the curvature that a step from
x should allow for: ∇²f(x), raised where a loss is nearly flat.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.spectral import spectral_norm
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.transport.records import record

_LEAST_LOGISTIC_CURVATURE = 0.02


@record("cost.quadratic")
@dataclass(frozen=True, eq=False)
class QuadraticCost:
    """½xᵀQx + qᵀx + constant."""

    Q: Operator
    q: Vector
    constant: float = 0.0
    quadratic: ClassVar[bool] = True

    def value(self, x: Vector) -> float:
        return 0.5 * float(x.dot(self.Q.dot(x))) + float(self.q.dot(x)) + self.constant

    def gradient(self, x: Vector) -> Vector:
        gradient: Vector = self.Q.dot(x) + self.q
        return gradient

    def lipschitz(self) -> float:
        return spectral_norm(self.Q)

    def hessian(self, x: Vector) -> SymmetricSum:
        return SymmetricSum.of(self.Q)


@record("cost.diagonal")
@dataclass(frozen=True, eq=False)
class DiagonalCost:
    """½Σⱼ dⱼxⱼ² + qᵀx."""

    d: Vector
    q: Vector
    quadratic: ClassVar[bool] = True

    def value(self, x: Vector) -> float:
        return 0.5 * float(x.dot(self.d * x)) + float(self.q.dot(x))

    def gradient(self, x: Vector) -> Vector:
        return self.d * x + self.q

    def lipschitz(self) -> float:
        return float(self.d.max())

    def hessian(self, x: Vector) -> SymmetricSum:
        return SymmetricSum(self.d)


@dataclass(frozen=True, eq=False)
class _Loss:
    """A weighted sum of one loss over the rows of A and their targets b."""

    A: Operator
    b: Vector
    weight: float = 1.0
    floor: ClassVar[float] = 0.0  # no value is lower
    curvature: ClassVar[float] = 1.0  # the largest second derivative of the loss

    @cached_property
    def _transposed(self) -> Operator:
        return self.A.T  # SciPy builds a new object at every `.T`

    def hessian(self, x: Vector) -> SymmetricSum:
        return SymmetricSum.gram(self.A, self.weight * self._row_curvatures(x))

    def _row_curvatures(self, x: Vector) -> Vector:
        return np.ones(self.b.size)

    def _pull_back(self, slopes: Vector) -> Vector:
        gradient: Vector = self._transposed.dot(
            slopes if self.weight == 1.0 else self.weight * slopes
        )
        return gradient

    def lipschitz(self) -> float:
        return self.weight * self.curvature * spectral_norm(self.A) ** 2


@record("cost.least_squares")
@dataclass(frozen=True, eq=False)
class LeastSquaresLoss(_Loss):
    """weight · ½‖Ax − b‖²."""

    quadratic: ClassVar[bool] = True

    def value(self, x: Vector) -> float:
        residual = self.A.dot(x) - self.b
        return 0.5 * self.weight * float(residual.dot(residual))

    def gradient(self, x: Vector) -> Vector:
        return self._pull_back(self.A.dot(x) - self.b)


@record("cost.logistic")
@dataclass(frozen=True, eq=False)
class LogisticLoss(_Loss):
    """weight · Σₗ log(1 + exp(−bₗ·aₗᵀx)), with labels bₗ = ±1."""

    curvature: ClassVar[float] = 0.25

    @cached_property
    def _flipped(self) -> Vector:
        return -self.b

    def value(self, x: Vector) -> float:
        return self.weight * float(np.logaddexp(0.0, self._flipped * self.A.dot(x)).sum())

    def gradient(self, x: Vector) -> Vector:
        # The cap keeps exp finite; the slope beyond it is below 1e-304 anyway.
        margins = np.minimum(self.b * self.A.dot(x), 700.0)
        return self._pull_back(self._flipped / (1.0 + np.exp(margins)))

    def _row_curvatures(self, x: Vector) -> Vector:
        odds = np.exp(-np.abs(self.A.dot(x)))
        curvatures: Vector = np.maximum(odds / (1.0 + odds) ** 2, _LEAST_LOGISTIC_CURVATURE)
        return curvatures


@record("cost.huber")
@dataclass(frozen=True, eq=False)
class HuberLoss(_Loss):
    """weight · Σₗ h(aₗᵀx − bₗ), where h(r) is ½r² up to |r| = delta and linear beyond."""

    delta: float = 1.0

    def value(self, x: Vector) -> float:
        residual = self.A.dot(x) - self.b
        slopes = self._slopes(residual)
        return self.weight * float(slopes.dot(residual) - 0.5 * slopes.dot(slopes))

    def gradient(self, x: Vector) -> Vector:
        return self._pull_back(self._slopes(self.A.dot(x) - self.b))

    def _row_curvatures(self, x: Vector) -> Vector:
        """Those of the least parabolas that lie above the loss."""
        residuals: Vector = np.abs(self.A.dot(x) - self.b)
        return self.delta / np.maximum(residuals, self.delta)

    def _slopes(self, residual: Vector) -> Vector:
        return np.minimum(np.maximum(residual, -self.delta), self.delta)


@record("cost.ridged")
@dataclass(frozen=True, eq=False)
class RidgedCost:
    """A loss plus ½Σⱼ dⱼxⱼ²."""

    loss: LogisticLoss
    d: Vector
    floor: ClassVar[float] = 0.0

    def value(self, x: Vector) -> float:
        return self.loss.value(x) + 0.5 * float(x.dot(self.d * x))

    def gradient(self, x: Vector) -> Vector:
        return self.loss.gradient(x) + self.d * x

    def lipschitz(self) -> float:
        return self.loss.lipschitz() + float(self.d.max())

    def hessian(self, x: Vector) -> SymmetricSum:
        return self.loss.hessian(x).plus(SymmetricSum(self.d))
