"""Scenarios with a plant: what the loop does to it, and what the results say."""

import re
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from tests.meshes import ROOT, refusal, saved, sim, tanks

HALVING = [6, 3, 1.5, 0.75]  # what the two tanks pump, as each goes halfway to its target
LIMITED = {"periods": 4, "iterations": 6}


def column(result, name):
    return [row[name] for row in result.tables["periods"]]


def test_mesh_and_central_controller_follow_the_closed_form():
    result = sim(tanks(supplies=[100, 2]))
    pumped = [6, 2, 2, 1]  # half of what the tanks lack, or else the supply
    assert result.status == "completed"
    assert column(result, "status") == ["converged"] * 4
    assert column(result, "cost") == pytest.approx(pumped, abs=1e-3)
    assert column(result, "central_cost") == pytest.approx(pumped, abs=1e-5)
    loop = result.summary["loop"]
    assert loop["cost"] == pytest.approx(11, abs=1e-3)
    assert loop["excess_cost"] == pytest.approx(0, abs=1e-4)


def test_totals_are_those_of_all_periods():
    loop = {**LIMITED, "period": "1s"}
    result = sim(tanks(loop=loop, supplies=[2]), {"neighbor.delay": "2ms"})
    summary = result.summary
    assert column(result, "iterations") == [6] * 4
    assert summary["iterations"] == 24
    assert summary["local_solves"] >= 24
    assert summary["emulated_seconds"] == pytest.approx(3 + column(result, "seconds")[-1])
    assert sum(column(result, "bytes")) == sum(link["bytes"] for link in result.links)
    assert result.metrics["energy_joules"][-1] == pytest.approx(summary["energy_joules"])
    assert [row["elapsed_seconds"] > 3 for row in result.devices] == [True, True]
    assert summary["loop"]["late_periods"] == 0


def test_periods_that_begin_late_are_counted():
    result = sim(tanks(loop={**LIMITED, "period": "5ms"}), {"neighbor.delay": "2ms"})
    assert result.summary["loop"]["late_periods"] == 3  # six exchanges take at least 12 ms


def test_scenario_gives_the_same_loop_again_and_the_controllers_the_same_noise():
    scenario = saddlemesh.Scenario(**tanks(noise=0.5))
    first = sim(scenario)
    assert sim(scenario).tables == first.tables
    assert column(first, "cost") == pytest.approx(column(first, "central_cost"), abs=1e-3)
    assert column(sim(scenario, seed=2), "cost") != pytest.approx(column(first, "cost"), abs=0.01)


