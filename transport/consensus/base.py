"""What every max-consensus protocol is built from, declares and must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.radio.settings import FloodChannel
from saddlemesh.transport.radio.transceiver import Transceiver
from saddlemesh.transport.records import record

HISTORY = 512  # results that are kept; a checkpoint is never half this many floods old

Floats = NDArray[np.float64]


@record("flood_results")
@dataclass
class FloodResults:
    """The number of the current flood, and the known results by number.

    They are kept for devices that missed a flood, or that repeat one after a crash.
    """

    round: int = 0
    known: dict[int, int] = field(default_factory=dict)

    def add(self, round: int, result: int) -> None:
        """Keep a result, unless it is known already or too old."""
        oldest = self.round - HISTORY
        if round not in self.known and round >= max(0, oldest):
            self.known[round] = result
            if len(self.known) > 2 * HISTORY:
                self.known = {key: value for key, value in self.known.items() if key >= oldest}

    def copy(self) -> "FloodResults":
        """Results that can change without changing these."""
        return FloodResults(self.round, dict(self.known))


class RollbackError(Exception):
    """A max that the device has used, at `round` or later, has turned out too small."""

    def __init__(self, round: int) -> None:
        self.round = round


class ProtocolHost(Protocol):
    """What a protocol may ask of its device, which keeps account of where the time goes."""

    purpose: Purpose  # of the max that the device asks for

    async def protocol_round(self, vector: Floats) -> Floats:
        """A neighbour round that is not the algorithm's own. Returns a row for each neighbour."""

    async def spend_compute_time(self) -> None:
        """Let the emulated time of the device's computing so far pass."""

    def begin_flood_wait(self) -> None:
        """Count the time from now on as spent waiting for a flood."""

    def end_wait(self) -> None:
        """Stop counting it."""


@dataclass(frozen=True)
class ProtocolSetup:
    """All that a protocol is built from."""

    context: NodeContext
    host: ProtocolHost
    diameter: int
    rounds: Rounds
    flood: FloodChannel
    radio: Transceiver
    results: FloodResults  # the device checkpoints these
    members: Sequence[int] = ()  # the ids of the epoch's devices; by default all
    tag: bytes = b""  # of the epoch, if `flood.tagged`


class MaxConsensus(ABC):
    """The schema, the plan and the device know a protocol only by what is declared here."""

    name: ClassVar[str]  # its `flood.protocol` in a scenario

    uses_radio: ClassVar[bool] = False
    # Every max waits for the radio, so the radio must reach every device, and sets the pace.
    waits_for_radio: ClassVar[bool] = False
    # Its radio sends as soon as the duty cycle allows.
    ignores_slots: ClassVar[bool] = False
    # It stays exact if neighbour packets are lost for good, under `delivery: predict`.
    supports_prediction: ClassVar[bool] = False
    # It may answer before it is sure, and raise RollbackError.
    rolls_back: ClassVar[bool] = False
    # With one, devices talk only to a LoRaWAN gateway of this class, which `Air` builds.
    gateway: ClassVar[type[Any] | None] = None
    # The reliable rounds that the device must use.
    rounds_class: ClassVar[type[Rounds]] = Rounds

    def __init__(self, setup: ProtocolSetup) -> None:
        self.host = setup.host
        self.diameter = setup.diameter

    @classmethod
    def longest_payload(cls, devices: int, floods: int, limit: int) -> int:
        """The most bytes in a radio packet, for a run of `floods` floods.

        `limit` is what the region allows. A scenario that needs more is refused.
        """
        return 0

    @classmethod
    def radio_prefix(cls, tag: bytes, members: int) -> bytes:
        """How radio packets begin in the epoch with this tag and that many members."""
        return tag

    @abstractmethod
    async def max(self, values: Sequence[float]) -> Floats:
        """The largest of each entry over all devices. NaN counts as infinity."""

    @abstractmethod
    async def max_count(self, count: int) -> int:
        """The largest of a whole number that is nearly always zero."""

    def awaited(self) -> list[int]:
        """The nodes that a flood is waiting for."""
        return []

    # A protocol that `rolls_back` also has the next three.

    def needs_round(self) -> bool:
        """Whether a neighbour round must follow before the device's step is complete."""
        return False

    def settled_round(self, round: int) -> int:
        """The round below which no rollback will go, once the device has reached `round`."""
        return round

    def rewind(self, round: int) -> None:
        """After a RollbackError, go on from this earlier round."""
        raise NotImplementedError
