"""The interface of a cone whose rows may differ by any factor, and can be rescaled apart."""

from abc import abstractmethod
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone


class UnevenCone(Cone):
    """A cone with maps onto itself that rescale its rows. They are used by `Balance`."""

    @abstractmethod
    def imbalances(self, log_sizes: Vector) -> Vector:
        """The parameters of the map that evens out rows whose sizes have these logarithms."""

    def multiplier_imbalances(self, theta: Vector) -> Vector:
        """The same from the multipliers. At a solution, a large row has a small multiplier."""
        return self.imbalances(-np.log(np.abs(theta)))

    @abstractmethod
    def balancing_map(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """The map with these parameters, as the fields of a `Balance`. Zeros give the identity."""

    @abstractmethod
    def surface_relations(self, rows: int) -> Any:
        """A sparse matrix R with R·log_sizes ≈ 0 on the cone's surface."""


def for_each_cone(block: Any, rows: int) -> Any:
    """The sparse matrix that applies `block` to each cone of a product with this many rows."""
    from scipy.sparse import csr_array, eye_array, kron

    return kron(eye_array(rows // block.shape[1]), csr_array(block), format="csr")
