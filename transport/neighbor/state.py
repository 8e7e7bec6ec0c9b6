"""The state of the rounds: what a device knows of each peer, and what a checkpoint keeps."""

from collections import deque
from dataclasses import dataclass, field
from math import inf, nan

from saddlemesh.transport.context import Traffic
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.records import record

Payload = bytes | dict[int, bytes]  # one for all neighbours, or one for each by id


@dataclass(slots=True)
class Peer:
    """A neighbour, as `reliable.Rounds` sees it."""

    id: int
    prefix: bytes  # how packets to it begin
    link: Link
    traffic: Traffic

    # Round numbers
    received: int  # its payloads below this have all arrived
    acked: int  # it has acknowledged ours below this
    next_round: int  # the one to send it next; a resend moves this back
    first_unsent: int  # the first that it has never been sent
    checkpointed: int  # it will never ask for a payload below this

    # The round trip, estimated as TCP does
    margin_s: float
    rtt_s: float
    overtaking_s: float = 0.0  # a gap in its payloads that lasts this long is a loss
    least_rtt_s: float = 0.0  # a shorter sample counts as this
    rtt_deviation_s: float = 0.0
    ack_delay_s: float = 0.0  # how long an acknowledgement waits for a payload to travel with
    timeout_s: float = 0.0  # how long a payload waits for its acknowledgement
    clock_offset_s: float = nan  # the send time in its last packet, less our time of arrival

    # Timers
    last_sent_at: float = 0.0
    resend_at: float = inf
    postponed_from: float = inf  # the resend is due then, if it proves to lack the payload
    ack_at: float = inf
    timeouts: int = 0  # since it was last heard from
    lacking: int = -1  # a round that it has been seen to lack since the last timeout
    resent_alone: int = -1  # the last round that was resent without those after it

    incarnation: int = 0
    inbox: deque[bytes] = field(default_factory=deque)  # uncollected, up to round `received`
    out_of_order: dict[int, bytes] = field(default_factory=dict)  # by round, past a gap
    # By round, the last sending of each payload of ours whose copies the link has all lost.
    lost_at: dict[int, float] = field(default_factory=dict)

    def accept_out_of_order(self) -> None:
        """Move the payloads that no longer follow a gap to the inbox."""
        while self.received in self.out_of_order:
            self.inbox.append(self.out_of_order.pop(self.received))
            self.received += 1

    def on_rtt_sample(self, rtt_s: float) -> None:
        """Update the estimate, and the two waits that follow from it."""
        error_s = (rtt_s if rtt_s > self.least_rtt_s else self.least_rtt_s) - self.rtt_s
        if not (error_s or self.rtt_deviation_s) and self.timeout_s:
            return  # a steady round trip changes nothing
        self.rtt_s += error_s / 8.0
        self.rtt_deviation_s += (abs(error_s) - self.rtt_deviation_s) / 4.0
        self.ack_delay_s = 0.6 * self.rtt_s + 0.5 * self.margin_s
        self.timeout_s = 1.6 * self.rtt_s + 4.0 * self.rtt_deviation_s + self.margin_s


@record("backlog")
@dataclass
class Backlog:
    """The round to resume at, and the earlier payloads that a neighbour may still ask for."""

    round: int = 0
    outbox: dict[int, Payload] = field(default_factory=dict)
    log: list[tuple[int, int]] = field(default_factory=list)  # only under `speculative`
    reliable: "Backlog | None" = None  # under `predict`, the backlog of the reliable rounds

    def copy(self) -> "Backlog":
        """A backlog that the rounds may change without changing this one."""
        return Backlog(self.round, dict(self.outbox), list(self.log), self.reliable)
