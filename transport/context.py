"""What both channels need to know about the node that they run on."""

from dataclasses import dataclass

from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.counters import Counters, TraceRow


@dataclass
class NodeContext:
    """A node's id, clock and traffic counters, from one start to the next crash."""

    id: int
    run: bytes  # the id of the run, which every frame carries
    seed: int
    clock: Clock
    counters: Counters
    incarnation: int = 0  # how many times the node has been restarted
    trace: list[TraceRow] | None = None  # None unless packets are traced

    def seed_for(self, purpose: str) -> str:
        """The seed of a random stream that no other node, incarnation or purpose shares."""
        return f"{self.seed}/{self.id}/{self.incarnation}/{purpose}"

    def add_to_trace(self, row: TraceRow) -> None:
        """Keep the row, if packets are traced."""
        if self.trace is not None:
            self.trace.append(row)
