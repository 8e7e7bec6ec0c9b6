"""How the two ends of a link get the same weight M and multiplier λ.

One end of each link owns it. That end computes the link's M and λ and sends them. So both ends hold
the same bits on any two processors, and predictions under `predict` leave no lasting difference.
"""

import numpy as np

from saddlemesh.agents.algorithms.links import DiagonalLinks, MatrixLinks
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.sums import EMPTY_MESSAGE
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class LinkExchange:
    """One device's side of its links. `matrix` is False for diagonal weights."""

    def __init__(self, problem: LocalProblem, net: Network, matrix: bool) -> None:
        neighbors = net.place.neighbors
        self._net = net
        self._shared = problem.shared
        self._links_class = MatrixLinks if matrix else DiagonalLinks
        everything = (np.arange(problem.shared),) * len(neighbors)
        self.carried = problem.scope.carried if problem.scope else everything
        self.owned = [
            index
            for index, neighbor in enumerate(neighbors)
            if _owns(net.place.id, neighbor) and self.carried[index].size
        ]

    def owned_links(self, M: Matrix) -> DiagonalLinks:
        """The operations on the weights of the links that this device owns."""
        return self._links_class(M[self.owned], [self.carried[index] for index in self.owned])

    async def first_weights(
        self,
        x: Vector,
        curvature: SymmetricSum,
        scales: Scales,
        share: float,
        warm: WarmStart | None,
    ) -> tuple[Matrix, Matrix, Matrix]:
        """Each link's M and λ, and each neighbour's x.

        M is `share` of the mean curvature of the link's ends, unless `warm` has the link.
        """
        n = self._shared
        own_half = share / 2 * self._links_class.shared_block(curvature, n)
        halves = [self._links_class.pack(own_half, carried) for carried in self.carried]
        pairs = list(zip(self.carried, halves, strict=True))
        received = await self._net.exchange_each(
            [np.concatenate((x[carried], half)) for carried, half in pairs]
        )
        neighbor_x = np.tile(x[:n], (len(pairs), 1))
        packed = []
        for index, (carried, half) in enumerate(pairs):
            neighbor_x[index, carried] = received[index][: carried.size]
            packed.append(half + received[index][carried.size :])
        M = self._links_class.unpack(packed, self.carried, n)
        if warm:
            return *await self._kept_weights(M, warm), neighbor_x
        return M, np.zeros(neighbor_x.shape), neighbor_x

    async def _kept_weights(self, first_M: Matrix, warm: WarmStart) -> tuple[Matrix, Matrix]:
        """The M and λ of all links, as their owners had them in the last epoch.

        A link that is new, or carries a new entry, gets `first_M`.
        """
        lambdas = np.zeros(warm.lambdas.shape)
        owned_M = []
        for index in self.owned:
            carried = self.carried[index]
            lambdas[index, carried] = known_or(warm.lambdas[index, carried], 0.0)
            M = warm.M[index]
            diagonal = M if M.ndim == 1 else M.diagonal()
            is_known = (diagonal[carried] > 0).all()
            owned_M.append(self._links_class.pack(M if is_known else first_M[index], carried))
        return await self.next_weights(lambdas, owned_M)

    async def next_weights(self, lambdas: Matrix, owned_M: list[Vector]) -> tuple[Matrix, Matrix]:
        """Send λ and the packed next M on the owned links. Returns the M and λ of all links."""
        messages = [EMPTY_MESSAGE] * len(lambdas)
        for index, packed_M in zip(self.owned, owned_M, strict=True):
            messages[index] = np.concatenate((lambdas[index, self.carried[index]], packed_M))
        received = await self._net.exchange_each(messages)
        lambdas = lambdas.copy()
        packed = []
        for index, carried in enumerate(self.carried):
            if received[index].size:
                messages[index] = received[index]
                # λ has opposite signs at the two ends.
                lambdas[index, carried] = -received[index][: carried.size]
            packed.append(messages[index][carried.size :])
        return self._links_class.unpack(packed, self.carried, self._shared), lambdas


def _owns(device: int, neighbor: int) -> bool:
    """Whether `device` owns the link. The parity spreads the links evenly over the devices."""
    sum_is_even = (device + neighbor) % 2 == 0
    return (device < neighbor) == sum_is_even
