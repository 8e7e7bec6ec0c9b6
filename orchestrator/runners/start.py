"""`start`, and the mesh that it gives, which stays up and solves once in each period."""

import time
import warnings
import weakref
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from numbers import Integral
from typing import Any, Protocol, Self

from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.results.period import AnswerCollector, PeriodRecorder, copied
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.results.summary import build_result
from saddlemesh.orchestrator.runners import checks
from saddlemesh.orchestrator.runners.observed_nodes import launched_nodes
from saddlemesh.orchestrator.runners.sim import SimulatedNodes
from saddlemesh.scenarios.errors import InputError, describe_value
from saddlemesh.scenarios.fields.units import DURATION
from saddlemesh.scenarios.loading.scenario import Source, open_scenario
from saddlemesh.scenarios.periods import PeriodPlanner
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.process_state import one_blas_thread


def start(
    scenario: Source,
    *,
    mode: checks.Mode = "zmq",
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    period: str | None = None,
    trust: bool = False,
) -> "RunningMesh":
    """Start a mesh that stays up, to solve a problem again and again with new data.

    Parameters
    ----------
    scenario, mode, overrides, seed, trust
        As for `run`. The problem usually comes from `from_cvxpy`, with models that have parameters.
    period : str, optional
        The emulated time from the beginning of one solve to that of the next, such as ``"100ms"``.
        By default each begins when it is asked for.

    Returns
    -------
    RunningMesh
        Use it in a ``with`` block, which stops the devices at its end.

    Raises
    ------
    InputError
        As `run` does, and if a model is not DPP.

    Examples
    --------
    Two generators meet a demand that changes.

    >>> import cvxpy as cp
    >>> import saddlemesh
    >>> coal = cp.Variable(nonneg=True)
    >>> gas = cp.Variable(nonneg=True)
    >>> demand = cp.Parameter(value=6)
    >>> models = [cp.Problem(cp.Minimize(coal**2)), cp.Problem(cp.Minimize(2 * gas**2))]
    >>> problem = saddlemesh.from_cvxpy(models, coupling=[coal + gas >= demand])
    >>> scenario = {"topology": {"kind": "line", "nodes": 2}, "problem": problem}
    >>> with saddlemesh.start(scenario, mode="sim") as mesh:
    ...     for demand.value in (6, 9):
    ...         print(mesh.solve().value(coal).round(3))
    4.0
    6.0
    """
    period_s = _duration_s("period", period)
    draft = open_scenario(scenario, trust=trust).overriding(overrides or {})
    if seed is not None:
        draft = draft.overriding({"seed": seed})
    draft = draft.for_periods()
    plan, _ = checks.checked_plan(draft, mode)
    for warning in checks.warnings_before(plan, mode):
        warnings.warn(warning, stacklevel=2)
    return RunningMesh(plan, draft.name, mode, period_s=period_s)


class Nodes(Protocol):
    """The devices and the air of a mesh that stays up, in any mode."""

    @property
    def collector(self) -> AnswerCollector: ...

    @property
    def first_number(self) -> int:
        """A number for the first period, higher than any that the devices have had."""

    def now_s(self) -> float:
        """The emulated time."""

    def wait_until(self, time_s: float) -> None: ...

    def running(self) -> AbstractContextManager[Callable[[], None]]:
        """A block that has the collector to itself. It gets a function that runs one period."""

    def close(self) -> None: ...


