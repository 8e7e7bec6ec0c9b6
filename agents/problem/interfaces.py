"""What an algorithm may ask of a cost, a prox term and a constraint."""

from typing import Protocol

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone


class Cost(Protocol):
    """A smooth convex function f. An algorithm finds it as `problem.cost`.

    Examples
    --------
    The built-in cost f(x) = ½(x₁² + 4x₂²):

    >>> import numpy as np
    >>> from saddlemesh.agents.problem.costs import QuadraticCost
    >>> cost = QuadraticCost(Q=np.diag([1.0, 4.0]), q=np.zeros(2))
    >>> x = np.array([2.0, 1.0])
    >>> cost.value(x)
    4.0
    >>> cost.gradient(x)
    array([2., 4.])
    >>> cost.lipschitz()
    4.0
    """

    def value(self, x: Vector) -> float:
        """Evaluate the cost.

        Parameters
        ----------
        x : ndarray
            The device's variables: the shared ones, then its private ones.

        Returns
        -------
        float
            f(x).
        """

    def gradient(self, x: Vector) -> Vector:
        """Evaluate the gradient. Each call counts in the result's `gradient_calls`.

        Parameters
        ----------
        x : ndarray
            The device's variables.

        Returns
        -------
        ndarray
            ∇f(x), of the same length as x.
        """

    def lipschitz(self) -> float:
        """Return a Lipschitz constant of the gradient.

        Returns
        -------
        float
            The paper's L_f.

        Raises
        ------
        ValueError
            If the cost is a user's class without an `L_f` attribute.
        """


class Prox(Protocol):
    """A convex function φ whose proximal map is cheap. An algorithm finds it as `problem.phi`.

    It is a sum of penalties, such as an l1 norm, and of indicators of sets, such as a box.

    Examples
    --------
    The l1 norm on the box [−3, 3] × [−4, 4]:

    >>> import numpy as np
    >>> from saddlemesh.agents.problem.prox import BoxIndicator, L1Penalty, combine
    >>> corner = np.array([3.0, 4.0])
    >>> phi = combine(L1Penalty(np.ones(2)), BoxIndicator(-corner, corner))
    >>> phi.value(np.array([1.0, -2.0]))
    3.0
    >>> phi.prox(np.array([9.0, 2.0]), step=0.5)
    array([3. , 1.5])
    >>> phi.max_distance(np.zeros(2))
    5.0
    """

    def value(self, x: Vector) -> float:
        """Evaluate the penalties.

        Parameters
        ----------
        x : ndarray
            The device's variables.

        Returns
        -------
        float
            φ(x) without any indicator of a set, so it is finite outside the domain too.
        """

    def prox(self, x: Vector, step: float) -> Vector:
        """Apply the proximal map.

        Parameters
        ----------
        x : ndarray
            The point to map.
        step : float
            The step size. With 0, the map is the projection on the domain of φ.

        Returns
        -------
        ndarray
            The y that minimises φ(y) + ‖y − x‖² / (2·step). It may be the array x itself.
        """

    def max_distance(self, point: Vector) -> float:
        """Bound the distance from a point to the points of the domain of φ.

        Parameters
        ----------
        point : ndarray
            The point to measure from.

        Returns
        -------
        float
            The largest such distance, or infinity if the domain has no known bound.
        """


class Constraint(Protocol):
    """A smooth map g, with the requirement that −g(x) lies in a cone K.

    An algorithm finds a device's constraints as `problem.constraints`.

    Attributes
    ----------
    cone : Cone
        K. With the nonnegative cone, the constraint is g(x) ≤ 0.
    affine : bool
        Whether g is affine.

    Examples
    --------
    The inequality 3x₁ + 4x₂ ≤ 5:

    >>> import numpy as np
    >>> from saddlemesh.agents.problem.cones.registry import CONES
    >>> from saddlemesh.agents.problem.constraints import AffineConstraint
    >>> from saddlemesh.agents.problem.prox import ZeroFunction
    >>> row = AffineConstraint(np.array([[3.0, 4.0]]), np.array([5.0]), CONES["nonnegative"])
    >>> row.cone.name, row.affine
    ('nonnegative', True)
    >>> row.value(np.ones(2))
    array([2.])
    >>> row.adjoint(np.ones(2), theta=np.array([2.0]))
    array([6., 8.])
    >>> row.lipschitz(ZeroFunction())
    (0.0, 5.0)
    """

    @property
    def cone(self) -> Cone: ...

    @property
    def affine(self) -> bool: ...

    def value(self, x: Vector) -> Vector:
        """Evaluate the constraint.

        Parameters
        ----------
        x : ndarray
            The device's variables.

        Returns
        -------
        ndarray
            g(x), with one entry for each row. A matrix is flattened by rows.
        """

    def adjoint(self, x: Vector, theta: Vector) -> Vector:
        """Apply the transposed Jacobian.

        Parameters
        ----------
        x : ndarray
            The point at which the Jacobian is taken.
        theta : ndarray
            A multiplier for each row of g.

        Returns
        -------
        ndarray
            Jg(x)ᵀθ, of the same length as x.
        """

    def lipschitz(self, phi: Prox) -> tuple[float, float]:
        """Return the constraint's Lipschitz constants over the domain of φ.

        Parameters
        ----------
        phi : Prox
            The device's prox term.

        Returns
        -------
        L_g : float
            A Lipschitz constant of the Jacobian, which is 0 for an affine g.
        C_g : float
            A Lipschitz constant of g.

        Raises
        ------
        ValueError
            If a constant is unknown or infinite.
        """
