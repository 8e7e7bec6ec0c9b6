"""What a device of a mesh that stays up is told in each period."""

from math import inf
from typing import NamedTuple

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.members import Sharing, StatedProblem
from saddlemesh.transport.records import record


@record("period_problem")
class PeriodProblem(NamedTuple):
    """One device's problem in one period. It takes the place of that in its bundle."""

    problem: LocalProblem  # on the whole topology
    variable_keys: Indices  # as in `placement/keys.py`
    row_keys: Indices  # its coupling rows come last
    from_start: bool = False  # as in `Method`
    # As in `Membership`.
    sharing: Sharing | None = None
    stated: StatedProblem | None = None


@record("period_order")
class PeriodOrder(NamedTuple):
    """One device's problem and limits for one period. A later period has a higher `number`."""

    number: int
    first_number: int  # a device starts cold unless its warm start is of this period or later
    own: PeriodProblem
    begins_at_s: float
    # These two count over all periods, so that a device which missed some can catch up.
    position: int = 0  # the steps by which the horizon has moved
    earlier_iterations: int = 0
    iterations: int | None = None
    deadline_s: float | None = None  # from `begins_at_s`

    @property
    def is_limited(self) -> bool:
        """Whether the answer may be cut short, so that the iterations must begin at once."""
        return self.iterations is not None or self.deadline_s is not None

    @property
    def ends_at_s(self) -> float:
        """The time of the deadline, or infinity."""
        return self.begins_at_s + (inf if self.deadline_s is None else self.deadline_s)
