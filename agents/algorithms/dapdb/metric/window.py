"""The sums that a device collects between two restarts, from which it learns the next metric."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.dapdb.listing import Iterate
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import (
    DiagonalLinks,
)
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.transport.records import record

_SAMPLE_EVERY = 4  # iterations between the points whose moves are measured


@record("dapdb.window")
class Window(NamedTuple):
    """What a device has added up since the last restart."""

    iterations: int
    sums: tuple[Vector, Vector, Vector, Matrix]  # of x, the multipliers, s and the received rows
    last_sample: tuple[Vector, Vector, Matrix]  # as `WindowRecorder._sample` returns it
    # The sums of the squared moves from one sample to the next.
    multiplier_moves: Vector
    value_moves: Vector  # of each multiplier's row
    link_moves: Matrix  # of the links that this device owns


class WindowRecorder:
    """Adds iterates to a `Window`, under one metric.

    `owned` has the indices of the links that this device owns, and `links` has their M.
    """

    def __init__(self, split: Splitting, owned: list[int], links: DiagonalLinks) -> None:
        self._split = split
        self._owned = np.array(owned, np.intp)
        self.links = links

    def open(self, iterate: Iterate) -> Window:
        """An empty window that begins at `iterate`."""
        sample = self._sample(iterate)
        multipliers, values, link_points = sample
        sums = (0 * iterate.at.x, 0 * iterate.at.theta, 0 * iterate.s, 0 * iterate.received)
        link_moves = self.links.scatter(0 * link_points)
        return Window(0, sums, sample, 0 * multipliers, 0 * values, link_moves)

    def add(self, window: Window, iterate: Iterate) -> Window:
        """The window with one more iterate."""
        x_sum, multiplier_sum, s_sum, received_sum = window.sums
        sums = (
            x_sum + iterate.at.x,
            multiplier_sum + iterate.at.theta,
            s_sum + iterate.s,
            received_sum + iterate.received,
        )
        iterations = window.iterations + 1
        if iterations % _SAMPLE_EVERY:
            return Window(iterations, sums, *window[2:])  # faster than `_replace`
        sample = self._sample(iterate)
        multiplier_move, value_move, link_move = map(np.subtract, sample, window.last_sample)
        return Window(
            iterations,
            sums,
            sample,
            window.multiplier_moves + multiplier_move * multiplier_move,
            window.value_moves + value_move * value_move,
            window.link_moves + self.links.scatter(link_move),
        )

    def _sample(self, iterate: Iterate) -> tuple[Vector, Vector, Matrix]:
        """The multipliers, their rows' values, and each owned link's midpoint and s − sⱼ."""
        n = self._split.problem.shared
        received = iterate.received.take(self._owned, axis=0)
        link_points = np.empty((len(received), 2, n))
        link_points[:, 0] = (iterate.at.x[:n] + received[:, n:]) / 2
        link_points[:, 1] = iterate.s - received[:, :n]
        return iterate.at.theta, self._split.row_values(iterate.at.x), link_points
