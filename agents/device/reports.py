"""What a device reports about itself, in every mode."""

from dataclasses import dataclass
from typing import NamedTuple

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.membership.view import View
from saddlemesh.transport.records import record


@record("work_counts")
class WorkCounts(NamedTuple):
    """A device's work, without what rollbacks undid. It does not depend on the network."""

    gradient_calls: int = 0
    rounds: int = 0  # exchanges of vectors with the neighbours
    maxima: int = 0  # max-consensus operations
    backtracked: int = 0  # iterations in which some device cut its step
    local_solves: int = 0


PlainCounts = tuple[int, ...]  # the same, and far quicker to make in every iteration


@record("sample")
@dataclass(frozen=True)
class Sample:
    """A device after an iteration that is final. The last one has a status."""

    iteration: int
    seconds: float
    x: Vector
    counts: WorkCounts
    tau: float
    backtracks: int
    bytes: int
    airtime_s: float
    status: str | None = None
    average: Vector | None = None
    multipliers: Vector | None = None  # θ
    view: View = ()  # of its epoch
    first_iteration: int = 0  # those of earlier epochs


@record("node_status")
@dataclass(frozen=True)
class NodeStatus:
    """A node's counters, and what it is waiting for."""

    counters: Counters
    progress: int = 0  # changes with any work, so that a stall can be told from a slow run
    waits_for: str = ""  # one of the names in `waits.py`, or nothing
    awaited: tuple[int, ...] = ()  # node ids
