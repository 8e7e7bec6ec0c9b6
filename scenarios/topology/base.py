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
from saddlemesh.scenarios.topology.layout import Layout, check_links
from saddlemesh.scenarios.wording import listed

Nodes = Annotated[int, Field(ge=1, le=limits.DEVICES["sim"])]


class Topology(Section):
    positions: Array | None = None
    """A row of x and y in metres for each device. They give the radio its range and capture."""

    def build(self, seed: int) -> Layout:
        layout = self.graph(stream(seed, "topology"))
        limits.check_devices(len(layout), "sim")
        check_links(len(layout.edges))
        if self.positions is not None:
            layout = replace(
                layout, positions=shaped(self.positions, (len(layout), 2), "positions")
            )
        if apart := layout.cut_off(layout.edges):
            raise InputError(
                f"the graph is disconnected: {listed(apart, most=8)} cannot reach the other "
                f"devices; {self.how_to_connect()}"
            )
        return layout

    def graph(self, rng: np.random.Generator) -> Layout:
        raise NotImplementedError

    def how_to_connect(self) -> str:
        return "add a link"
