"""What a device of a mesh that stays up is told in each period."""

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
