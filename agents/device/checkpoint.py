"""What a device needs to resume exactly, and the file that holds it."""

import os
import sys
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from saddlemesh.agents.algorithms.solver import STATES, Progress
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.reports import Counts, PlainCounts
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.flooding import Results
from saddlemesh.transport.counters import Tally, Traffic
from saddlemesh.transport.neighbor.reliable import Backlog
from saddlemesh.transport.radio.duty_cycle import DutyCycle


class Mark(NamedTuple):
    """A device between two steps."""

    progress: Progress | None = None  # None before the algorithm has started
    round: int = 0
    counts: PlainCounts = Counts()


@dataclass(frozen=True)
class Checkpoint:
    mark: Mark = field(default_factory=Mark)
    backlog: Backlog = field(default_factory=Backlog)
    floods: Results = field(default_factory=Results)
    tally: Tally = field(default_factory=Tally)
    duty: DutyCycle = field(default_factory=DutyCycle)
    fired: dict[int, float] = field(default_factory=dict)  # when each fault that began ends
    wake_at: float = 0.0  # the end of a scheduled crash
    finished_s: float | None = None
    life: int = 0


_TYPES = (Checkpoint, Mark, Progress, Counts, Backlog, Results, Tally, Traffic, DutyCycle, *STATES)


def revive(data: bytes, bundle: DeviceBundle) -> Checkpoint:
    """The checkpoint that the next life starts from."""
    types = list(_TYPES)
    if not isinstance(algorithm := bundle.method.algorithm, str):
        kind = algorithm.load()  # its states are defined beside it or within it
        for value in (*vars(sys.modules[kind.__module__]).values(), *vars(kind).values()):
            if isinstance(value, type) and (is_dataclass(value) or hasattr(value, "_fields")):
                types.append(value)
    old = codec.loads(data, types)
    old.tally.restarts += 1
    return Checkpoint(**{**vars(old), "life": old.life + 1})


class Store:
    """One file that is replaced whole, so that a kill at any moment leaves the old or the new."""

    def __init__(self, path: Path, run: bytes, sync: bool) -> None:
        self._path, self._run, self._sync = path, run, sync

    def read(self) -> bytes | None:
        """None if this run has stored nothing. Raises ValueError if the file is damaged."""
        try:
            data = self._path.read_bytes()
        except FileNotFoundError:
            return None
        if data[:4] != crc32(data[4:]).to_bytes(4):
            raise ValueError(f"{self._path} is damaged; delete it on every node to start afresh")
        return data[12:] if data[4:12] == self._run else None

    def write(self, data: bytes) -> None:
        draft, data = self._path.with_suffix(".new"), self._run + data
        with draft.open("wb") as file:
            file.write(crc32(data).to_bytes(4) + data)
            if self._sync:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(self._path)
        if self._sync and os.name == "posix":  # the new name must survive a power cut too
            folder = os.open(self._path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)
