"""How the two ends of a link get the same weight M and multiplier λ.

One end of each link owns it. That end computes the link's M and λ and sends them. So both ends hold
the same bits on any two processors, and predictions under `predict` leave no lasting difference.
"""

import numpy as np

from saddlemesh.agents.algorithms.links import DiagonalLinks, MatrixLinks
from saddlemesh.agents.algorithms.network import EMPTY_MESSAGE, Network
from saddlemesh.agents.algorithms.reductions.masks import LARGEST_BOUNDED, bounded_sums
from saddlemesh.agents.algorithms.reductions.trees import SpanningTree
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class LinkExchange:
    """One device's side of its links. `matrix` is False for diagonal weights."""

    def __init__(self, problem: LocalProblem, net: Network, matrix: bool) -> None:
        neighbors = net.place.neighbors
        self._net = net
        self._scope = problem.scope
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
        """Each link's M and λ, and each neighbour's x. M is `share` of the devices' mean curvature.

        If they hold different entries, a mean could be that of a link's two ends, and show each the
        other's. The scales then give M alone.
        """
        w = scales.variables[: self._shared]
        if self._scope:
            return await self.given_weights(x, SymmetricSum(share / w**2), warm)
        return await self._begin(x, share * await self._mean_curvature(curvature, w), warm)

    async def given_weights(
        self, x: Vector, M: SymmetricSum, warm: WarmStart | None
    ) -> tuple[Matrix, Matrix, Matrix]:
        """The same, with this M on every link."""
        return await self._begin(x, self._links_class.shared_block(M, self._shared), warm)

    async def _mean_curvature(self, curvature: SymmetricSum, w: Vector) -> Matrix:
        """In the form of one link's M. It is summed in the scales w, where it is near 1."""
        links = self._links_class
        everything = np.arange(self._shared)
        devices = self._net.place.devices
        units = links.pack(np.outer(w, w) if links is MatrixLinks else w * w, everything)
        scaled = units * links.pack(links.shared_block(curvature, self._shared), everything)
        # A matrix that could overflow the sum shrinks as a whole, and so stays definite.
        excess = max(np.abs(scaled).max(initial=0.0) * devices / LARGEST_BOUNDED, 1.0)
        own = known_or(scaled / excess, 0.0)
        (total,) = await bounded_sums(SpanningTree(self._net, None), [own])
        mean: Matrix = links.unpack([total / devices / units], [everything], self._shared)[0]
        return mean

    async def _begin(
        self, x: Vector, first_M: Matrix, warm: WarmStart | None
    ) -> tuple[Matrix, Matrix, Matrix]:
        """A link keeps the λ and M of `warm`. If it is new or has a new entry, M is `first_M`."""
        received = await self._net.exchange_each([x[carried] for carried in self.carried])
        neighbor_x = np.tile(x[: self._shared], (len(received), 1))
        for row, carried, values in zip(neighbor_x, self.carried, received, strict=True):
            row[carried] = values

        lambdas = np.zeros(neighbor_x.shape)
        owned_M = []
        for index in self.owned:
            carried = self.carried[index]
            M = first_M
            if warm:
                lambdas[index, carried] = known_or(warm.lambdas[index, carried], 0.0)
                kept = warm.M[index]
                diagonal = kept if kept.ndim == 1 else kept.diagonal()
                M = kept if (diagonal[carried] > 0).all() else first_M
            owned_M.append(self._links_class.pack(M, carried))
        return *await self.next_weights(lambdas, owned_M), neighbor_x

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
