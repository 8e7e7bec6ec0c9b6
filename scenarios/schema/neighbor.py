"""The `neighbor` section."""

from typing import Literal

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import Duration
from saddlemesh.scenarios.schema.links import Channel
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.context import NeighborChannel


class Neighbor(Channel):
    """The fast channel along the graph's links, which carries s and x."""

    delivery: Literal["reliable", "predict"] = "reliable"
    """Resend a lost packet, or fill it in by prediction."""
    deadline: Duration | None = None
    """Under `predict`, how long a round waits. By default twice the slowest link's delay."""

    def build(self, layout: Layout) -> list[NeighborChannel]:
        predict = self.delivery == "predict"
        usual, special = self.impairments(layout, linked=True)
        if self.deadline is not None:
            if not predict:
                raise InputError("this needs delivery: predict", ("deadline",))
            if self.deadline <= max(link.delay_s for link in (usual, *special.values())):
                fault = "a link's delay is at least this long, so nothing arrives in time; raise it"
                raise InputError(fault, ("deadline",))
        return [
            NeighborChannel(
                {other: special.get((id, other), usual) for other in others},
                {other: special.get((other, id), usual) for other in others},
                predict,
                self.deadline,
            )
            for id, others in enumerate(layout.neighbors)
        ]
