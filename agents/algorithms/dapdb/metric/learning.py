"""How the devices learn their metric. This is our heuristic, not the paper's.

The first metric comes from the problem's scales. Between restarts, a device adds up how far each
multiplier and its row have moved (`window.py`). At a restart it corrects σ (`dual_weights.py`) and
M (`link_weights.py`) to balance those moves, and builds P from them (`primal_weights.py`).

One end of each link owns it. That end computes the link's M and λ and sends them. So both ends hold
the same bits on any two processors, and predictions under `predict` leave no lasting difference.
"""

import numpy as np

from saddlemesh.agents.algorithms.dapdb.listing import Constants, Iterate
from saddlemesh.agents.algorithms.dapdb.metric.dual_weights import next_sigma
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import (
    DiagonalLinks,
    MatrixLinks,
    link_weights,
)
from saddlemesh.agents.algorithms.dapdb.metric.primal_weights import primal_metric
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.algorithms.dapdb.metric.step import Metric, MetricStep
from saddlemesh.agents.algorithms.dapdb.metric.window import Window, WindowRecorder
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.tree import EMPTY_MESSAGE
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum

_FIRST_SIGMA = 0.1  # in the problem's scales
_FIRST_LINK_SHARE = 0.05  # the first M, as a share of the mean curvature of the link's ends
_MIN_CURVATURE = 1e-4  # in the problem's scales; for a variable that neither end's problem uses
_ROUNDOFF = 1e-13  # learning from smaller relative moves would raise σ and M without bound


