"""What every kind of `topology` section shares."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.readers.arrays import Array, shaped
from saddlemesh.scenarios.streams import stream
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed

Nodes = Annotated[int, Field(ge=1, le=limits.DEVICES["sim"])]


class Topology(Section):
    """The base class of the kinds. Each implements `graph`."""

    positions: Array | None = None
    """A row of x and y in metres for each device. They decide the radio's range and capture."""

    def build(self, seed: int) -> Layout:
        """The graph. Raises InputError if it is disconnected or over a limit."""
        layout = self.graph(stream(seed, "topology"))
        limits.check_devices(len(layout), "sim")
        limits.check_links(len(layout.edges))
        if self.positions is not None:
            positions = shaped(self.positions, (len(layout), 2), "positions")
            layout = replace(layout, positions=positions)
        if unreachable := layout.cut_off(layout.edges):
            raise InputError(
                f"the graph is disconnected: {listed(unreachable, most=8)} cannot reach the other "
                f"devices; {self.how_to_connect()}"
            )
        return layout

    def graph(self, rng: np.random.Generator) -> Layout:
        """The graph, before the checks of `build`. All randomness must come from `rng`."""
        raise NotImplementedError

    def how_to_connect(self) -> str:
        """The fix that the error for a disconnected graph offers."""
        return "add a link"