def test_digest_covers_the_earlier_periods():
    """With no supply in between, the first answer has no effect on the last."""

    def loop_with(first_supply):
        result = sim(tanks(loop=2, supplies=[first_supply, -100]), {"record.reference": False})
        assert np.isnan(next(iter(result.values.values()))).all()
        return result.summary["iterates_sha256"]

    assert loop_with(2) != loop_with(3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the host could not keep up")
def test_one_digest_in_both_modes_and_with_losses_and_a_crash():
    scenario = tanks(loop=LIMITED, supplies=[2, 3], noise=0.1)
    crash = {"at_iteration": 9, "crash": 1, "for": "20ms"}
    rough = sim(scenario, {"neighbor": {"delay": "1ms", "loss": "20%"}, "faults": [crash]})
    assert rough.summary["restarts"] == 1
    results = [sim(scenario), rough, saddlemesh.run(scenario)]
    assert [result.status for result in results] == ["completed"] * 3
    assert len({result.summary["iterates_sha256"] for result in results}) == 1


def test_infeasible_period_follows_the_last_plan_and_the_loop_goes_on():
    result = sim(tanks(supplies=[100, -100, -100, 100], ramp=1))
    # The first plan pumps 6, 7 and 8. After those, the tanks are 9 above their targets.
    pumped = [6, 7, 8, -4.5]
    assert result.status == "completed"
    assert column(result, "status") == ["converged", "infeasible", "infeasible", "converged"]
    assert column(result, "cost") == pytest.approx(pumped, abs=1e-3)
    assert column(result, "central_cost") == pytest.approx(pumped, abs=1e-5)
    assert result.summary["loop"]["violation"] == pytest.approx(108, abs=1e-3)
    assert result.summary["message"].startswith("2 periods had no solution. In period 1: ")


def test_loop_with_no_solution_in_any_period_fails_and_applies_zeros():
    result = sim(tanks(loop=2, supplies=[-100]))
    assert result.status == "infeasible"
    assert column(result, "cost") == [0, 0]
    assert result.summary["loop"]["excess_cost"] is None


def test_device_that_is_down_misses_its_deadlines_and_its_tank_follows_its_last_plan():
    loop = {"periods": 4, "period": "1s", "deadline": "500ms"}
    faults = [{"at": "0.9s", "crash": 1, "for": "1.8s"}, {"at": "1h", "crash": 0}]
    result = sim(tanks(loop=loop, ramp=1), {"neighbor.delay": "1ms", "faults": faults})
    assert column(result, "missed_deadlines") == [0, 1, 1, 0]
    assert column(result, "status")[1:] == ["deadline", "deadline", "converged"]
    # All that was pumped is in the tanks, and the last period pumps half of what they lack.
    *earlier, last = column(result, "cost")
    assert sum(earlier) > 4 + 4.5 + 5
    assert last == pytest.approx((12 - sum(earlier)) / 2, abs=1e-3)
    assert result.summary["loop"]["missed_deadlines"] == 2
    assert result.summary["missed_faults"] == [1]


def test_lost_device_ends_a_loop_without_a_deadline():
    faults = [{"at": "1.5s", "crash": 1}]
    scenario = tanks(loop={"periods": 4, "period": "1s"})
    result = sim(scenario, {"neighbor.delay": "1ms", "faults": faults})
    assert result.status == "device_lost"
    assert column(result, "cost") == pytest.approx(HALVING[:2], abs=1e-3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", r"Faulty.measure failed in period 2: OSError: the gauge is stuck \(at .*tanks"),
        ("no value", r"in period 2, .*no value"),
        ("new models", "other models or coupling in period 2; build them once"),
        ("new coupling", "other models or coupling in period 2"),
        ("one number", "Faulty.apply returned 1.0 in period 2; return two finite numbers"),
        ("nan", r"returned \(nan, 0.0\) in period 2"),
        ("expression", "is no variable; give a whole cp.Variable"),
    ],
)
def test_plant_that_fails_keeps_the_periods_so_far(fault, message):
    result = sim(tanks("Faulty", fault=fault))
    assert result.status == "plant_failed"
    assert re.match(f"problem.class: .*{message}", result.summary["message"])
    assert column(result, "cost") == pytest.approx(HALVING[:2], abs=1e-3)
    assert column(result, "central_cost") == pytest.approx(HALVING[:2], abs=1e-5)


@pytest.mark.usefixtures("ctrl_c", "unrendered_figures")
def test_ctrl_c_keeps_the_periods_so_far():
    sim(tanks("Faulty", fault="interrupt"), out="out")
    result = saddlemesh.Result.load("out")
    assert repr(result) == "<Result interrupted after 2 of 4 periods>"
    assert column(result, "cost") == pytest.approx(HALVING[:2], abs=1e-3)
    assert result.summary["loop"]["central_cost"] == pytest.approx(9)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (tanks(loop=None), "loop: missing; a plant needs it"),
        (tanks() | {"problem": "qp"}, "loop: a problem of kind qp never changes"),
        (tanks(loop=0), "loop.periods: 0 is out of range"),
        (tanks(loop={**LIMITED, "deadline": "0s"}), "loop.deadline: 0 leaves no time"),
        (
            tanks(loop={"periods": 2, "deadline": "2s", "period": "1s"}),
            "loop.deadline: 2s is longer than the period of 1s",
        ),
        (tanks("WithoutHorizon", {"periods": 2, "shift": 1}), "loop.shift: the plant has no `hor"),
        (tanks("WithoutApply"), "problem.class: WithoutApply has no `apply`; add apply(self, "),
        (tanks("WithoutModels"), "problem.class: WithoutModels has no `models`"),
        (tanks(colour="red"), "problem.args: Tanks does not take these"),
        (tanks(targets=3), "problem.class: Tanks failed: TypeError"),
        (tanks(supplies=[None]), "problem.class: coupling constraint 0"),
    ],
)
def test_bad_loop_is_refused_with_its_key(scenario, message):
    assert refusal(scenario).startswith(message)


