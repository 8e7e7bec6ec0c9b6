"""A mesh that stays up, checked by CVXPY on the same models."""

import cvxpy as cp
import numpy as np
import psutil
import pytest

import saddlemesh
from saddlemesh.agents.node.messages import order_records
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from tests.meshes import PROTOCOLS, custom, until, wait_for_exit

METHODS = ["dapdb", "admm"]
DELAY = {"neighbor.delay": "2ms"}
GO_ON = {"recovery.on_loss": "continue", "recovery.evict_after": "100ms"}


class Tanks:
    """Tanks fill from one main, at a price that moves along the horizon."""

    def __init__(self, count=3, horizon=6):
        self.horizon = horizon
        self.price = cp.Parameter(horizon, name="price")
        self.limit = cp.Parameter(name="limit", value=2.0)
        self.starts = [cp.Parameter(name=f"start{i}", value=0.5 * i) for i in range(count)]
        self.widths = [cp.Parameter(name=f"width{i}", value=1.0) for i in range(count)]
        self.flows = [cp.Variable(horizon, name=f"flow{i}") for i in range(count)]
        self.models = []
        for start, flow in zip(self.starts, self.flows, strict=True):
            level = start + cp.cumsum(flow)
            cost = self.price @ flow + 0.2 * cp.sum_squares(flow)
            self.models.append(cp.Problem(cp.Minimize(cost), [level >= 0, level <= 4, flow <= 3]))
        self.coupling = self.main(range(count))
        self.move_to(0)

    def main(self, ids):
        return sum(self.widths[i] * self.flows[i] for i in ids) <= self.limit

    def move_to(self, period):
        self.price.value = np.cos(1.1 * (period + np.arange(self.horizon))) - 0.3

    def start(self, overrides=None, mode="sim", **options):
        problem = saddlemesh.from_cvxpy(self.models, [self.coupling], horizon=self.horizon)
        scenario = {"topology": {"kind": "ring", "nodes": len(self.models)}, "problem": problem}
        return saddlemesh.start(scenario, mode=mode, overrides=overrides, **options)

    def error_of(self, result, ids=None):
        """The distance from CVXPY's solution for those devices."""
        ids = ids or range(len(self.models))
        whole = sum((self.models[i] for i in ids), cp.Problem(cp.Minimize(0)))
        cp.Problem(whole.objective, [*whole.constraints, self.main(ids)]).solve(cp.CLARABEL)
        return max(np.abs(result.value(self.flows[i]) - self.flows[i].value).max() for i in ids)

    def violations(self, result):
        """The largest of the devices' own constraints, and that of the coupling."""
        for flow in self.flows:
            flow.value = result.value(flow)
        own = [np.max(rule.violation()) for model in self.models for rule in model.constraints]
        return max(own), np.max(self.coupling.violation())

    def loop(self, mesh, periods, **limits):
        """Yields each period's result, and then applies its first flows."""
        for period in range(periods):
            self.move_to(period)
            result = mesh.solve(shift=1, **limits)
            yield result
            for start, flow in zip(self.starts, self.flows, strict=True):
                start.value += np.nan_to_num(result.value(flow)[0])


# Solves to convergence


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_converged_answer_is_cvxpys_as_coefficients_come_and_go(method):
    tanks = Tanks()
    tanks.widths[1].value = 0.0
    with tanks.start({"algorithm": method}) as mesh:
        for period, widths in enumerate([(1, 0, 1), (1, 3, 1), (0, 3, 0), (1, 1, 1)]):
            tanks.move_to(period)
            for parameter, width in zip(tanks.widths, widths, strict=True):
                parameter.value = width
            result = mesh.solve(shift=period)
            assert (result.status, result.summary["period"]) == ("converged", period)
            assert tanks.error_of(result) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_periods_converge_in_which_nothing_binds_or_everything_is_zero(method):
    wish = cp.Parameter(3, value=[0.3, 0.1, 0.7])
    flows = [cp.Variable(3) for _ in range(2)]
    models = [cp.Problem(cp.Minimize(cp.sum_squares(x - wish)), [cp.cumsum(x) <= 9]) for x in flows]
    problem = saddlemesh.from_cvxpy(models, [sum(flows) <= 5])
    scenario = {"topology": {"kind": "line", "nodes": 2}, "problem": problem, "algorithm": method}
    with saddlemesh.start(scenario, mode="sim", overrides={"stop.iterations": 500}) as mesh:
        for factor in (1, 1.7, 0):
            wish.value *= factor
            result = mesh.solve()
            assert result.status == "converged"
            assert result.value(flows[0]) == pytest.approx(wish.value, abs=1e-5)


