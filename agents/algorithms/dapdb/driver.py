"""The interface between the solver and a whole run of D-APDB."""

from typing import Protocol, TypeVar

from saddlemesh.agents.algorithms.warm_start import WarmStart

State = TypeVar("State")


class Driver(Protocol[State]):
    """Adds the start, the restarts and the stopping test to the iteration in `listing.py`.

    Its state has `restart_due`. The reports take `x`, and any of `multipliers`, `average`, `tau`
    and `backtracks`.
    """

    async def start(self, warm: WarmStart | None = None) -> State:
        """The state before the first iteration. Either every device has `warm`, or none has."""

    def warm_start(self, run: State) -> WarmStart:
        """What to keep of the state when the members change. This sends nothing."""

    async def step(self, run: State) -> State:
        """The state after one more iteration."""

    async def restart(self, run: State) -> State:
        """The state with retuned steps and no momentum. Called before a step if `restart_due`."""

    async def check(
        self, previous: State, run: State, tolerance: float, is_last: bool
    ) -> tuple[State, str | None]:
        """Apply the stopping test to the step from `previous` to `run`.

        Returns the state to continue from, which may begin another stage, and the status if the
        run is over. `is_last` says that no iteration will follow.
        """
