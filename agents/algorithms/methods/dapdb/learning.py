"""How the devices learn their metric. This is our heuristic, not the paper's.

The first metric comes from the problem's scales. Between restarts, a device adds up how far each
multiplier and its row have moved (`window.py`). The target for σ balances the squared moves of the
multiplier, over σ, with those of its row's value, times σ. Each restart moves σ half-way to the
target, in logarithms, and corrects M likewise (`links.py`). P follows from the curvature, σ and M:

    P = ∇²f + 2θᵀ∇²g + JgᵀσJg + 2ΣM + the σ of u
"""

from math import inf

import numpy as np

from saddlemesh.agents.algorithms.backtracking import Point
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.link_exchange import LinkExchange
from saddlemesh.agents.algorithms.links import link_weights
from saddlemesh.agents.algorithms.methods.dapdb.metric_step import Metric, MetricIterate, MetricStep
from saddlemesh.agents.algorithms.methods.dapdb.steps import Steps
from saddlemesh.agents.algorithms.methods.dapdb.window import Window, WindowRecorder
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.balance import Balance, balanced, next_balance
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.problem.arrays import DENSE_SIDE, Matrix, Operator, Vector, dense
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class MetricLearner:
    """Finds one device's first metric and each next one."""

    def __init__(self, split: Splitting, net: Network, steps: Steps) -> None:
        matrix = steps.metric == "matrix"
        self._split = split
        self._net = net
        self._steps = steps
        self._matrix = matrix
        self._links = LinkExchange(split.problem, net, matrix)
        self._shared = split.problem.shared
        self._cached: tuple[MetricStep, WindowRecorder] | None = None

    def prepare(self, metric: Metric) -> tuple[MetricStep, WindowRecorder]:
        """The iteration and the recorder for `metric`. They are cached, since they factor it."""
        if self._cached is None or self._cached[0].metric is not metric:
            split = self._balanced_split(metric.balance)
            method = MetricStep(split, self._net, self._steps, metric)
            recorder = WindowRecorder(split, self._links, metric.M)
            self._cached = (method, recorder)
        return self._cached

    async def first_metric(
        self, scales: Scales, zeta: float, warm: WarmStart | None
    ) -> tuple[Metric, Point, Matrix]:
        """The first metric, the first point and the neighbours' first x. ζ multiplies σ."""
        split = self._split
        start = split.problem.start
        x = split.problem.phi.prox(known_or(warm.x, start) if warm else start, 0.0)
        u_scales = np.exp(-split.phi.blocks.mean(np.log(scales.variables)))
        weights = np.concatenate((scales.rows, u_scales)) ** 2
        sigma = zeta * weights
        inverse_penalty = split.active / weights if split.penalized else None

        curvature = split.link_curvature(x, scales)
        share = HEURISTICS.first_link_share
        M, lambdas, neighbor_x = await self._links.first_weights(x, curvature, scales, share, warm)
        multipliers = np.zeros(sigma.size)
        if warm:
            multipliers = known_or(np.concatenate((warm.theta, warm.u)), 0.0)

        gradient = split.ridged_problem.cost.gradient(x)
        point = Point(x, multipliers, gradient, split.adjoint(x, multipliers), x)
        P = _primal_metric(split, point, sigma, M, scales)
        return Metric(P, sigma, M, lambdas, inverse_penalty), point, neighbor_x

    def warm_start(self, metric: Metric, iterate: MetricIterate) -> WarmStart:
        """Not σ: near an optimum it fits only the constraints that are active there."""
        theta, u = np.split(metric.original_multipliers(iterate.at.theta), [self._split.rows])
        return WarmStart(iterate.at.prox_point, theta, u, self._lambdas(metric, iterate), metric.M)

    async def next_metric(
        self, metric: Metric, iterate: MetricIterate, window: Window, scales: Scales
    ) -> tuple[Metric, Point]:
        """The metric after a restart, and the iterate's point in it. This takes one round."""
        method, recorder = self.prepare(metric)
        # An x that is k rounds old moves λ by about k of the midpoint's moves. If that counted, M
        # would grow at every restart.
        mean_age = 1 + window.unheard / window.iterations
        link_moves = recorder.all_link_moves(window)
        if not _has_moved(method, iterate, window, link_moves):
            window = recorder.open(iterate)  # with no moves, σ and M get no correction
            link_moves = np.zeros(link_moves.shape)

        sigma = _next_sigma(method, iterate.at.x, window, scales)
        owned_M = recorder.links.next_weights(link_moves, HEURISTICS.midpoint_weight * mean_age**2)
        M, lambdas = await self._links.next_weights(self._lambdas(metric, iterate), owned_M)
        balance, point = self._rebalance(metric, iterate.at, scales)
        P = _primal_metric(self._balanced_split(balance), point, sigma, M, scales)
        return Metric(P, sigma, M, lambdas, metric.inverse_penalty, balance), point

    def _lambdas(self, metric: Metric, iterate: MetricIterate) -> Matrix:
        """Each link's multiplier at the iterate."""
        neighbor_s = iterate.received[:, : self._shared]
        return metric.lambdas + link_weights(metric.M).products(iterate.s - neighbor_s)

    def _rebalance(
        self, metric: Metric, point: Point, scales: Scales
    ) -> tuple[Balance | None, Point]:
        """The next balance of the cones, and the point with the multipliers of those rows."""
        split = self._split
        theta, u = np.split(metric.original_multipliers(point.theta), [split.rows])
        balance = next_balance(split.problem, scales, metric.balance, point.x, theta)
        if balance is None or balance is metric.balance:
            return balance, point
        return balance, point._replace(theta=np.append(balance.balanced_multipliers(theta), u))

    def _balanced_split(self, balance: Balance | None) -> Splitting:
        if balance is None:
            return self._split
        return Splitting(
            balanced(self._split.problem, balance), self._matrix, self._split.penalized
        )


