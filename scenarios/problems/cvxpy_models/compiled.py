"""CVXPY models as plain data, which a result folder can hold.

The models' variables are numbered together, entry by entry. Entries that must be equal, such as the
two halves of a symmetric matrix, have one number.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Indices, Matrix, Operator, Vector
from saddlemesh.agents.problem.cones import nonsymmetric, symmetric
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.transport.records import record

if TYPE_CHECKING:  # it imports CVXPY
    from saddlemesh.scenarios.problems.cvxpy_models.originals import Originals


@record("models.device")
class DeviceModel(NamedTuple):
    """One device's model. Its variables are the numbered `entries`, then CVXPY's auxiliary ones."""

    name: str | None  # None if the models were given as a list
    entries: Indices
    program: ConicProgram


@record("models.coupling")
class Coupling(NamedTuple):
    """Ax ≤ b or Ax = b, for all numbered entries x. The rows are in column-major order."""

    A: Operator
    b: Vector
    is_equality: bool
    shape: tuple[int, ...]
    own_b: Matrix | None = None  # a row for each model, which is added to b while it is a member
    unowned: str = ""  # why it cannot lose a device, and what to do
    # A row for each model: where it has a share even while its terms and its own b are 0.
    sharers: NDArray[np.bool_] | None = None


class ModelKeys(NamedTuple):
    """Keys as in `placement/keys.py`. In each array here, the series are numbered from 0."""

    entries: Indices  # the numbered ones
    coupling_rows: Indices
    auxiliary: Sequence[Indices] = ()  # the variables of each model that follow its entries
    own_rows: Sequence[Indices] = ()  # of each model


@record("models")
@dataclass(frozen=True, eq=False, repr=False)
class CompiledModels:
    """Every device's model, with the coupling constraints."""

    variables: dict[str, Indices]  # by name: the number of each entry, or −1 where it is always 0
    devices: tuple[DeviceModel, ...]
    coupling: tuple[Coupling, ...]
    maximize: bool  # the programs minimise the negated objectives
    # CVXPY's own form of the sum of the models, for the reference solve. A period's has none.
    summed: ConicProgram | None
    horizon: int | None = None  # the number of steps that the models plan ahead
    # Only the process that compiled the models has these.
    originals: "Originals | None" = field(default=None, metadata={"stored": False})
    keys: ModelKeys | None = field(default=None, metadata={"stored": False})  # of a period's

    def fingerprint(self) -> bytes:
        """All that decides a run, without the names such as var12 that CVXPY gives in turn."""
        variables = [(re.sub(r"^var\d+$", "", name), own) for name, own in self.variables.items()]
        coupling = [own._replace(unowned=own.unowned[:1]) for own in self.coupling]
        return codec.dumps([variables, self.devices, coupling, self.maximize, self.horizon])

    def __repr__(self) -> str:
        return f"<{len(self.devices)} compiled CVXPY models>"


_STORED_CLASSES = (
    CompiledModels,
    ConicProgram,
    Coupling,
    DeviceModel,
    AffineConstraint,
    nonsymmetric.ExponentialCone,
    symmetric.NonnegativeCone,
    nonsymmetric.PowerCone,
    symmetric.RotatedProduct,
    symmetric.SecondOrderProduct,
    symmetric.SemidefiniteCone,
    symmetric.ZeroCone,
)


def decode_models(data: bytes) -> CompiledModels:
    """The models that `codec.dumps` stored. It runs no code. Raises ValueError for other data."""
    models = codec.loads(data, _STORED_CLASSES)
    if not isinstance(models, CompiledModels):
        raise ValueError("it holds no compiled models")
    return models
