"""The `recovery` section."""

from collections.abc import Collection, Iterable
from math import ceil, log
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from saddlemesh.agents.device.bundle import CHECKPOINT_EVERY
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Count, Duration
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.membership.settings import MIN_BEACONS, MembershipSettings
from saddlemesh.transport.neighbor.impairments import Impairments

_WRONG_EVICTION_CHANCE = 1e-9  # that a working link loses all beacons of one `evict_after`
_MAX_BEACONS = 200  # in one `evict_after`


class Recovery(Section):
    """How crashed devices are restarted, and whether the mesh goes on without them."""

    restarts: Annotated[int, Field(ge=0, le=10_000)] = 20
    """In zmq mode, the most restarts of one killed device, not counting scheduled crashes."""
    checkpoint_every: Count = CHECKPOINT_EVERY
    """The most iterations between two checkpoints."""
    on_loss: Literal["stop", "continue"] = "stop"
    """Wait for a lost device until `stop.timeout`, or evict it and solve without it."""
    evict_after: Annotated[Duration, Field(gt=0)] = 5.0
    """Under `continue`, how long a neighbour may be silent before the link to it is given up."""

    @property
    def continues(self) -> bool:
        """Whether the members can change."""
        return self.on_loss == "continue"

    def membership(
        self, layout: Layout, links: Iterable[Impairments], late: Collection[int]
    ) -> MembershipSettings:
        """The settings of a mesh with these `links`, in which the devices `late` join later."""
        ends = np.array(layout.edges, np.intp).reshape(-1, 2)
        first_down = np.flatnonzero(np.isin(ends, list(late)).any(axis=1))
        first_view = tuple((link, 1) for link in first_down.tolist())
        loss = max((link.repeated_loss for link in links), default=0.0)
        beacons = ceil(log(_WRONG_EVICTION_CHANCE) / log(min(loss, 0.99))) if loss else 0
        beacon_s = self.evict_after / min(max(beacons, MIN_BEACONS), _MAX_BEACONS)
        return MembershipSettings(ends, first_view, self.evict_after, beacon_s)