def test_period_converges_in_which_a_device_holds_only_a_zero():
    x = cp.Variable(2)
    limit = cp.Parameter(2, value=[0, 3])
    costs = [cp.sum_squares(x - 9), 0, 0]
    rules = [x[0] <= 1, x <= limit, x[0] <= 0.9]
    models = [cp.Problem(cp.Minimize(f), [rule]) for f, rule in zip(costs, rules, strict=True)]
    scenario = {"topology": {"kind": "line", "nodes": 3}, "problem": saddlemesh.from_cvxpy(models)}
    with saddlemesh.start(scenario, mode="sim", overrides={"stop.iterations": 500}) as mesh:
        result = mesh.solve()
    assert result.status == "converged"
    assert result.value(x) == pytest.approx([0, 3], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"iterations": 10}])
def test_infeasible_period_says_so_and_the_next_one_runs(limits):
    tanks = Tanks()
    with tanks.start({"algorithm": "admm"}) as mesh:
        tanks.limit.value = -5.0
        assert mesh.solve(**limits).status == "infeasible"
        tanks.limit.value = 2.0
        assert tanks.error_of(mesh.solve()) < 1e-4


def test_device_whose_own_constraints_conflict_is_named_without_a_central_solve():
    tanks = Tanks()
    with tanks.start({"record.reference": False}) as mesh:
        tanks.starts[2].value = -10.0  # no flow of up to 3 makes its level positive
        result = mesh.solve(iterations=5)
    assert result.status == "infeasible"
    assert "device 2" in result.summary["message"]
    assert [np.isfinite(result.value(flow)).all() for flow in tanks.flows] == [True, True, False]


# Answers that are cut short


@pytest.mark.parametrize("algorithm", ["dapdb", "admm", {"steps": "paper"}], ids=str)
def test_short_answer_meets_own_constraints_and_gives_its_violation(algorithm):
    tanks = Tanks()
    tanks.limit.value = 0.1
    with tanks.start({"algorithm": algorithm}) as mesh:
        result = mesh.solve(iterations=3)
    own, coupling = tanks.violations(result)
    assert (result.status, result.summary["iterations"]) == ("iteration_limit", 3)
    assert own < 1e-9
    assert coupling > 0.01
    assert result.summary["violation"] == pytest.approx(coupling)


def test_each_devices_copy_of_a_shared_variable_meets_its_own_cone():
    point = cp.Variable(2, name="point")
    centres = [cp.Parameter(2, value=[x, 0.0]) for x in (0.0, 1.9)]
    models = [cp.Problem(cp.Minimize(-point[1]), [cp.norm(point - own) <= 1]) for own in centres]
    scenario = {"topology": {"kind": "line", "nodes": 2}, "problem": saddlemesh.from_cvxpy(models)}
    with saddlemesh.start(scenario, mode="sim") as mesh:
        result = mesh.solve(iterations=2)
    copies = [result.value(point, device=id) for id in (0, 1)]
    distances = [np.linalg.norm(x - own.value) for x, own in zip(copies, centres, strict=True)]
    assert max(distances) < 1 + 1e-7
    assert result.value(point) == pytest.approx(np.mean(copies, axis=0))
    assert result.summary["violation"] > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_shift_brings_a_short_answer_nearer(method):
    def error(shift):
        tanks = Tanks(horizon=18)
        tanks.limit.value = 0.5  # it binds in the cheap hours, so their prices must move too
        tanks.widths[0].value = 3.0
        with tanks.start({"algorithm": method}) as mesh:
            first = mesh.solve()
            for start, flow in zip(tanks.starts, tanks.flows, strict=True):
                start.value += first.value(flow)[0]
            tanks.move_to(1)
            result = mesh.solve(shift=shift, iterations=4)
        tanks.error_of(result)
        return np.median([np.abs(result.value(flow) - flow.value) for flow in tanks.flows])

    assert error(shift=1) < error(shift=0) / 5


