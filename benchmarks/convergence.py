"""How well `steps: auto` does. These figures do not depend on the machine's speed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import at_error, exactly, on_all_cores, paper, sim
from benchmarks.mixed_problems import mixed_problem
from saddlemesh.orchestrator.reference import solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario


def paper_problems() -> Iterator[str]:
    """Iterations to error 1e-6 with no step given, on 20 seeds."""
    for kind in ("qcqp", "qp"):
        counts = on_all_cores(_iterations, [(kind, seed) for seed in range(1, 21)])
        yield f"{kind}: {min(counts):,.0f} to {max(counts):,.0f}, median {np.median(counts):,.0f}"


def no_collapse() -> Iterator[str]:
    """The step when a run goes on for 20,000 iterations."""
    yield from on_all_cores(_long_run, ("qcqp", "qp"))


def mixed_cones() -> Iterator[str]:
    """100 random feasible problems; solved means every coordinate within 1e-4 of CVXPY's."""
    statuses, misses, counts = zip(*on_all_cores(_mixed, range(1, 101)), strict=True)
    solved = np.array(misses) <= 1e-4
    yield f"{solved.sum()} solved, in a median of {np.median(counts):,.0f} iterations"
    yield f"statuses: {dict(Counter(statuses))}"
    for index in np.flatnonzero(~solved):
        yield f"seed {index + 1}: {statuses[index]}, off by {misses[index]:.1e}"


def _iterations(case: tuple[str, int]) -> float:
    scenario = paper(case[0], seed=case[1], stop={"tolerance": 3e-7}, record={"every": 20})
    return at_error(sim(scenario), "iteration")


def _long_run(kind: str) -> str:
    metrics = sim(paper(kind, stop=exactly(20_000))).metrics
    tau = metrics["tau_min"]
    solved = np.argmax(metrics["error"] <= 1e-6)
    return (
        f"{kind}: τ is {tau[solved]:.1e} at error 1e-6, never below {tau[solved:].min():.1e} "
        f"after that, and {tau[-1]:.1e} at the end, where the error is {metrics['error'][-1]:.0e}"
    )


def _mixed(seed: int) -> tuple[str, float, int]:
    scenario = mixed_problem(seed)
    central = solve_centrally(open_scenario(scenario).plan.instance).solution
    result = sim({**scenario, "record": {"reference": False, "every": 1000}})
    miss = np.nan if central is None else np.abs(result.x - central).max()
    return result.status, float(miss), result.summary["iterations"]


BENCHMARKS = (paper_problems, no_collapse, mixed_cones)
