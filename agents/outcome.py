"""Every way in which a run can end, with the command's exit status and the advice to the user."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, Self

_FAILED = "The run failed after"


class Outcome(StrEnum):
    """A member's value is the `status` that users see, and that files and messages store."""

    exit_status: int
    clause: str  # it begins a headline, and the count of iterations follows
    advice: str

    def __new__(
        cls, status: str, exit_status: int = 1, clause: str = _FAILED, advice: str = ""
    ) -> Self:
        member = str.__new__(cls, status)
        member._value_ = status
        member.exit_status = exit_status
        member.clause = clause
        member.advice = advice
        return member

    # The devices agree on these.
    CONVERGED = "converged", 0, "The mesh converged after"
    ITERATION_LIMIT = (
        "iteration_limit",
        3,
        "The mesh reached its limit of",
        "The devices did not reach stop.tolerance. Raise stop.iterations to go on.",
    )
    INFEASIBLE = (
        "infeasible",
        1,
        "The mesh found the problem infeasible after",
        "No point meets every device's constraints and bounds.",
    )
    UNBOUNDED = (
        "unbounded",
        1,
        "The mesh diverged after",
        "The problem is unbounded: the cost decreases without bound at feasible points. Check the "
        "signs of the costs, or add the missing bound or constraint.",
    )
    BOUND_TOO_SMALL = (
        "bound_too_small",
        1,
        "The mesh stopped at a dual bound that is too small after",
        "A multiplier reached its dual_bound while its constraint was violated. Raise the bound, "
        "leave it out, or set it to auto.",
    )
    DIVERGED = (
        "diverged",
        1,
        "The mesh diverged after",
        "The iterates grew too large or stopped being finite. Check that costs return no NaN and "
        "have a minimum; if you chose the step, shorten it or use dapdb with steps: auto.",
    )

    # Each device decides this one by its own clock.
    DEADLINE = "deadline", 3, "The mesh reached its deadline after"

    # Only a closed loop ends with these.
    COMPLETED = "completed", 0, "The loop completed after"
    PLANT_FAILED = "plant_failed", 1, "The plant failed after"

    # The observer's audit contradicts the devices.
    INACCURATE = (
        "inaccurate",
        1,
        "The mesh stopped with an inaccurate result after",
        "Do not rely on this result. Lower stop.tolerance, or use dapdb with its default steps and "
        "metric. An algorithm of your own must handle the constraints and the prox terms.",
    )

    # The run ends before the devices have a verdict. A failure's advice depends on its cause.
    DEVICE_FAILED = "device_failed", 1
    DEVICE_LOST = "device_lost", 1, _FAILED, "Raise stop.timeout to wait longer."
    STALLED = "stalled", 1, _FAILED, "Check its faults and losses, or raise stop.timeout."
    INTERRUPTED = (
        "interrupted",
        130,  # by the shell's convention for SIGINT
        "The run was interrupted after",
        "The results are those so far.",
    )

    # There is no result. Only a study stores these.
    BAD_INPUT = "bad_input", 2
    ERROR = "error", 1
    WORKER_DIED = "worker_died", 1

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Outcome":
        """That of a run's summary. A status that only a later release knows counts as an error."""
        return next((own for own in cls if own == summary["status"]), cls.ERROR)

    @property
    def reported(self) -> "Outcome":
        """The outcome that users see in its place."""
        return Outcome.DIVERGED if self is Outcome.UNBOUNDED else self

    @property
    def is_normal(self) -> bool:
        """Whether the devices stopped at their tolerance, last iteration, deadline or period."""
        limits = (Outcome.ITERATION_LIMIT, Outcome.DEADLINE)
        return self in (Outcome.CONVERGED, Outcome.COMPLETED, *limits)

    @property
    def is_cut_short(self) -> bool:
        """Whether the run began, but ended before the devices had a verdict."""
        failures = (Outcome.DEVICE_FAILED, Outcome.DEVICE_LOST, Outcome.STALLED)
        return self in failures or self is Outcome.INTERRUPTED

    @property
    def has_no_solution(self) -> bool:
        """Whether the devices' last point says nothing about a solution."""
        return self.reported in (Outcome.INFEASIBLE, Outcome.DIVERGED)

    def is_success(self, tolerance: float) -> bool:
        """Whether the run did what was asked. With no tolerance, that is to make its iterations."""
        return self.exit_status == 0 or (self.is_normal and not tolerance)
