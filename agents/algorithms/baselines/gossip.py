"""One row of W = I − c·Laplacian/(d_max + 1), applied by a round with the neighbours."""

import numpy as np

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.arrays import Vector


class Gossip:
    def __init__(self, net: Network, c: float = 1.0) -> None:
        self.net = net
        self.weights = np.full(len(net.place.neighbors), c / (net.place.max_degree + 1))
        self.own = np.array(1 - self.weights.sum())  # NumPy would convert a float every time

    async def mix(self, vector: Vector) -> Vector:
        mixed: Vector = self.weights.dot(await self.net.exchange(vector))
        mixed += self.own * vector
        return mixed
