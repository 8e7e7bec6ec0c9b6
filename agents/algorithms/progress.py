"""All that a device keeps of a run from one step to the next."""

from math import isnan, nan
from typing import Any, NamedTuple

from saddlemesh.agents.algorithms.background import Journal
from saddlemesh.agents.algorithms.search import Search
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("progress")
class Progress(NamedTuple):
    """A run after some iterations. `status` is set once it is over."""

    iteration: int  # with those of the search
    state: Any  # the method's
    status: str | None = None
    history: CheckHistory | None = None  # None until the tests in `verdicts/` first need it
    first_iteration: int = 0  # the iteration at which this epoch began
    search: Search | None = None  # for a feasible point, once it has begun
    final_x: Vector | None = None
    pending: "PendingCheck | None" = None
    dropped_iterations: int = 0  # that were made while the last check travelled

    @property
    def x(self) -> Vector:
        """The point to report."""
        x: Vector = self.state.x if self.final_x is None else self.final_x
        return x

    @property
    def running_search(self) -> Search | None:
        """The search, if the next iterations are its own."""
        return self.search if self.search and self.search.is_running else None

    @property
    def tau(self) -> float:
        """The step in use, which may be the search's. NaN for a method that has none."""
        if getattr(self.state, "tau", None) is None:
            return nan
        search = self.running_search
        return float(search.state.tau if search else self.state.tau)

    @property
    def has_failed(self) -> bool:
        """Whether the method has set its step to NaN."""
        return isnan(getattr(self.state, "tau", None) or 0.0)

    @property
    def backtracks(self) -> int:
        """This device's so far, with the search's. 0 for a method that counts none."""
        if not hasattr(self.state, "backtracks"):
            return 0
        return int(self.state.backtracks) + (self.search.state.backtracks if self.search else 0)


@record("pending_check")
class PendingCheck(NamedTuple):
    """A check that travels beside the iterations."""

    snapshot: Progress  # which it tests
    previous: Any  # the state one iteration earlier, for a method with scalar steps
    journal: Journal