class RunningMesh:
    """Devices that stay up between solves, from `saddlemesh.start`.

    Each call of `solve` is one period. The devices start it from their last answer.
    """

    def __init__(
        self,
        plan: Plan,
        name: str,
        mode: str,
        nodes: Nodes | None = None,
        period_s: float | None = None,
    ) -> None:
        if plan.instance.has_user_class:
            raise InputError(
                "a class of your own has no parameters, and an answer cannot be projected on it; "
                "state the problem with from_cvxpy, or use run",
                ("problem",),
            )
        self._planner = PeriodPlanner(plan)
        self._name = name
        self._mode = mode
        self._period_s = period_s
        with ExitStack() as stack:
            if nodes is None and mode == "sim":
                nodes = SimulatedNodes(AnswerCollector(plan))
            self._nodes = nodes or launched_nodes(AnswerCollector(plan), stack)
            stack.callback(self._nodes.close)
            self._finalizer = weakref.finalize(self, stack.pop_all().close)
        self.totals = copied(self._nodes.collector.node_statuses)  # at the last period's end
        self._number = self._nodes.first_number  # of period 0
        self._first_number = self._number  # of the last period that began cold
        self._periods = 0
        self._position = 0
        self._iterations = 0
        self._next_begins_s = 0.0
        self._scales: Vector | None = None  # for the observer's measurements

    def solve(
        self, *, shift: int = 0, iterations: int | None = None, deadline: str | None = None
    ) -> Result:
        """Solve with the parameters' present values. With no limit, the devices converge.

        Parameters
        ----------
        shift : int, default 0
            The steps by which the `horizon` of `from_cvxpy` has moved since the last solve. It
            changes how soon the devices converge, and not what to.
        iterations : int, optional
            The most iterations. The answer then does not depend on the network.
        deadline : str, optional
            The emulated time after which every device answers, such as ``"80ms"``.

        Returns
        -------
        Result
            That of this period alone. An answer that was cut short has the status
            ``"iteration_limit"`` or ``"deadline"``. It meets each device's own constraints, and
            ``summary["violation"]`` says how far it is from meeting the others.

        Raises
        ------
        InputError
            If a parameter has no value, NaN or another shape, or if an argument is invalid. No
            period has then passed, and the mesh stays usable.
        """
        shift = _whole_number("shift", shift, least=0)
        if iterations is not None:
            iterations = _whole_number("iterations", iterations, least=1)
        recorder = self.run_period(shift, iterations, _duration_s("deadline", deadline))
        return build_result(recorder, self._name, self._mode)

    def run_period(
        self, shift: int, iterations: int | None, deadline_s: float | None
    ) -> PeriodRecorder:
        """As `solve`, with checked arguments."""
        self._check_can_solve(shift, deadline_s)
        with one_blas_thread():
            plan, problems = self._planner.current()
            self._nodes.wait_until(self._next_begins_s)
            self._position += shift
            order = PeriodOrder(
                number=self._number + self._periods,
                first_number=self._first_number,
                own=problems[0],
                begins_at_s=self._nodes.now_s(),
                position=self._position,
                earlier_iterations=self._iterations,
                iterations=iterations,
                deadline_s=deadline_s,
            )
            self._periods += 1
            self._next_begins_s = order.begins_at_s + (self._period_s or 0.0)
            recorder = self._record(plan, [order._replace(own=own) for own in problems])
            self._scales = recorder.epoch.errors.scales
        self._iterations += recorder.most_iterations
        if recorder.has_unsolved_device:  # it has driven up the prices of all the others
            self._first_number = order.number + 1
        return recorder

    def close(self) -> None:
        """Stop the devices. The end of a ``with`` block does this."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "up" if self._finalizer.alive else "closed"
        return f"<RunningMesh in {self._mode} mode, {state} after {self._periods:,} solves>"

    def _record(self, plan: Plan, orders: list[PeriodOrder]) -> PeriodRecorder:
        """Give the devices their orders, and return once the period is over."""
        collector = self._nodes.collector
        with self._nodes.running() as run_period:
            collector.begin_period(orders)
            try:
                began = time.perf_counter()
                run_period()
                collector.wall_s = time.perf_counter() - began
                index = self._periods - 1
                now_s = self._nodes.now_s()
                return PeriodRecorder(plan, index, collector, self.totals, now_s, self._scales)
            finally:
                self.totals = copied(collector.node_statuses)
                collector.trace.clear()
                collector.begin_period(())

    def _check_can_solve(self, shift: int, deadline_s: float | None) -> None:
        if not self._finalizer.alive:
            raise InputError("this mesh is closed; solve within its `with` block, or start another")
        if shift and self._planner.horizon is None:
            raise InputError(
                "these models have no horizon to move along; give its length to from_cvxpy, such "
                "as horizon=24",
                ("shift",),
            )
        if deadline_s and self._period_s and deadline_s > self._period_s:
            raise InputError("this is longer than the period; shorten it", ("deadline",))


def _whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        fix = f"give a whole number from {least} up"
        raise InputError(f"{describe_value(value)} will not do; {fix}", (name,))
    return int(value)


def _duration_s(name: str, value: object) -> float | None:
    if value is None:
        return None
    if not isinstance(value, str):
        raise InputError(f"{describe_value(value)} has no unit; give text such as '80ms'", (name,))
    try:
        seconds = DURATION.parse(value)
    except ValueError as error:
        raise InputError(str(error), (name,)) from None
    if seconds <= 0:
        raise InputError("this leaves no time; give a longer one, such as 80ms", (name,))
    return seconds
