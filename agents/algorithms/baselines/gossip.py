"""One row of W = I − c·Laplacian/(d_max + 1), applied by a round with the neighbours."""

import numpy as np

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.arrays import Matrix, Vector


class Gossip:
    """Weighted averaging with the neighbours. A smaller `c` gives them less weight."""

    def __init__(self, net: Network, c: float = 1.0) -> None:
        self.net = net
        self.weights = np.full(len(net.place.neighbors), c / (net.place.max_degree + 1))
        # An array, since NumPy would convert a float at every multiplication.
        self.own_weight = np.array(1 - self.weights.sum())

    async def mix(self, vector: Vector) -> Vector:
        """This device's row of W times the devices' vectors."""
        return self.average(vector, await self.net.exchange(vector))

    def average(self, vector: Vector, received: Matrix) -> Vector:
        """`mix`, once the neighbours' vectors have been received."""
        mixed: Vector = self.weights.dot(received)
        mixed += self.own_weight * vector
        return mixed
