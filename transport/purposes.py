"""What packets, bytes and rounds are for. A sender counts this, and none of it is sent.

A packet and a round count once, for one purpose. The bytes of a payload's first packet are split
into its numbers, those of any check that travels with them, and the header. Any other packet's
bytes all have the packet's purpose.
"""

from dataclasses import dataclass
from enum import StrEnum


class Purpose(StrEnum):
    """In the order of a run's summary. docs/network.md says what each covers."""

    START = "start"
    ITERATION = "iteration"
    METRIC = "metric"
    CHECK = "check"
    ACKNOWLEDGEMENT = "acknowledgement"
    RESEND = "resend"
    HEADER = "header"
    MEMBERSHIP = "membership"
    UNKNOWN = "unknown"  # from before a checkpoint of a release that counted no purposes


# Those that the algorithm's own calls can have.
ROUND_PURPOSES = (Purpose.START, Purpose.ITERATION, Purpose.METRIC, Purpose.CHECK)


@dataclass(slots=True)
class Label:
    """What a payload is for."""

    purpose: Purpose
    round: int | None = None  # the device's `rounds` with this one, unless it counts as none
    length_bytes: int = 0  # that only state the vectors' lengths, and so count as header
    check_bytes: dict[int, int] | None = None  # of an attached check, by neighbour

    def check_bytes_to(self, neighbor: int) -> int:
        return self.check_bytes[neighbor] if self.check_bytes else 0


ITERATION_LABEL = Label(Purpose.ITERATION)
ACKNOWLEDGEMENT_LABEL = Label(Purpose.ACKNOWLEDGEMENT)
RESEND_LABEL = Label(Purpose.RESEND)
MEMBERSHIP_LABEL = Label(Purpose.MEMBERSHIP)