class MetricLearner:
    """Finds one device's first metric and each next one. `matrix` is False for diagonal links."""

    def __init__(self, split: Splitting, net: Network, c: Constants, matrix: bool) -> None:
        self._split = split
        self._net = net
        self._c = c
        self._links_class = MatrixLinks if matrix else DiagonalLinks
        self._shared = split.problem.shared
        place = net.place
        self._owned = [
            index for index, neighbor in enumerate(place.neighbors) if _owns(place.id, neighbor)
        ]
        self._cached: tuple[MetricStep, WindowRecorder] | None = None

    def prepare(self, metric: Metric) -> tuple[MetricStep, WindowRecorder]:
        """The iteration and the recorder for `metric`. They are cached, since they factor it."""
        if self._cached is None or self._cached[0].metric is not metric:
            method = MetricStep(self._split, self._net, self._c, metric)
            recorder = WindowRecorder(self._split, self._owned, link_weights(metric.M[self._owned]))
            self._cached = (method, recorder)
        return self._cached

    async def first_metric(self, scales: Scales, zeta: float) -> tuple[Metric, Point, Matrix]:
        """The first metric, the first point and the neighbours' first x. ζ multiplies σ."""
        split = self._split
        n = self._shared
        x = split.problem.phi.prox(split.problem.start, 0.0)
        u_scales = np.exp(-split.phi.blocks.mean(np.log(scales.variables)))
        weights = np.concatenate((scales.rows, u_scales)) ** 2
        sigma = zeta * _FIRST_SIGMA * weights
        inverse_penalty = split.active / weights if split.penalized else None

        # Each end of a link contributes half of its M.
        curvature = self._first_curvature(x, scales)
        own_half = _FIRST_LINK_SHARE / 2 * self._links_class.pack_shared_block(curvature, n)
        degree = len(self._net.place.neighbors)
        received = await self._net.exchange_each([np.concatenate((x[:n], own_half))] * degree)
        M = self._unpack_links([own_half + message[n:] for message in received])
        neighbor_x = np.array([message[:n] for message in received]).reshape(degree, n)

        point = self._point(x, np.zeros(sigma.size))
        P = primal_metric(split, self._c, point, sigma, M, scales)
        return Metric(P, sigma, M, np.zeros((degree, n)), inverse_penalty), point, neighbor_x

    async def next_metric(
        self, metric: Metric, iterate: Iterate, window: Window, scales: Scales
    ) -> tuple[Metric, Point, Matrix]:
        """The metric after a restart, the point to continue from, and the neighbours' x there."""
        method, recorder = self.prepare(metric)
        average = self._average(method, iterate, window)
        size = method.primal_norm_squared(iterate.at.x) + method.dual_norm_squared(iterate.at.theta)
        residual, average_residual, max_size = await self._net.max(
            [self._residual(method, iterate), self._residual(method, average), size]
        )
        if average_residual < residual:
            iterate = average
        if residual < _ROUNDOFF**2 * max_size:
            window = recorder.open(iterate)  # with no moves, σ and M get no correction

        sigma = next_sigma(method, iterate.at.x, window)
        owned_M = recorder.links.next_weights(window.link_moves)
        M, lambdas = await self._exchange_links(method, iterate, owned_M)
        P = primal_metric(self._split, self._c, iterate.at, sigma, M, scales)
        neighbor_x = iterate.received[:, self._shared :]
        return Metric(P, sigma, M, lambdas, metric.inverse_penalty), iterate.at, neighbor_x

    def _first_curvature(self, x: Vector, scales: Scales) -> SymmetricSum:
        """The Hessian of the cost plus that of the squared, scaled rows. It gives the first M."""
        split = self._split
        J = derivatives.jacobian(split.problem, x)
        is_general_row = (J != 0).sum(axis=1) > 1  # a row with one entry is only a bound
        sizes = scales.typical * scales.variables
        hessian = split.hessian(x, sizes)
        curvature = hessian.plus(SymmetricSum.gram(J, is_general_row * scales.rows**2))
        # Where the cost is linear, its slope over the variable's size replaces the curvature.
        slopes = np.abs(split.problem.cost.gradient(x)) + split.phi.slopes
        linear_curvature = (hessian.diagonal() == 0) * slopes / sizes
        min_curvature = (1.0 if split.penalized else _MIN_CURVATURE) / scales.variables**2
        return curvature.plus(SymmetricSum(min_curvature + linear_curvature))

    def _average(self, method: MetricStep, iterate: Iterate, window: Window) -> Iterate:
        """`iterate`, with its variables replaced by their means over the window."""
        x, multipliers, s, received = (total / window.iterations for total in window.sums)
        if self._split.primal_prox:  # round-off can put a mean outside the domain
            x = self._split.problem.phi.prox(x, 0.0)
        point = self._point(x, multipliers)
        r = method.compute_r(point, s, received)
        return iterate._replace(at=point, s=s, received=received, r=r)

    def _point(self, x: Vector, multipliers: Vector) -> Point:
        gradient = self._split.ridged_problem.cost.gradient(x)
        return Point(x, multipliers, gradient, self._split.adjoint(x, multipliers), x)

    def _residual(self, method: MetricStep, iterate: Iterate) -> float:
        """The squared fixed-point residual of a step without momentum, with the disagreement."""
        point = iterate.at
        n = self._shared
        new = method.primal_dual_step(iterate._replace(r_before=iterate.r), iterate.tau, 1.0)
        primal_move = method.primal_norm_squared(new.x - point.x)
        dual_move = method.dual_norm_squared(new.theta - point.theta)
        differences = point.x[:n] - iterate.received[:, n:]
        disagreement = float(np.vdot(differences, method.links.products(differences)))
        return (primal_move + dual_move) / iterate.tau**2 + disagreement / 2

    async def _exchange_links(
        self, method: MetricStep, iterate: Iterate, owned_M: list[Vector]
    ) -> tuple[Matrix, Matrix]:
        """Send λ and the next M on the owned links, and return the M and λ of all links."""
        n = self._shared
        lambdas = method.metric.lambdas + method.links.products(iterate.s - iterate.received[:, :n])
        messages = [EMPTY_MESSAGE] * len(lambdas)
        for index, packed_M in zip(self._owned, owned_M, strict=True):
            messages[index] = np.concatenate((lambdas[index], packed_M))
        received = await self._net.exchange_each(messages)
        for index, message in enumerate(received):
            if message.size:
                messages[index] = message
                lambdas[index] = -message[:n]  # λ has opposite signs at the two ends
        return self._unpack_links([message[n:] for message in messages]), lambdas

    def _unpack_links(self, messages: list[Vector]) -> Matrix:
        """The links' M in one array, which has the right shape even if there are no links."""
        n = self._shared
        shape = (n, n) if self._links_class is MatrixLinks else (n,)
        weights = [self._links_class.unpack(message) for message in messages]
        return np.array(weights).reshape(len(messages), *shape)


def _owns(device: int, neighbor: int) -> bool:
    """Whether `device` owns the link. The parity spreads the links evenly over the devices."""
    sum_is_even = (device + neighbor) % 2 == 0
    return (device < neighbor) == sum_is_even
