"""The `faults` and `compute` sections: what happens to devices, and how fast they are."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from saddlemesh.agents.device import bundle
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Count, Duration, Name
from saddlemesh.scenarios.schema.links import Ends
from saddlemesh.scenarios.topology.layout import Layout

Names = Annotated[
    list[Name],
    Field(min_length=1),
    BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=list[Name] | Name,
    ),
]
_KINDS = ("crash", "partition", "outage", "slow")


class Fault(Section):
    """One scheduled fault: a time, and one of `crash`, `partition`, `outage` and `slow`."""

    at: Duration | None = None
    """When it begins, in emulated time."""
    at_iteration: Count | None = None
    """Or the iteration at which it begins, on each device as that gets there."""
    crash: Names | None = None
    """Devices that are killed, and later resume from their checkpoints."""
    partition: Names | None = None
    """Devices that are cut off from the rest, on both channels."""
    outage: Ends | None = None
    """A neighbour link that goes down."""
    slow: Names | None = None
    """Devices that take `compute` for a gradient."""
    compute: Duration | None = None
    """With `slow`, the time of one gradient call."""
    for_: Duration | None = Field(None, alias="for")
    """How long it lasts. By default for ever."""

    @model_validator(mode="after")
    def _check(self) -> "Fault":
        if (self.at is None) == (self.at_iteration is None):
            raise ValueError("say when, with either at or at_iteration")
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError("say what, with one of crash, partition, outage and slow")
        if (self.slow is None) != (self.compute is None):
            raise InputError("slow and compute go together; give both", ("compute",))
        return self

    def parts(self, layout: Layout) -> Iterator[tuple[int, bundle.DeviceFault]]:
        """The devices that it touches, each with its part."""
        fault = bundle.DeviceFault(
            self.at, self.at_iteration, inf if self.for_ is None else self.for_
        )
        kind = next(kind for kind in _KINDS if getattr(self, kind))
        ids = {layout.id_of(name, kind) for name in getattr(self, kind)}
        if self.outage:
            a, b = layout.link(self.outage[0], self.outage[1], kind)
            yield from ((a, replace(fault, neighbors=(b,))), (b, replace(fault, neighbors=(a,))))
        elif self.partition:
            # A gateway, which is the node after the devices, stays with the rest.
            inside = tuple(ids)
            outside = tuple(set(range(len(layout) + 1)) - ids)
            for id, others in enumerate(layout.neighbors):
                cut = tuple(other for other in others if (other in ids) != (id in ids))
                yield id, replace(fault, neighbors=cut, radios=outside if id in ids else inside)
        else:
            for id in ids:
                yield id, replace(fault, crash=kind == "crash", compute_s=self.compute)
