"""The `neighbor` section."""

from typing import Literal

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import Duration
from saddlemesh.scenarios.schema.links import Channel
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.neighbor.settings import NeighborChannel


class Neighbor(Channel):
    """The fast channel along the graph's links, which carries s and x."""

    delivery: Literal["reliable", "predict"] = "reliable"
    """Resend a lost packet, or fill it in by prediction."""
    deadline: Duration | None = None
    """Under `predict`, how long a round waits. By default twice the slowest link's delay."""

    def build(self, layout: Layout) -> list[NeighborChannel]:
        """The links of each device, by id."""
        predict = self.delivery == "predict"
        default, exceptions = self.impairments(layout, linked=True)
        if self.deadline is not None:
            if not predict:
                raise InputError("this needs delivery: predict", ("deadline",))
            longest_delay_s = max(link.delay_s for link in (default, *exceptions.values()))
            if self.deadline <= longest_delay_s:
                raise InputError(
                    "a link's delay is at least this long, so nothing arrives in time; raise it",
                    ("deadline",),
                )
        channels = []
        for id, neighbors in enumerate(layout.neighbors):
            outgoing = {other: exceptions.get((id, other), default) for other in neighbors}
            incoming = {other: exceptions.get((other, id), default) for other in neighbors}
            channels.append(NeighborChannel(outgoing, incoming, predict, self.deadline))
        return channels
