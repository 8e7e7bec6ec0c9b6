"""Linear models learned from labelled rows. The shared variables are w, then b."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from saddlemesh.agents.problem import costs
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.constraints import MarginConstraint
from saddlemesh.agents.problem.local import LocalProblem, Prox
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.prox import BoxIndicator, L1Penalty, ZeroFunction
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive, Weight
from saddlemesh.scenarios.problems.dataset import Data, Share
from saddlemesh.scenarios.problems.instance import DualBound, Instance
from saddlemesh.scenarios.topology.layout import Layout


class Svm(Section):
    """A linear SVM: ½‖w‖² + C·Σ hinge. Without `data` it is the paper's, which is N times that."""

    kind: Literal["svm"]
    C: Positive | None = None
    """The weight of the hinge losses: by default 1, or 2 for the paper's problem."""
    data: Data | None = None
    """The rows to learn from. By default two Gaussian clouds in the plane."""
    rows: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """Without `data`, the rows on each device: by default 50."""
    dual_bound: DualBound | None = None
    """A bound on the multipliers, which affine constraints do not need."""

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        count = len(layout)
        model = None
        if self.data is None:
            shares = [_clouds(self.rows or 50, rng) for _ in range(count)]
            ridge = 1.0
            price = count * (self.C or 2.0)
        elif self.rows:
            raise InputError("this is for generated rows; remove it, or remove data", ("rows",))
        else:
            with under("data"):
                shares, model = self.data.deal(count, True, rng)
            ridge = 1 / count
            price = self.C or 1.0
        return Instance([self._part(share, ridge, price) for share in shares], model)

    def _part(self, share: Share, ridge: float, price: float) -> LocalProblem:
        rows, labels = share
        m = rows.shape[0]
        n = rows.shape[1] + 1
        slack = np.arange(n + m) >= n
        cost = costs.DiagonalCost(np.r_[_on_weights(n, ridge), np.zeros(m)], price * slack)
        phi = BoxIndicator(np.where(slack, 0.0, -np.inf), np.full(n + m, np.inf))
        margins = MarginConstraint(sparse.diags_array(labels) @ _with_ones(rows))
        return LocalProblem(n, np.zeros(n + m), cost, phi, (margins,), self.dual_bound)


class Logistic(Section):
    """Logistic regression: ½‖w‖² + l1·‖w‖₁ + C·Σ log(1 + exp(−y(wᵀx + b)))."""

    kind: Literal["logistic"]
    data: Data
    """The rows to learn from."""
    C: Positive = 1.0
    """The weight of the losses."""
    l1: Weight = 0.0
    """The weight of ‖w‖₁."""

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        with under("data"):
            shares, model = self.data.deal(len(layout), True, rng)
        n = len(model.features) + 1
        ridge = _on_weights(n, 1 / len(layout))
        phi = _penalty(n, self.l1 / len(layout))
        losses = [costs.LogisticLoss(_with_ones(rows), labels, self.C) for rows, labels in shares]
        parts = [
            LocalProblem(n, np.zeros(n), costs.RidgedCost(loss, ridge), phi) for loss in losses
        ]
        return Instance(parts, model)


class Lasso(Section):
    """Sparse regression on m rows: ‖Xw + b − y‖²/(2m) + l1·‖w‖₁."""

    kind: Literal["lasso"]
    data: Data
    """The rows to learn from."""
    l1: Weight = 1.0
    """The weight of ‖w‖₁."""

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        with under("data"):
            shares, model = self.data.deal(len(layout), False, rng)
        n = len(model.features) + 1
        m = sum(targets.size for _, targets in shares)
        phi = _penalty(n, self.l1 / len(layout))
        losses = [
            costs.LeastSquaresLoss(_with_ones(rows), targets, 1 / m) for rows, targets in shares
        ]
        return Instance([LocalProblem(n, np.zeros(n), loss, phi) for loss in losses], model)


def _clouds(count: int, rng: np.random.Generator) -> Share:
    labels = rng.choice([-1.0, 1.0], count)
    return labels[:, None] + rng.standard_normal((count, 2)) * np.sqrt([1, 2]), labels


def _with_ones(rows: Operator) -> Operator:
    ones = np.ones((rows.shape[0], 1))
    if sparse.issparse(rows):
        return sparse.csr_array(sparse.hstack([rows, sparse.csr_array(ones)]))
    return np.hstack([rows, ones])


def _on_weights(n: int, weight: float) -> Vector:
    """The intercept is not penalised."""
    return np.append(np.full(n - 1, weight), 0.0)


def _penalty(n: int, weight: float) -> Prox:
    return L1Penalty(_on_weights(n, weight)) if weight else ZeroFunction()