def test_short_answer_that_is_feasible_gets_a_central_solve_only_on_request():
    tanks = Tanks()
    tanks.limit.value = 50.0
    optimum = sum(model.solve(cp.CLARABEL) for model in tanks.models)
    for setting, expected in [("auto", None), (True, pytest.approx(optimum))]:
        with tanks.start({"record.reference": setting}) as mesh:
            assert mesh.solve(iterations=3).summary["optimum"] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "iterations", "solves"), [("dapdb", 5, 120), ("dapdb", 15, 40), ("admm", 2, 60)]
)
def test_short_solves_of_one_problem_approach_its_solution(method, iterations, solves):
    A = np.array([[1, 0.2], [0, 0.92]])
    B = np.array([[0.1], [0.5]])
    states = [cp.Variable((2, 7)) for _ in range(2)]
    inputs = [cp.Variable((1, 6)) for _ in range(2)]
    models = []
    for i, (x, u) in enumerate(zip(states, inputs, strict=True)):
        cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
        cost += i * cp.sum_squares(x[0] - states[0][0])
        rules = [x[:, 0] == [2 + i, 1], x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
        models.append(cp.Problem(cp.Minimize(cost), rules))
    coupling = [sum(inputs) >= -1.5]
    whole = models[0] + models[1]
    optimum = cp.Problem(whole.objective, whole.constraints + coupling).solve(cp.CLARABEL)
    scenario = {
        "topology": {"kind": "line", "nodes": 2},
        "problem": saddlemesh.from_cvxpy(models, coupling),
        "algorithm": method,
        "record": {"reference": False},
    }
    with saddlemesh.start(scenario, mode="sim") as mesh:
        *_, last = (mesh.solve(iterations=iterations).summary for _ in range(solves))
    assert last["violation"] < 0.02
    assert last["objective"] == pytest.approx(optimum, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_one_extreme_period_does_not_spoil_the_next(method):
    tanks = Tanks()
    with tanks.start({"algorithm": method, "stop.iterations": 600}) as mesh:
        tanks.limit.value = 1e12
        mesh.solve()
        tanks.limit.value = 2.0
        assert tanks.error_of(mesh.solve()) < 1e-4
        tanks.starts[2].value = -100.0
        assert mesh.solve(iterations=40).status == "infeasible"
        tanks.starts[2].value = 1.0
        *_, last = (mesh.solve(iterations=40) for _ in range(4))
        assert tanks.error_of(last) < 0.05


def test_limit_that_is_not_needed_ends_with_a_verdict():
    tanks = Tanks()
    with tanks.start({"algorithm": "admm"}) as mesh:
        result = mesh.solve(iterations=5000, deadline="1s")
    assert result.status == "converged"
    assert tanks.error_of(result) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_loop_has_one_digest_across_modes_losses_protocols_and_a_crash(method):
    def digests(mode, overrides):
        tanks = Tanks()
        with tanks.start({"algorithm": method, **overrides}, mode) as mesh:
            results = list(tanks.loop(mesh, 4, iterations=12))
        restarts = sum(result.summary["restarts"] for result in results)
        assert restarts == len(overrides.get("faults", ()))
        return [result.summary["iterates_sha256"] for result in results]

    harsh = {"neighbor.loss": "15%", "faults": [{"at_iteration": 18, "crash": 1, "for": "50ms"}]}
    expected = digests("sim", {})
    assert len(set(expected)) == 4
    assert digests("zmq", harsh) == expected
    for protocol in PROTOCOLS:
        assert digests("sim", {**harsh, **DELAY, "flood.protocol": protocol}) == expected


# Deadlines and faults


@pytest.mark.slow
@pytest.mark.parametrize("recovery", [{}, GO_ON], ids=["stop", "continue"])
def test_every_device_answers_on_time_while_one_is_cut_off_and_the_loop_recovers(recovery):
    tanks = Tanks(count=4)
    cut = {"faults": [{"at": "160ms", "partition": 2, "for": "240ms"}]}
    with tanks.start({"algorithm": "admm", **DELAY, **cut, **recovery}) as mesh:
        for period, result in enumerate(tanks.loop(mesh, 8, deadline="80ms")):
            summary = result.summary
            own, coupling = tanks.violations(result)
            assert summary["missed"] == []
            assert summary["emulated_seconds"] <= 0.08
            assert own < 1e-9
            assert summary["violation"] == pytest.approx(coupling, abs=1e-9)
            if period in (2, 3, 4):
                assert summary["iterations"] == 0 or summary["members"] == [0, 1, 3]
            if period == 7:
                assert tanks.error_of(result) < 0.02


def test_device_that_never_hears_anything_answers_on_time_with_its_own_optimum():
    tanks = Tanks()
    tanks.limit.value = 50.0
    overrides = {"faults": [{"at": 0, "partition": 0}], "compute": "7ms"}
    with tanks.start(overrides) as mesh:
        result = mesh.solve(deadline="30ms")
    tanks.models[0].solve(cp.CLARABEL)
    assert (result.status, result.summary["missed"]) == ("deadline", [])
    assert result.summary["emulated_seconds"] <= 0.03
    assert result.value(tanks.flows[0]) == pytest.approx(tanks.flows[0].value, abs=0.01)


def test_devices_that_hear_nothing_keep_near_their_shares_of_a_limit():
    tanks = Tanks()
    with tanks.start({"faults": [{"at": 0, "partition": 0}]}) as mesh:
        result = mesh.solve(deadline="30ms")
    for model in tanks.models:
        model.solve(cp.CLARABEL)
    if_ignored = np.max(tanks.coupling.violation())
    assert result.summary["iterations"] == 0
    assert tanks.violations(result)[1] < if_ignored / 10


@pytest.mark.slow
def test_crashed_device_misses_its_deadlines_and_then_catches_up():
    tanks = Tanks()
    crash = {"faults": [{"at": "100ms", "crash": 1, "for": "150ms"}]}
    with tanks.start({"algorithm": "admm", **DELAY, **crash}) as mesh:
        missed = []
        for result in tanks.loop(mesh, 6, deadline="80ms"):
            missed.append(result.summary["missed"])
            assert np.isnan(result.value(tanks.flows[1])).all() == bool(missed[-1])
            if len(missed) == 6:
                assert tanks.error_of(result) < 0.02
    assert missed == [[], [1], [1], [], [], []]


@pytest.mark.slow
def test_members_change_between_periods_and_reach_their_own_optimum():
    tanks = Tanks(count=4)
    faults = [{"at": "9s", "join": 3}, {"at": "19s", "crash": 0}]
    overrides = {"algorithm": "admm", "faults": faults, **DELAY, **GO_ON}
    with tanks.start(overrides, period="10s") as mesh:
        for period, members in enumerate([[0, 1, 2], [0, 1, 2, 3], [1, 2, 3]]):
            tanks.move_to(period)
            result = mesh.solve(shift=1)
            assert (result.status, result.summary["members"]) == ("converged", members)
            assert tanks.error_of(result, members) < 1e-4


def test_lost_device_ends_a_period_without_a_deadline_and_the_mesh_goes_on():
    tanks = Tanks()
    with tanks.start({"faults": [{"at": 0, "outage": [0, 1]}, {"at": 0, "crash": 2}]}) as mesh:
        lost = mesh.solve(iterations=5)
        later = mesh.solve(deadline="10ms")
    assert lost.status == "device_lost"
    assert "device 2" in lost.summary["message"]
    assert (later.status, later.summary["missed"]) == ("deadline", [2])


def test_result_has_the_costs_of_its_own_period():
    with Tanks().start({"algorithm": "admm", **DELAY}) as mesh:
        _, second, third = (mesh.solve(iterations=5).summary for _ in range(3))
    # Two rounds begin a period, and each of the six directions carries a packet in every round.
    for summary in (second, third):
        assert summary["rounds"] == 7
        assert summary["emulated_seconds"] == pytest.approx(7 * 0.002)
        assert summary["purposes"]["iteration"]["packets"] == 5 * 6


@pytest.mark.slow
def test_processes_answer_without_a_neighbour_and_end_with_the_block():
    tanks = Tanks()
    earlier = set(psutil.Process().children())
    with tanks.start({"faults": [{"at": 0, "partition": 0}]}, "zmq") as mesh:
        processes = set(psutil.Process().children()) - earlier

        def timely_result():  # a busy host can make any one period late
            result = mesh.solve(shift=1, deadline="200ms")
            return not result.summary["missed"] and result

        result = until(timely_result, "a period that no device misses")
    assert (result.status, result.summary["iterations"]) == ("deadline", 0)
    assert tanks.violations(result)[0] < 1e-9
    assert len(processes) >= 4
    wait_for_exit(processes)


# What a device is given


def test_order_of_a_device_does_not_depend_on_anothers_parameter(monkeypatch):
    sent = []
    give = "saddlemesh.orchestrator.runners.sim.SimulatedHost.give"
    monkeypatch.setattr(give, lambda host, order: sent.append(codec.dumps(order.own)))
    tanks = Tanks()
    with tanks.start() as mesh:
        mesh.solve(deadline="1ms")
        tanks.starts[1].value = 3.0
        tanks.widths[1].value = 2.0
        mesh.solve(deadline="1ms")
    assert [a == b for a, b in zip(sent[:3], sent[3:], strict=True)] == [True, False, True]


class Square:
    def value(self, x):
        return x @ x

    def gradient(self, x):
        return 2 * x


def test_no_order_can_bring_code_to_a_device():
    with pytest.raises(ValueError, match="damaged"):
        codec.loads(codec.dumps(Plugin("module:Name")), order_records())
    with pytest.raises(saddlemesh.InputError, match="class of your own"):
        saddlemesh.start(custom({"cost": {"class": Square}}, {}), mode="sim")


# Bad input


def test_bad_input_names_its_cause_and_takes_no_period():
    tanks = Tanks()
    calls = [
        ({"iterations": 0}, "iterations: 0 .* from 1 up"),
        ({"iterations": 2.5}, "iterations: 2.5"),
        ({"shift": -1}, "shift: -1"),
        ({"deadline": 0.08}, "deadline: .*unit"),
        ({"deadline": "0ms"}, "deadline: this leaves no time"),
        ({"deadline": "2s"}, "deadline: this is longer than the period"),
    ]
    with tanks.start(period="1s") as mesh:
        for arguments, message in calls:
            with pytest.raises(saddlemesh.InputError, match=message):
                mesh.solve(**arguments)
        for value, cause in [
            (None, "no value"),
            (np.full(6, np.nan), "NaN"),
            (np.ones(5), "shape"),
        ]:
            tanks.price.save_value(value)
            with pytest.raises(saddlemesh.InputError, match=f"price.*{cause}"):
                mesh.solve()
        tanks.move_to(0)
        assert mesh.solve(iterations=1).summary["period"] == 0
    with pytest.raises(saddlemesh.InputError, match="closed"):
        mesh.solve()


def test_shift_needs_a_horizon_and_a_problem_needs_no_parameters():
    scenario = {"topology": {"kind": "ring", "nodes": 3}, "problem": {"kind": "qp", "dimension": 4}}
    with saddlemesh.start(scenario, mode="sim") as mesh:
        with pytest.raises(saddlemesh.InputError, match=r"shift: .*horizon="):
            mesh.solve(shift=1)
        first = mesh.solve().summary
        second = mesh.solve().summary
    assert second["status"] == "converged"
    assert second["iterations"] < first["iterations"] / 2