def test_reference_can_be_turned_off():
    result = sim(tanks("WithoutHorizon", 2), {"record.reference": False})
    assert column(result, "cost") == pytest.approx(HALVING[:2], abs=1e-3)
    assert np.isnan(column(result, "central_cost")).all()
    assert result.summary["loop"]["no_central_because"] == "record.reference is off"


def test_plant_of_a_notebook_has_named_models_and_a_coupling_in_parts():
    class Pair:
        def __init__(self, graph):
            self.budget = cp.Parameter()
            self.shares = {name: cp.Variable() for name in graph}
            self.models = {
                name: cp.Problem(cp.Maximize(-((share - 5) ** 2)))
                for name, share in self.shares.items()
            }
            self.coupling = [{name: own <= self.budget for name, own in self.shares.items()}]

        def measure(self, period):
            self.budget.value = period + 1

        def apply(self, value):
            return value(self.shares["a"]), 0

    topology = {"kind": "edges", "edges": [["a", "b"]]}
    result = sim({"topology": topology, "problem": {"kind": "plant", "class": Pair}, "loop": 2})
    assert column(result, "cost") == pytest.approx([1, 2], abs=1e-3)
    assert column(result, "central_cost") == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_command_writes_a_folder_that_loads_reports_and_repeats_only_with_trust():
    def invoke(*words):
        return CliRunner().invoke(app, words, catch_exceptions=False)

    path = str(saved(Path(), tanks(loop=LIMITED, supplies=[2.125])))
    assert "or after 6 iterations" in invoke("check", path).output
    done = invoke("run", path, "--mode", "sim", "--out", "out")
    assert done.exit_code == 0
    assert "completed after 4 periods" in done.output
    loaded = saddlemesh.Result.load("out")
    assert "this stored scenario would run the code" in refusal("out")
    assert sim("out", trust=True).tables == loaded.tables
    assert loaded.to_pandas("periods")["period"].tolist() == [0, 1, 2, 3]
    assert "The loop completed 4 periods" in loaded._repr_html_()

    Path("out/report.html").unlink()
    assert invoke("report", "out").exit_code == 0
    page = Path("out/report.html").read_text("utf-8")
    measures = re.findall(r'alt="periods-(\w+)"', page)
    assert measures == ["cost", "violation", "iterations", "missed_deadlines"]
    assert "2.125" not in page


@pytest.mark.usefixtures("unrendered_figures")
def test_report_leaves_out_what_a_plant_raised():
    sim(tanks("Faulty", fault="raise"), out="out")
    page = Path("out/report.html").read_text("utf-8")
    assert "The plant failed after 2 of 4 periods" in page
    assert "gauge" not in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["homes", "platoon"])
def test_copy_of_a_bundled_loop_is_near_its_central_controller(name):
    assert CliRunner().invoke(app, ["init", name]).exit_code == 0
    loop = sim(f"{name}.yaml", {"loop.periods": 12}).summary["loop"]
    assert loop["periods"] == 12
    assert abs(loop["excess_cost"]) < 0.05
    assert loop["violation"] < 0.05


def test_homes_save_nothing_by_emptying_their_batteries():
    def first_hour(power_kw):
        homes = runpy.run_path(str(ROOT / "scenarios/bundled/homes.py"))["Homes"](1, range(2))
        homes.measure(0)
        cost, _ = homes.apply(lambda variable: np.full(variable.shape, power_kw))
        return cost

    assert first_hour(-3.0) > first_hour(0.0)
