"""Whether verdicts are true. These figures do not depend on the machine's speed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Keys, on_all_cores, sim
from benchmarks.verdict_problems import FAULTS, faulty_problem, feasible_problem, in_other_units
from saddlemesh.orchestrator.reference import solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario

_SEEDS = range(200)
_UNAIDED: Keys = {"record": {"reference": False, "every": 1000}}  # the devices' own verdicts


def feasible_verdicts() -> Iterator[str]:
    """200 problems with an optimum, in mixed units, against CVXPY in their natural units."""
    statuses, errors, counts = zip(*on_all_cores(_feasible, _SEEDS), strict=True)
    yield f"statuses: {dict(Counter(statuses))}, in a median of {np.median(counts):,.0f} iterations"
    worst = max(e for status, e in zip(statuses, errors, strict=True) if status == "converged")
    yield f"the largest error of a converged run: {worst:.1e}"
    false = [
        seed
        for seed, status, error in zip(_SEEDS, statuses, errors, strict=True)
        if status != "iteration_limit" and not (status == "converged" and error <= 1e-3)
    ]
    yield f"false verdicts: {false}"


def faulty_verdicts() -> Iterator[str]:
    """200 infeasible or unbounded problems, in mixed units."""
    statuses, truths, counts = zip(*on_all_cores(_faulty, _SEEDS), strict=True)
    named = np.array(statuses) == np.array(truths)
    median = np.median(np.array(counts)[named])
    yield f"{named.sum()} named, in a median of {median:,.0f} iterations"
    missed = Counter(FAULTS[seed % len(FAULTS)] for seed in np.flatnonzero(~named))
    yield f"not named, by fault: {dict(missed)}"
    false = [seed for seed in _SEEDS if statuses[seed] not in (truths[seed], "iteration_limit")]
    yield f"false verdicts: {false}"


def _feasible(seed: int) -> tuple[str, float, int]:
    """The error is the larger of the relative gap and the violation, in natural units."""
    natural = feasible_problem(seed)
    scenario, units = in_other_units(natural, seed)
    result = sim(scenario | _UNAIDED)
    instance = open_scenario(natural).plan.instance
    optimum = solve_centrally(instance).optimum
    assert optimum is not None
    points = [units.variables * result.solution] * len(instance.problems)
    gap = abs(instance.objective(points) - optimum) / abs(optimum)
    return result.status, max(gap, instance.violation(points)[0]), result.summary["iterations"]


def _faulty(seed: int) -> tuple[str, str, int]:
    natural, truth = faulty_problem(seed)
    result = sim(in_other_units(natural, seed)[0] | _UNAIDED)
    status = result.status
    if status == "diverged" and "unbounded" not in result.summary["message"]:
        status = "overflowed"
    return status, truth, result.summary["iterations"]


BENCHMARKS = (feasible_verdicts, faulty_verdicts)
