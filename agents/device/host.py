"""What a device needs from where it runs: a process of its own, or sim mode."""

from typing import Protocol

from saddlemesh.agents.device.reports import Sample


class Host(Protocol):
    """Passes on reports, stores checkpoints, and carries out crashes."""

    @property
    def keeps_checkpoints(self) -> bool:
        """False if the device cannot crash, so that it need not save any."""

    def report(self, sample: Sample) -> None:
        """Pass a sample on to the observer."""

    def save(self, checkpoint: bytes) -> None:
        """Store a checkpoint where it survives a crash."""

    def crash(self, until: float) -> None:
        """Kill the device, and restart it from its checkpoint at that emulated time."""
