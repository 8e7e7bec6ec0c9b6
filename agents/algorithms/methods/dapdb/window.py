"""The sums that a device collects between two restarts, from which it learns the next metric."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.link_exchange import LinkExchange
from saddlemesh.agents.algorithms.links import DiagonalLinks
from saddlemesh.agents.algorithms.methods.dapdb.metric_step import MetricIterate
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.transport.records import record

_MAX_UNSUMMED = 20


@record("dapdb.window")
class Window(NamedTuple):
    """What a device has added up since the last restart."""

    iterations: int
    x_sum: Vector
    unheard: int  # the sum of `Network.unheard` over the iterations
    last_sample: tuple[Vector, Vector, Matrix]  # as `WindowRecorder._sample` returns it
    # The sums of the squared moves from one sample to the next.
    multiplier_moves: Vector
    value_moves: Vector  # of each multiplier's row
    link_moves: Matrix | None  # of the links that this device owns; None before the first sum
    # Later moves of those links. A few take less memory than the matrices of their squares.
    unsummed_moves: tuple[Matrix, ...] = ()


class WindowRecorder:
    """Adds iterates to a `Window`, under one metric.

    `exchange` says which links this device owns, and `M` has the weights of all its links.
    """

    def __init__(self, split: Splitting, exchange: LinkExchange, M: Matrix) -> None:
        self._split = split
        self._exchange = exchange
        self._M = M
        self._owned = np.array(exchange.owned, np.intp)
        self._most_unsummed = min(M.shape[-1], _MAX_UNSUMMED) if M.ndim == 3 else 1

    @cached_property
    def links(self) -> DiagonalLinks:
        """The operations on the weights of the owned links."""
        return self._exchange.owned_links(self._M)

    def open(self, iterate: MetricIterate) -> Window:
        sample = self._sample(iterate)
        multipliers, values, _ = sample
        return Window(0, 0 * iterate.at.x, 0, sample, 0 * multipliers, 0 * values, None)

    def add(self, window: Window, iterate: MetricIterate, unheard: int) -> Window:
        x_sum = window.x_sum + iterate.at.x
        unheard += window.unheard
        iterations = window.iterations + 1
        if iterations % HEURISTICS.sample_every:
            return Window(iterations, x_sum, unheard, *window[3:])  # faster than `_replace`
        sample = self._sample(iterate)
        multiplier_move, value_move, link_move = map(np.subtract, sample, window.last_sample)
        window = Window(
            iterations,
            x_sum,
            unheard,
            sample,
            window.multiplier_moves + multiplier_move * multiplier_move,
            window.value_moves + value_move * value_move,
            window.link_moves,
            (*window.unsummed_moves, link_move),
        )
        if len(window.unsummed_moves) < self._most_unsummed:
            return window
        return window._replace(link_moves=self.all_link_moves(window), unsummed_moves=())

    def all_link_moves(self, window: Window) -> Matrix:
        """The sum of the owned links' squared moves, over the whole window."""
        total = window.link_moves
        if total is None:
            _, _, link_points = window.last_sample
            total = self.links.scatter(0 * link_points)
        for move in window.unsummed_moves:
            total = total + self.links.scatter(move)
        return total

    def _sample(self, iterate: MetricIterate) -> tuple[Vector, Vector, Matrix]:
        """The multipliers, their rows' values, and each owned link's midpoint and s − sⱼ."""
        n = self._split.problem.shared
        received = iterate.received.take(self._owned, axis=0)
        link_points = np.empty((len(received), 2, n))
        link_points[:, 0] = (iterate.at.x[:n] + received[:, n:]) / 2
        link_points[:, 1] = iterate.s - received[:, :n]
        return iterate.at.theta, np.concatenate((iterate.g, iterate.at.x)), link_points
