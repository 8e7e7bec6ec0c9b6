"""The interfaces of cones. The algorithms and the reference solve use nothing else of one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from saddlemesh.agents.problem.arrays import Vector


class Cone(ABC):
    """A closed convex cone K, in a constraint −g(x) ∈ K."""

    name: ClassVar[str]  # the value that selects it in the `cone` attribute of a user's class
    separable: ClassVar[bool]  # it constrains each row alone, so each may have its own scale
    row_range: ClassVar[tuple[float, float] | None] = None  # of each entry of g, if K is a box

    @abstractmethod
    def project_dual(self, theta: Vector) -> Vector:
        """The point of the dual cone K* that is nearest to θ."""

    def block_rows(self, rows: int) -> int:
        """If K is a product of cones of one size, the rows of each. They share one scale."""
        return 1 if self.separable else rows

    # Phase I relaxes only nonlinear constraints, so a cone for affine ones need not have these two.

    def interior_point(self, size: int) -> Vector:
        """For Phase I, a point e inside K with ⟨e, θ⟩ ≥ ‖θ‖ for every θ in K*."""
        raise NotImplementedError

    def excess(self, g: Vector) -> float:
        """For Phase I, the least t with t·e − g in K, where e is the `interior_point`."""
        raise NotImplementedError

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        """The constraint that the CVXPY expression `slack` lies in K.

        `cp` is the module cvxpy. It is passed in because a device must not import it.
        """
        raise NotImplementedError(
            f"the reference solve does not know the cone {type(self).__name__}; give that class "
            "a `cvxpy_constraint` method, or set record.reference to false"
        )

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        """K as cones of the module `clarabel`, for the local solves of ADMM."""
        raise NotImplementedError(
            f"admm does not know the cone {type(self).__name__}; give that class a "
            "`clarabel_cones` method, or use dapdb"
        )

    def clarabel_rows(self, rows: int) -> Any:
        """A matrix with orthonormal rows that maps K's rows to Clarabel's, if they differ."""
        return None


class UnevenCone(Cone):
    """A cone whose rows may differ by any factor. `Balance` evens them by its maps onto itself."""

    @abstractmethod
    def imbalances(self, log_sizes: Vector) -> Vector:
        """The parameters of the map that evens out rows whose sizes have these logarithms."""

    def multiplier_imbalances(self, theta: Vector) -> Vector:
        """The same from the multipliers. At a solution, a large row has a small multiplier."""
        return self.imbalances(-np.log(np.abs(theta)))

    def iterate_imbalances(self, theta: Vector, g: Vector) -> Vector:
        """The same at a restart, from the multipliers and the rows."""
        return self.multiplier_imbalances(theta)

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
