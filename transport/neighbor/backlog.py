"""What a checkpoint keeps of the neighbour channel."""

from dataclasses import dataclass, field

from saddlemesh.transport.records import record

Payload = bytes | dict[int, bytes]  # one for all neighbours, or one for each by id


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
