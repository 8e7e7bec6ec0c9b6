"""What one end of a reliable link knows of the other."""

from dataclasses import dataclass, field
from math import inf, nan

from saddlemesh.transport.counters import Traffic
from saddlemesh.transport.neighbor.impairments import Link


@dataclass(slots=True)
class Peer:
    id: int
    address: bytes
    link: Link
    traffic: Traffic
    have: int  # I have its payloads of the rounds below this
    acked: int  # it has mine below this
    next: int  # the round to send it next
    fresh: int  # the first round never yet sent to it
    durable: int  # it will never ask for a round below this
    slack_s: float
    rtt_s: float
    spread_s: float = 0.0
    linger_s: float = 0.0  # how long an acknowledgement waits for a packet to carry it
    patience_s: float = 0.0  # how long a packet waits for its acknowledgement
    incarnation: int = 0
    offset_s: float = nan  # its stamp less my time of arrival
    sent_at: float = 0.0
    resend_at: float = inf
    ack_at: float = inf
    tries: int = 0
    inbox: list[bytes] = field(default_factory=list)  # not yet collected, up to round `have`
    early: dict[int, bytes] = field(default_factory=dict)  # by round, past a gap

    def admit_early(self) -> None:
        while self.have in self.early:
            self.inbox.append(self.early.pop(self.have))
            self.have += 1

    def void(self, first: int) -> None:
        """Forget all that was sent or heard from round `first` on."""
        if self.have > first:
            del self.inbox[first - self.have :]
        if self.early:
            self.early = {round: heard for round, heard in self.early.items() if round < first}
        self.have = min(self.have, first)
        self.acked = min(self.acked, first)
        self.next = min(self.next, first)
        self.fresh = min(self.fresh, first)

    def measure(self, rtt_s: float) -> None:
        error = rtt_s - self.rtt_s
        self.rtt_s += error / 8
        self.spread_s += (abs(error) - self.spread_s) / 4
        self.linger_s = 0.6 * self.rtt_s + 0.5 * self.slack_s
        self.patience_s = 1.6 * self.rtt_s + 4 * self.spread_s + self.slack_s
