"""The `faults` section: scheduled crashes, partitions, link outages, slow devices and joins."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from saddlemesh.agents.device.bundle import DeviceFault
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Count, Duration, Name
from saddlemesh.scenarios.schema.links import Ends
from saddlemesh.scenarios.topology.layout import Layout


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Names = Annotated[
    list[Name],
    Field(min_length=1),
    BeforeValidator(_as_list, json_schema_input_type=list[Name] | Name),
]
"""One device, or a list of devices."""

_KINDS = ("crash", "partition", "outage", "slow", "join")


class Fault(Section):
    """One scheduled fault: a time, and one of `crash`, `partition`, `outage`, `slow` and `join`."""

    at: Duration | None = None
    """When it begins, in emulated time."""
    at_iteration: Count | None = None
    """In place of `at`: it begins on each device when that device reaches this iteration."""
    crash: Names | None = None
    """Devices that are killed, and later resume from their checkpoints."""
    partition: Names | None = None
    """Devices that are cut off from the rest, on both channels."""
    outage: Ends | None = None
    """A neighbour link that goes down."""
    slow: Names | None = None
    """Devices that take `compute` for a gradient."""
    join: Names | None = None
    """Devices that are off until then. It needs `recovery.on_loss: continue`."""
    compute: Duration | None = None
    """With `slow`, the time of one gradient call."""
    for_: Duration | None = Field(None, alias="for")
    """How long it lasts. By default for ever."""

    @model_validator(mode="after")
    def _check_keys(self) -> "Fault":
        if (self.at is None) == (self.at_iteration is None):
            raise ValueError("say when, with either at or at_iteration")
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError("say what, with one of crash, partition, outage, slow and join")
        if (self.slow is None) != (self.compute is None):
            raise InputError("slow and compute go together; give both", ("compute",))
        if self.join and self.at is None and self.for_ is not None:
            fix = "give the time with at, or add a crash for the device to leave"
            raise InputError(f"a join at an iteration cannot have for; {fix}", ("for",))
        return self

    def parts(self, layout: Layout, continues: bool) -> Iterator[tuple[int, DeviceFault]]:
        """The id of each affected device, with what happens to it. `continues` is `Recovery`'s."""
        duration_s = inf if self.for_ is None else self.for_
        timing = DeviceFault(self.at, self.at_iteration, duration_s)
        kind = next(kind for kind in _KINDS if getattr(self, kind))
        ids = {layout.id_of(name, kind) for name in getattr(self, kind)}
        if self.outage:
            a, b = layout.link_between(self.outage[0], self.outage[1], kind)
            yield a, replace(timing, neighbors=(b,))
            yield b, replace(timing, neighbors=(a,))
        elif self.partition:
            if continues and len(layout) / 2 < len(ids) < len(layout):
                ids = set(range(len(layout))) - ids  # so that a gateway stays with the majority
            yield from _partition(layout, ids, timing)
        elif self.join:
            yield from _join(layout, ids, timing)
        else:
            for id in ids:
                yield id, replace(timing, crash=kind == "crash", compute_s=self.compute)


def _join(
    layout: Layout, joining: set[int], timing: DeviceFault
) -> Iterator[tuple[int, DeviceFault]]:
    """The neighbours' part in a join at an iteration, or the crash that ends a join with `for`."""
    for id in joining:
        if timing.at_s is None:
            for neighbor in layout.neighbors[id]:
                yield neighbor, replace(timing, joining=(id,))
        elif timing.duration_s < inf:
            yield id, DeviceFault(timing.at_s + timing.duration_s, None, crash=True)


def _partition(
    layout: Layout, isolated: set[int], timing: DeviceFault
) -> Iterator[tuple[int, DeviceFault]]:
    """Every device loses its links and its radio contact to the other side."""
    # A gateway, whose id follows those of the devices, stays with the rest.
    rest = set(range(len(layout) + 1)) - isolated
    isolated_radios = tuple(isolated)
    other_radios = tuple(rest)
    for id, neighbors in enumerate(layout.neighbors):
        other_side = rest if id in isolated else isolated
        radios = other_radios if id in isolated else isolated_radios
        lost_neighbors = tuple(other for other in neighbors if other in other_side)
        yield id, replace(timing, neighbors=lost_neighbors, radios=radios)
