"""The central solve is checked before it is trusted."""

import numpy as np
import pytest

from benchmarks.verdict_problems import feasible_problem, in_other_units
from saddlemesh.orchestrator.reference import solve, solve_centrally
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import CASES, sim

GENERATORS = CASES / "verdicts" / "wrong-reference.yaml"
# Clarabel then stops early, and calls its answer optimal.
CARELESS = solve.SolverAttempt(
    "CLARABEL", {"tol_gap_abs": 0.1, "tol_gap_rel": 0.1, "tol_feas": 0.1}, "time_limit"
)


def reference(scenario):
    return solve_centrally(open_scenario(scenario).plan.instance)


@pytest.mark.parametrize("seed", range(8))
def test_optimum_does_not_depend_on_units(seed):
    natural = feasible_problem(seed)
    scaled, units = in_other_units(natural, seed, decades=6)
    first = reference(natural)
    second = reference(scaled)
    assert second.optimum / units.cost == pytest.approx(first.optimum, rel=1e-6)
    np.testing.assert_allclose(second.solution * units.variables, first.solution, atol=1e-3)


def test_wrong_answer_is_passed_over_for_the_next_solver(monkeypatch):
    monkeypatch.setattr(solve, "ATTEMPTS", (CARELESS, solve.ATTEMPTS[-1]))
    assert reference(GENERATORS).optimum == pytest.approx(1, rel=1e-7)


def test_summary_says_when_no_answer_can_be_trusted(monkeypatch):
    monkeypatch.setattr(solve, "ATTEMPTS", (CARELESS,))
    summary = sim(GENERATORS).summary
    assert (summary["status"], summary["optimum"]) == ("converged", None)
    assert "no answer of CVXPY's can be trusted" in summary["no_optimum_because"]
