"""Every dataclass that a LocalProblem can hold: what the codec may rebuild on a device."""

from saddlemesh.agents.problem import constraints, costs, prox
from saddlemesh.agents.problem import plugins as plugin
from saddlemesh.agents.problem.cones import registry as cones
from saddlemesh.agents.problem.local import LocalProblem

PARTS: tuple[type, ...] = (
    LocalProblem,
    costs.Quadratic,
    costs.Diagonal,
    costs.LeastSquares,
    costs.Logistic,
    costs.Huber,
    costs.Ridged,
    prox.Zero,
    prox.L1,
    prox.SquaredL2,
    prox.GroupLasso,
    prox.Box,
    prox.Ball,
    prox.Simplex,
    prox.Chain,
    cones.NonnegativeCone,
    cones.ZeroCone,
    cones.SecondOrderCone,
    cones.SemidefiniteCone,
    constraints.Affine,
    constraints.Ellipsoid,
    constraints.Margins,
    plugin.Plugin,
    plugin.UserCost,
    plugin.UserProx,
    plugin.UserConstraint,
)
