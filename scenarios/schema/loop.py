"""The keys of `loop`."""

from typing import Annotated

from pydantic import Field, model_validator

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import DURATION
from saddlemesh.scenarios.fields.values import Duration


class Loop(Section):
    """A closed loop. In each period the plant is measured, the mesh solves, and the plant moves."""

    shorthand = "periods"
    periods: Annotated[int, Field(ge=1, le=1_000_000)]
    """How many periods the loop runs."""
    shift: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """The steps that the horizon moves in a period. By default 1, or 0 if the plant has none."""
    iterations: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """The most iterations in a period. By default `stop.iterations`."""
    deadline: Duration | None = None
    """The emulated time from a period's beginning by which each device answers."""
    period: Duration | None = None
    """The emulated time between two periods' beginnings. By default each follows the last."""

    @model_validator(mode="after")
    def _check_times(self) -> "Loop":
        for key in ("deadline", "period"):
            if getattr(self, key) == 0:
                raise InputError("0 leaves no time to solve; give more, or remove the key", (key,))
        if self.deadline and self.period and self.deadline > self.period:
            raise InputError(
                f"{DURATION.format(self.deadline)} is longer than the period of "
                f"{DURATION.format(self.period)}; shorten it, or lengthen loop.period",
                ("deadline",),
            )
        return self

    def shift_for(self, horizon: int | None) -> int:
        """The shift for a plant with this horizon. Raises InputError if it has none to move."""
        if self.shift and horizon is None:
            message = "the plant has no `horizon` to move; give it that attribute, or remove this"
            raise InputError(message, ("shift",))
        return int(horizon is not None) if self.shift is None else self.shift
