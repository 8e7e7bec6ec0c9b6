"""Convergence under `steps: auto`. These figures do not depend on the machine's speed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import fixed_iterations, metric_at_error, on_all_cores, paper_scenario, sim
from benchmarks.mixed_problems import mixed_problem
from saddlemesh.orchestrator.reference import solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario


def paper_problems() -> Iterator[str]:
    """Iterations to error 1e-6 with no step given, on 20 seeds."""
    for kind in ("qcqp", "qp"):
        iterations = on_all_cores(_iterations_to_error, [(kind, seed) for seed in range(1, 21)])
        median = np.median(iterations)
        yield f"{kind}: {min(iterations):,.0f} to {max(iterations):,.0f}, median {median:,.0f}"


def no_collapse() -> Iterator[str]:
    """Whether the step τ shrinks when a solved run continues to 20,000 iterations."""
    yield from on_all_cores(_describe_long_run, ("qcqp", "qp"))


def mixed_cones() -> Iterator[str]:
    """100 random feasible problems; solved means every coordinate within 1e-4 of CVXPY's."""
    statuses, errors, iterations = zip(
        *on_all_cores(_solve_mixed_problem, range(1, 101)), strict=True
    )
    solved = np.array(errors) <= 1e-4
    yield f"{solved.sum()} solved, in a median of {np.median(iterations):,.0f} iterations"
    yield f"statuses: {dict(Counter(statuses))}"
    for index in np.flatnonzero(~solved):
        yield f"seed {index + 1}: {statuses[index]}, off by {errors[index]:.1e}"


def _iterations_to_error(case: tuple[str, int]) -> float:
    kind, seed = case
    scenario = paper_scenario(kind, seed=seed, stop={"tolerance": 3e-7}, record={"every": 1})
    return metric_at_error(sim(scenario), "iteration")


def _describe_long_run(kind: str) -> str:
    metrics = sim(paper_scenario(kind, stop=fixed_iterations(20_000))).metrics
    tau = metrics["tau_min"]
    solved = np.argmax(metrics["error"] <= 1e-6)
    return (
        f"{kind}: τ is {tau[solved]:.1e} at error 1e-6, never below {tau[solved:].min():.1e} "
        f"after that, and {tau[-1]:.1e} at the end, where the error is {metrics['error'][-1]:.0e}"
    )


def _solve_mixed_problem(seed: int) -> tuple[str, float, int]:
    """The status, the largest error of any coordinate on any device, and the iterations."""
    scenario = mixed_problem(seed)
    central = solve_centrally(open_scenario(scenario).plan.instance).solution
    result = sim({**scenario, "record": {"reference": False, "every": 1000}})
    error = np.nan if central is None else np.abs(result.x - central).max()
    return result.status, float(error), result.summary["iterations"]


BENCHMARKS = (paper_problems, no_collapse, mixed_cones)
