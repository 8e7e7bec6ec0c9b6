"""The top-level keys of a scenario, with the small sections `compute`, `stop` and `record`."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from saddlemesh.agents.device.bundle import solve_time_s
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Count, Duration, Name, NonNegative
from saddlemesh.scenarios.problems.custom.section import Custom
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels
from saddlemesh.scenarios.problems.learning.kinds import Lasso, Logistic, Svm
from saddlemesh.scenarios.problems.paper import Qcqp, Qp
from saddlemesh.scenarios.problems.plant import Plant
from saddlemesh.scenarios.problems.power_flow.section import PowerFlow
from saddlemesh.scenarios.schema.algorithm import Algorithm
from saddlemesh.scenarios.schema.channels import Flood, Neighbor
from saddlemesh.scenarios.schema.energy import Energy
from saddlemesh.scenarios.schema.faults import Fault, Recovery
from saddlemesh.scenarios.schema.loop import Loop
from saddlemesh.scenarios.topology.generated import Grid, Shape, SmallWorld
from saddlemesh.scenarios.topology.geometric import InRange, RandomGeometric
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.topology.listed import Edges, GraphFile

AnyTopology = Annotated[
    SmallWorld | Shape | Grid | RandomGeometric | InRange | Edges | GraphFile, BY_KIND
]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Compute(Section):
    """The emulated time that computing takes. In real-time modes it adds to the real time taken."""

    shorthand = "gradient"
    gradient: Duration = 0.0
    """The time of one gradient call."""
    solve: Duration | None = None
    """The time of one local solve, as `admm` makes them. By default that of a gradient call."""
    devices: dict[Name, Duration] | None = None
    """Other times of a gradient call for some devices, by name. Their solves keep in proportion."""

    def build(self, layout: Layout) -> tuple[list[float], list[float]]:
        """The seconds of one gradient call on each device, by id, and those of one local solve."""
        times_s = [self.gradient] * len(layout)
        for name, time_s in (self.devices or {}).items():
            times_s[layout.id_of(name, "devices", name)] = time_s
        solve_s = self.gradient if self.solve is None else self.solve
        return times_s, [solve_time_s(solve_s, self.gradient, time_s) for time_s in times_s]


class Stop(Section):
    """When a run ends."""

    tolerance: NonNegative = 1e-6
    """The relative residual at which the devices stop. With 0 they run every iteration."""
    iterations: Annotated[int, Field(ge=1, le=100_000_000)] = 10_000
    """The largest number of iterations."""
    timeout: Annotated[Duration, Field(ge=1)] | None = None
    """The longest wait for a device or for progress. By default 30 s, and 5 min on real hosts."""
    confirm: bool = True
    """Confirm a verdict by tests that hold in any units. With a metric this is always done."""


class Record(Section):
    """What a run records."""

    every: Count | None = None
    """Iterations between rows of metrics.csv. By default it grows from 1 to 40."""
    trace: bool = False
    """Write every packet to trace.csv."""
    reference: bool | Literal["auto"] = "auto"
    """Also solve the problem centrally, for comparison. `auto` skips a large problem."""


class Settings(Section):
    """A scenario. Only `problem` is required, and for most problems `topology`."""

    version: Literal[1] = 1
    """The version of this format."""
    saddlemesh: str | None = None
    """The release that wrote this file. Leave it out of your own."""
    repeats: Literal["0.1.0", "0.1.0-first"] | None = None
    """Set for a run that this release stored. Its input is read as it was then, even wrongly."""
    extracted: Literal[True] | None = None
    """Set in results and bundles. Their files are extracts, and their code needs `--trust`."""
    description: str | None = None
    """A line for `saddlemesh list` and the report."""
    seed: Seed = 1
    """Seeds the graph, the problem and each link's impairments, in separate random streams."""
    topology: AnyTopology | None = None
    """The graph of the neighbour channel. Only `power_flow` has a default, its tie lines."""
    problem: Annotated[
        Qcqp | Qp | Svm | Logistic | Lasso | Custom | CvxpyModels | PowerFlow | Plant, BY_KIND
    ]
    """What the devices solve."""
    loop: Loop | None = None
    """The periods in which they solve it again, for a problem that is a `plant`."""
    algorithm: Algorithm = Field(default_factory=Algorithm)
    """The method that they solve it by."""
    neighbor: Neighbor = Field(default_factory=Neighbor)
    """The fast channel between neighbours. By default it has no delay or loss."""
    flood: Flood = Field(default_factory=Flood)
    """The slow channel for the max-consensus. By default it has no delay or loss."""
    compute: Compute | None = None
    """The time of a gradient call and of a local solve. By default none."""
    energy: Energy | None = None
    """The currents that a device draws. By default those of an ESP32 with an SX1276."""
    faults: list[Fault] = Field(default_factory=list)
    """Scheduled faults."""
    recovery: Recovery = Field(default_factory=Recovery)
    """Restarts, checkpoints, and what the mesh does when it loses a device."""
    stop: Stop = Field(default_factory=Stop)
    """When the run ends."""
    record: Record = Field(default_factory=Record)
    """What to record."""
    time_scale: Annotated[float, Field(ge=1e-3, le=1e6)] = 1.0
    """Emulated seconds per wall second. Sim mode ignores it."""

    @model_validator(mode="after")
    def _check_topology(self) -> "Settings":
        if self.topology is None and not isinstance(self.problem, PowerFlow):
            raise InputError("missing; add it", ("topology",))
        return self

    @model_validator(mode="after")
    def _check_loop(self) -> "Settings":
        if isinstance(self.problem, Plant) and not self.loop:
            raise InputError("missing; a plant needs it, like loop: {periods: 24}", ("loop",))
        if self.loop and not isinstance(self.problem, Plant):
            raise InputError(
                f"a problem of kind {self.problem.kind} never changes; remove this, or name a "
                "plant, like problem: {kind: plant, class: homes.py:Homes}",
                ("loop",),
            )
        return self


def json_schema() -> dict[str, Any]:
    """The JSON schema of a scenario file, for editors and for docs/reference.md."""
    is_grid = {"type": "object", "properties": {"kind": {"const": "power_flow"}}}
    needs_topology = {
        "if": {"properties": {"problem": is_grid}},
        "else": {"required": ["topology"]},
    }
    return {**Settings.model_json_schema(), "title": "saddlemesh scenario", **needs_topology}
