"""Whether the devices' verdicts are correct. No figure depends on the machine's speed."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import ScenarioKeys, on_all_cores, sim
from benchmarks.verdict_problems import FAULTS, faulty_problem, feasible_problem, in_other_units
from saddlemesh.orchestrator.reference import solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario

_SEEDS = range(200)
# No reference, so that the observer cannot correct the devices' verdict.
_WITHOUT_REFERENCE: ScenarioKeys = {"record": {"reference": False, "every": 1000}}


def feasible_verdicts(algorithm: str = "dapdb") -> Iterator[str]:
    """200 problems with an optimum, in mixed units, against CVXPY in their natural units."""
    outcomes = on_all_cores(partial(_run_feasible, algorithm), _SEEDS)
    statuses, errors, iterations = zip(*outcomes, strict=True)
    median = np.median(iterations)
    yield f"statuses: {dict(Counter(statuses))}, in a median of {median:,.0f} iterations"
    worst = max(e for status, e in zip(statuses, errors, strict=True) if status == "converged")
    yield f"the largest error of a converged run: {worst:.1e}"
    false = []
    for seed, status, error in zip(_SEEDS, statuses, errors, strict=True):
        solved = status == "converged" and error <= 1e-3
        if not solved and status != "iteration_limit":
            false.append(seed)
    yield f"false verdicts: {false}"


def faulty_verdicts(algorithm: str = "dapdb") -> Iterator[str]:
    """200 infeasible or unbounded problems, in mixed units."""
    outcomes = on_all_cores(partial(_run_faulty, algorithm), _SEEDS)
    statuses, expected, iterations = zip(*outcomes, strict=True)
    correct = np.array(statuses) == np.array(expected)
    median = np.median(np.array(iterations)[correct])
    yield f"{correct.sum()} identified, in a median of {median:,.0f} iterations"
    missed = Counter(FAULTS[seed % len(FAULTS)] for seed in np.flatnonzero(~correct))
    yield f"not identified, by fault: {dict(missed)}"
    false = [seed for seed in _SEEDS if statuses[seed] not in (expected[seed], "iteration_limit")]
    yield f"false verdicts: {false}"


def admm_verdicts() -> Iterator[str]:
    """The same 400 problems, by ADMM."""
    yield from feasible_verdicts("admm")
    yield from faulty_verdicts("admm")


def _run_feasible(algorithm: str, seed: int) -> tuple[str, float, int]:
    """The status, the larger of relative gap and violation in natural units, and the iterations."""
    natural = feasible_problem(seed)
    scenario, units = in_other_units(natural, seed)
    result = sim(scenario | _WITHOUT_REFERENCE | {"algorithm": algorithm})
    instance = open_scenario(natural).plan.instance
    optimum = solve_centrally(instance).optimum
    assert optimum is not None
    points = [units.variables * result.solution] * len(instance.problems)
    gap = abs(instance.objective(points) - optimum) / abs(optimum)
    violation = instance.violations(points).largest
    return result.status, max(gap, violation), result.summary["iterations"]


def _run_faulty(algorithm: str, seed: int) -> tuple[str, str, int]:
    """The status, the status that would be correct, and the iterations."""
    natural, expected = faulty_problem(seed)
    scenario, _ = in_other_units(natural, seed)
    result = sim(scenario | _WITHOUT_REFERENCE | {"algorithm": algorithm})
    status = result.status
    if status == "diverged" and "unbounded" not in result.summary["message"]:
        status = "overflowed"
    return status, expected, result.summary["iterations"]


BENCHMARKS = (feasible_verdicts, faulty_verdicts, admm_verdicts)
