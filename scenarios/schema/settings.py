"""The keys of a scenario."""

from typing import Annotated, Any, Literal

from pydantic import Field

from saddlemesh.agents.device.bundle import CHECKPOINT_EVERY
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Count, Duration, Weight
from saddlemesh.scenarios.problems.custom import Custom
from saddlemesh.scenarios.problems.learning import Lasso, Logistic, Svm
from saddlemesh.scenarios.problems.paper import Qcqp, Qp
from saddlemesh.scenarios.schema.algorithm import Algorithm
from saddlemesh.scenarios.schema.compute import Compute
from saddlemesh.scenarios.schema.faults import Fault
from saddlemesh.scenarios.schema.flood import Flood
from saddlemesh.scenarios.schema.neighbor import Neighbor
from saddlemesh.scenarios.topology.generated import Grid, Shape, SmallWorld
from saddlemesh.scenarios.topology.geometric import InRange, RandomGeometric
from saddlemesh.scenarios.topology.listed import Edges, GraphFile

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Stop(Section):
    """When a run ends."""

    tolerance: Weight = 1e-6
    """The relative residual at which the devices stop. With 0 they run every iteration."""
    iterations: Annotated[int, Field(ge=1, le=100_000_000)] = 10_000
    """The most iterations."""
    timeout: Annotated[Duration, Field(ge=1)] = 30.0
    """How long a device may be silent, or the mesh stand still, beyond faults and the radio."""
    confirm: bool = True
    """Confirm a verdict by tests that hold in any units. Under a metric that is always done."""


class Recovery(Section):
    """How crashed devices come back."""

    restarts: Annotated[int, Field(ge=0, le=10_000)] = 20
    """In zmq mode, how often one killed device is restarted, scheduled crashes aside."""
    checkpoint_every: Count = CHECKPOINT_EVERY
    """The most iterations between two checkpoints."""


class Record(Section):
    """What a run writes down."""

    every: Count | None = None
    """Iterations between rows of metrics.csv. By default it grows from 1 to 40."""
    trace: bool = False
    """Write every packet to trace.csv."""
    reference: bool | Literal["auto"] = "auto"
    """Solve the problem centrally, to compare. `auto` does unless the problem is large."""


class Settings(Section):
    """A scenario. Only `topology` and `problem` are required."""

    version: Literal[1] = 1
    """The version of this format."""
    description: str | None = None
    """A line for `saddlemesh list` and the report."""
    seed: Seed = 1
    """Seeds the graph, the problem and every link's luck, each in a stream of its own."""
    topology: Annotated[
        SmallWorld | Shape | Grid | RandomGeometric | InRange | Edges | GraphFile, BY_KIND
    ]
    """The graph of the neighbour channel."""
    problem: Annotated[Qcqp | Qp | Svm | Logistic | Lasso | Custom, BY_KIND]
    """What the devices solve."""
    algorithm: Algorithm = Field(default_factory=Algorithm)
    """How they solve it."""
    neighbor: Neighbor = Field(default_factory=Neighbor)
    """The fast channel. By default perfect."""
    flood: Flood = Field(default_factory=Flood)
    """The slow channel. By default perfect."""
    compute: Compute | None = None
    """The time of a gradient call. By default none."""
    faults: list[Fault] = Field(default_factory=list)
    """Scheduled faults."""
    recovery: Recovery = Field(default_factory=Recovery)
    """Restarts and checkpoints."""
    stop: Stop = Field(default_factory=Stop)
    """When to end."""
    record: Record = Field(default_factory=Record)
    """What to write down."""
    time_scale: Annotated[float, Field(ge=1e-3, le=1e6)] = 1.0
    """Emulated seconds per wall second. Sim mode ignores it."""


def json_schema() -> dict[str, Any]:
    return {**Settings.model_json_schema(), "title": "saddlemesh scenario"}