def _has_moved(
    method: MetricStep, iterate: MetricIterate, window: Window, link_moves: Matrix
) -> bool:
    """Whether the window's moves are finite, and more than round-off."""
    split = method.split
    x, multipliers, gradient, *_ = iterate.at
    P = method.P_diagonal
    inverse_sigma = split.active / method.metric.sigma
    moves = P.dot(window.value_moves[split.rows :]) + inverse_sigma.dot(window.multiplier_moves)
    size = P.dot(x * x) + inverse_sigma.dot(multipliers**2) + gradient.dot(gradient / P)
    return bool(TOLERANCES.min_learned_move**2 * size < moves + np.abs(link_moves).sum() < inf)


def _primal_metric(
    split: Splitting, point: Point, sigma: Vector, M: Matrix, scales: Scales
) -> Operator:
    """The P in which τ = 1 is as long a step as the backtracking test allows at `point`.

    It is a vector if the metric is diagonal.
    """
    problem = split.problem
    x = point.x
    rows = split.rows
    sizes = np.maximum(np.abs(x), scales.typical * scales.variables)
    P = split.hessian(x, sizes).plus(split.coupling(sigma, link_weights(M).sum_of_weights(x.size)))
    P = P.plus(SymmetricSum.gram(derivatives.jacobian(problem, x), sigma[:rows]))
    P = P.plus(derivatives.constraint_hessian(problem, x, 2 * point.theta[:rows], sizes))
    if not (problem.quadratic and problem.affine):
        P = P.times(HEURISTICS.curvature_margin)
    # A variable that appears in no term gets a weight from its scale, to keep P invertible.
    P = P.plus(SymmetricSum(np.where(P.diagonal() > 0, 0.0, scales.variables**-2)))
    if not split.diagonal:
        return P.summed(as_dense=x.size - problem.shared <= DENSE_SIDE)
    diagonal = _diagonal_bound(P, scales.variables)
    return split.phi.blocks.max(diagonal) if split.primal_prox else diagonal


def _diagonal_bound(P: SymmetricSum, w: Vector) -> Vector:
    """A diagonal D ⪰ P. Any positive w gives one, as |P|w/w, and w = D^-½ gives a better one."""
    absolute = P.absolute()
    for _ in range(3):
        diagonal = absolute.dot(w) / w
        w = diagonal**-0.5
    return diagonal


def _next_sigma(method: MetricStep, x: Vector, window: Window, scales: Scales) -> Vector:
    """σ for the next period, from the moves that `method` made in `window`."""
    split = method.split
    sigma = method.metric.sigma
    if not split.active.any():
        return sigma
    J = derivatives.jacobian(split.problem, x)
    dual_moves = split.blocks.mean(split.active * window.multiplier_moves / sigma)
    row_moves = _row_moves(method, J, window)
    primal_moves = split.blocks.mean(split.active * row_moves * sigma)
    damping = HEURISTICS.sigma_damping * (dual_moves + primal_moves) + 1e-300
    ridge = HEURISTICS.sigma_ridge
    dual_moves = dual_moves + damping + ridge * dual_moves.sum() / split.active.sum()
    primal_moves = primal_moves + damping + ridge * primal_moves.sum() / split.active.sum()
    factor = np.clip((dual_moves / primal_moves) ** 0.25, *HEURISTICS.sigma_factors)

    min_share = min(HEURISTICS.min_row_share, HEURISTICS.min_total_share / max(split.rows, 1))
    row_norms = split.blocks.max(_row_norms_squared(method, J))
    min_sigma = min_share / np.where(row_norms > 0, row_norms, np.inf)
    scaled_norms = split.blocks.max(_diagonal_row_norms(J, scales.variables**2))
    max_sigma = HEURISTICS.max_sigma / np.maximum(scaled_norms, 1e-300)
    limited = np.minimum(np.maximum(sigma * factor, min_sigma), max_sigma)
    return np.where(split.active > 0, limited, sigma)


def _row_moves(method: MetricStep, J: Operator, window: Window) -> Vector:
    """The squared moves of x in each row's term of P, per unit of σ."""
    split = method.split
    if not split.diagonal:
        return window.value_moves
    # A diagonal P holds a bound on each row's term, so the moves are measured in that bound.
    x_moves = window.value_moves[split.rows :]
    abs_jacobian = abs(J)
    w = method.P_diagonal**-0.5
    g_moves = abs_jacobian.dot(w) * abs_jacobian.dot(x_moves / w)
    return np.concatenate((g_moves, x_moves))


def _row_norms_squared(method: MetricStep, J: Operator) -> Vector:
    """aᵀP⁻¹a for the row a of each multiplier. A sparse P is approximated by its diagonal."""
    if method.split.diagonal or not isinstance(method.metric.P, np.ndarray):
        return _diagonal_row_norms(J, 1 / method.P_diagonal)
    inverse = method.solve(np.eye(J.shape[1]))
    g_norms = (dense(J) * (J @ inverse)).sum(axis=1)
    return np.concatenate((g_norms, inverse.diagonal()))


def _diagonal_row_norms(J: Operator, d: Vector) -> Vector:
    """aᵀdiag(d)a for the row a of each multiplier."""
    return np.concatenate(((J * J).dot(d), d))
