"""The results of recent floods, kept for devices that missed one or repeat one after a crash."""

from dataclasses import dataclass, field

from saddlemesh.transport.records import record

HISTORY = 512  # results that are kept; a checkpoint is never half this many floods old


@record("flood_results")
@dataclass
class FloodResults:
    """The number of the current flood, and the known results by number."""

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
