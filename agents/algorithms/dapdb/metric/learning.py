"""The first metric, and the restarts that improve it. This is our heuristic, not the paper's.

A weight is right when a multiplier and the quantity that it prices move alike. Between restarts a
device adds up the squares of those moves. At a restart it corrects σ and M by their ratios, and
builds P from the result.

One end of each link owns it. That end computes the link's M and λ and sends them, so both ends
hold the same bits on any two processors, and guesses under `predict` leave no lasting difference.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.dapdb.listing import Constants, Iterate
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import DiagonalLinks, MatrixLinks
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.algorithms.dapdb.metric.step import Metric, MetricStep, link_weights
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.tree import NOTHING
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.matrices import DENSE_SIDE, Operator, dense
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.transport.records import record

_STRIDE = 4  # iterations between the points whose moves are measured
_FIRST_SIGMA = 0.1
_FIRST_LINK = 0.05
_LEAST_FIRST_LINK = 1e-4  # for a variable that neither end has a number for
_FALL = 0.5  # the most that σ changes by at one restart; a faster fall makes SVMs oscillate
_RISE = 10.0
_BIAS = 4.0  # how much more a row's moves count than its multiplier's
_SHARED = 0.02  # of both moves is added to each, so that a ratio of small moves is near 1
_RIDGE = 0.01  # the same, of the mean over the device's rows
# The share of P that a row keeps, so that an idle constraint can become active.
_LEAST_SHARE = 1e-3
_LEAST_SHARES = 0.05  # of all rows together, if that is less
_ROUNDOFF = 1e-13  # learning from smaller relative moves would raise σ and M without end


@record("dapdb.window")
class Window(NamedTuple):
    """What a device has added up since the last restart."""

    iterations: int
    sums: tuple[Vector, Vector, Vector, Matrix]  # of x, the multipliers, s and what was heard
    last: tuple[Vector, Vector, Matrix]  # the multipliers, their values and the links' points
    multiplier_moves: Vector
    value_moves: Vector
    link_moves: Matrix  # of the links that this device owns


class MetricLearner:
    def __init__(self, split: Splitting, net: Network, c: Constants, matrix: bool) -> None:
        self._split = split
        self._net = net
        self._c = c
        self._kind = MatrixLinks if matrix else DiagonalLinks
        self._shared = split.problem.shared
        me = net.place.id
        # The parity spreads the work evenly, whatever the order of the ids.
        owns = [(me < other) == ((me + other) % 2 == 0) for other in net.place.neighbors]
        self._owned = [index for index, own in enumerate(owns) if own]
        self._method: MetricStep | None = None

    def method(self, metric: Metric) -> MetricStep:
        """The iteration in `metric`. It is kept, since making it factors P."""
        if self._method is None or self._method.metric is not metric:
            self._method = MetricStep(self._split, self._net, self._c, metric)
            self._own_links = link_weights(metric.M[self._owned])
        return self._method

    async def first(self, scales: Scales, zeta: float) -> tuple[Metric, Point, Matrix]:
        """The first metric, the first point and the neighbours' first x."""
        split = self._split
        n = self._shared
        x = split.problem.phi.prox(split.problem.start, 0.0)
        entry_scales = np.exp(-split.phi.blocks.mean(np.log(scales.variables)))
        weights = np.concatenate((scales.rows, entry_scales)) ** 2
        sigma = zeta * _FIRST_SIGMA * weights
        softness = split.active / weights if split.soft else None

        J = derivatives.jacobian(split.problem, x)
        general = (J != 0).sum(axis=1) > 1
        sizes = scales.typical * scales.variables
        hessian = split.hessian(x, sizes)
        # Where the cost is linear, its slope over the variable's size stands for a curvature.
        slopes = np.abs(split.problem.cost.gradient(x)) + split.phi.slopes
        least = (1.0 if split.soft else _LEAST_FIRST_LINK) / scales.variables**2
        curvature = hessian.plus(SymmetricSum.gram(J, general * scales.rows**2))
        curvature = curvature.plus(SymmetricSum(least + (hessian.diagonal() == 0) * slopes / sizes))
        shape = _FIRST_LINK / 2 * self._kind.shape(curvature, n)
        degree = len(self._net.place.neighbors)
        heard = await self._net.exchange_each([np.concatenate((x[:n], shape))] * degree)
        M = self._stack([shape + message[n:] for message in heard])

        at = self._point(x, np.zeros(sigma.size))
        P = self._primal_metric(at, sigma, M, scales)
        neighbors = np.array([message[:n] for message in heard]).reshape(degree, n)
        return Metric(P, sigma, M, np.zeros((degree, n)), softness), at, neighbors

    def open_window(self, metric: Metric, now: Iterate) -> Window:
        self.method(metric)
        last = self._measured(now)
        sums = (0 * now.at.x, 0 * now.at.theta, 0 * now.s, 0 * now.heard)
        link_moves = self._own_links.scatter(0 * last[2])
        return Window(0, sums, last, 0 * last[0], 0 * last[1], link_moves)

    def record(self, window: Window, now: Iterate) -> Window:
        """With one more iteration."""
        x, multipliers, s, heard = window.sums
        sums = (x + now.at.x, multipliers + now.at.theta, s + now.s, heard + now.heard)
        count = window.iterations + 1
        if count % _STRIDE:
            return Window(count, sums, *window[2:])
        last = self._measured(now)
        multiplier, value, link = (new - old for new, old in zip(last, window.last, strict=True))
        return Window(
            count,
            sums,
            last,
            window.multiplier_moves + multiplier * multiplier,
            window.value_moves + value * value,
            window.link_moves + self._own_links.scatter(link),
        )

    async def restart(
        self, metric: Metric, now: Iterate, window: Window, scales: Scales
    ) -> tuple[Metric, Point, Matrix]:
        """The next metric, the point to go on from, and the neighbours' x there."""
        method = self.method(metric)
        n = self._shared
        x, multipliers, s, heard = (total / window.iterations for total in window.sums)
        at = self._point(self._into_domain(x), multipliers)
        average = now._replace(at=at, s=s, heard=heard, r=method.r(at, s, heard))
        size = method.primal_square(now.at.x) + method.dual_square(now.at.theta)
        residual, average_residual, size = await self._net.max(
            [self._residual(method, now), self._residual(method, average), size]
        )
        if average_residual < residual:
            now = average
        if residual < _ROUNDOFF**2 * size:
            window = self.open_window(metric, now)

        sigma = self._learn_sigma(method, now.at, window)
        lambdas = metric.lambdas + method.links.forces(now.s - now.heard[:, :n])
        messages = [NOTHING] * len(lambdas)
        for index, M in zip(self._owned, self._own_links.learned(window.link_moves), strict=True):
            messages[index] = np.concatenate((lambdas[index], M))
        for index, message in enumerate(await self._net.exchange_each(messages)):
            if message.size:
                messages[index] = message
                lambdas[index] = -message[:n]
        M = self._stack([message[n:] for message in messages])
        P = self._primal_metric(now.at, sigma, M, scales)
        return Metric(P, sigma, M, lambdas, metric.softness), now.at, now.heard[:, n:]

    def _point(self, x: Vector, multipliers: Vector) -> Point:
        split = self._split
        return Point(x, multipliers, split.smooth.cost.gradient(x), split.force(x, multipliers), x)

    def _into_domain(self, x: Vector) -> Vector:
        """An average of points in the domain can be outside it by round-off."""
        return self._split.problem.phi.prox(x, 0.0) if self._split.primal_prox else x

    def _measured(self, now: Iterate) -> tuple[Vector, Vector, Matrix]:
        n = self._shared
        heard = now.heard[self._owned]
        points = np.empty((len(heard), 2, n))
        points[:, 0] = (now.at.x[:n] + heard[:, n:]) / 2
        points[:, 1] = now.s - heard[:, :n]
        return now.at.theta, self._split.values(now.at.x), points

    def _residual(self, method: MetricStep, now: Iterate) -> float:
        """The square of the move that a step without momentum would make."""
        at = now.at
        n = self._shared
        new = method.move(now._replace(r_before=now.r), now.tau, 1.0)
        apart = at.x[:n] - now.heard[:, n:]
        moves = method.primal_square(new.x - at.x) + method.dual_square(new.theta - at.theta)
        return moves / now.tau**2 + float(np.vdot(apart, method.links.forces(apart))) / 2

    def _learn_sigma(self, method: MetricStep, at: Point, window: Window) -> Vector:
        split = self._split
        sigma = method.metric.sigma
        if not split.active.any():
            return sigma
        dual = split.blocks.mean(split.active * window.multiplier_moves / sigma)
        row_moves = self._row_moves(method, at, window)
        primal = split.blocks.mean(split.active * row_moves * sigma * _BIAS)
        extra = _SHARED * (dual + primal) + 1e-300
        dual = dual + extra + _RIDGE * dual.sum() / split.active.sum()
        primal = primal + extra + _RIDGE * primal.sum() / split.active.sum()
        learned = sigma * np.clip((dual / primal) ** 0.25, _FALL, _RISE)
        reach = split.blocks.max(self._reach(method, at.x))
        share = min(_LEAST_SHARE, _LEAST_SHARES / max(split.rows, 1))
        least = share / np.where(reach > 0, reach, np.inf)
        return np.where(split.active > 0, np.maximum(learned, least), sigma)

    def _row_moves(self, method: MetricStep, at: Point, window: Window) -> Vector:
        """The squared moves of x in each row's part of P, per unit of σ."""
        if not self._split.diagonal:
            return window.value_moves
        x_moves = window.value_moves[self._split.rows :]
        slopes = abs(derivatives.jacobian(self._split.problem, at.x))
        w = method.P_diagonal**-0.5
        return np.concatenate((slopes.dot(w) * slopes.dot(x_moves / w), x_moves))

    def _reach(self, method: MetricStep, x: Vector) -> Vector:
        """aᵀP⁻¹a for the row a of each multiplier. A large or diagonal P counts by its diagonal."""
        J = derivatives.jacobian(self._split.problem, x)
        if self._split.diagonal or not isinstance(method.metric.P, np.ndarray):
            inverse = 1 / method.P_diagonal
            return np.concatenate(((J * J).dot(inverse), inverse))
        inverse = method.solve(np.eye(x.size))
        return np.concatenate(((dense(J) * (J @ inverse)).sum(axis=1), inverse.diagonal()))

    def _primal_metric(self, at: Point, sigma: Vector, M: Matrix, scales: Scales) -> Operator:
        """The P in which the step τ = 1 is as long as the test allows."""
        split = self._split
        c = self._c
        size = at.x.size
        problem = split.problem
        rows = split.rows
        c_beta = 0.0 if problem.affine else c.c_beta
        slack = 1 - c.delta - c.c_alpha - c_beta - c.c_varsigma
        sizes = np.maximum(np.abs(at.x), scales.typical * scales.variables)

        constraints = SymmetricSum.gram(derivatives.jacobian(problem, at.x), sigma[:rows])
        constraints = constraints.plus(SymmetricSum(sigma[rows:] * split.dual_entries))
        P = split.hessian(at.x, sizes).times(1 / slack)
        P = P.plus(constraints.times(2 / c.c_alpha / (1 - c.delta)))
        P = P.plus(link_weights(M).total(size).times(2 * (2 / c.c_alpha + 1 / c.c_varsigma)))
        if c_beta:
            bending = derivatives.constraint_hessian(problem, at.x, at.theta[:rows], sizes)
            P = P.plus(bending.times((c_beta * slack) ** -0.5))
        P = P.plus(SymmetricSum(np.where(P.diagonal() > 0, 0.0, scales.variables**-2)))
        if not split.diagonal:
            return P.summed(size - self._shared <= DENSE_SIDE)
        diagonal = _diagonal_bound(P, scales.variables)
        return split.phi.blocks.max(diagonal) if split.primal_prox else diagonal

    def _stack(self, messages: list[Vector]) -> Matrix:
        n = self._shared
        shape = (n, n) if self._kind is MatrixLinks else (n,)
        return np.array([self._kind.unpacked(M) for M in messages]).reshape(len(messages), *shape)


def _diagonal_bound(P: SymmetricSum, w: Vector) -> Vector:
    """A diagonal D ⪰ P. Any positive w gives one, as |P|w/w, and w = D^-½ gives a better one."""
    absolute = P.absolute()
    for _ in range(3):
        diagonal = absolute.dot(w) / w
        w = diagonal**-0.5
    return diagonal
