"""Each period's problem is the user's at the present values, on a placement that never changes."""

import copy
import gc
import tracemalloc
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import saddlemesh
from saddlemesh.agents.problem.placement.members import MemberPlacement
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.reference.solve import solve_centrally
from saddlemesh.scenarios import plan as planning
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.periods import PeriodPlanner
from tests.cvxpy_cases import least
from tests.period_cases import CASES, needs_recent_cvxpy, periodic_plan, planner_of

CONTINUES = {"recovery": {"on_loss": "continue"}}


def users_optimum(models, coupling):
    """The least cost, by CVXPY on the user's own objects. None if they are infeasible."""
    signs = [-1 if isinstance(model.objective, cp.Maximize) else 1 for model in models]
    cost = sum(sign * model.objective.expr for sign, model in zip(signs, models, strict=True))
    constraints = [own for model in models for own in model.constraints]
    for own in coupling:
        constraints.append(sum(part.expr for part in own) == 0 if isinstance(own, list) else own)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, ignore_dpp=True)
    return None if problem.status == "infeasible" else problem.value


def devices_optimum(period):
    """That of the devices' own problems, before they are padded for relaying."""
    instance = period.plan.instance
    assert [own.problem for own in period.problems] == instance.problems
    reference = solve_centrally(replace(instance.stated, make_summed=None, readout=None))
    assert reference.optimum is not None or reference.verdict == "infeasible", reference.note
    return reference.optimum


def periods_of(case, planner):
    for changes in [[], *case.changes]:
        for parameter, value in changes:
            with warnings.catch_warnings(action="ignore"):  # of a dense value for a sparse one
                parameter.value = np.array(value, float)
        yield planner.current()


def shared_keys(period):
    """For each device, the keys of its shared entries and of its coupling rows."""
    return [
        (
            own.variable_keys[own.variable_keys >= 0].tolist(),
            own.row_keys[own.row_keys >= 0].tolist(),
        )
        for own in period.problems
    ]


@pytest.mark.slow
@needs_recent_cvxpy
@pytest.mark.parametrize("name", CASES)
def test_devices_get_the_users_problem_in_every_period(name):
    case = CASES[name]()
    periods = []
    optima = []
    for period in periods_of(case, planner_of(case.models, case.coupling, horizon=2)):
        periods.append(period)
        optima.append(users_optimum(case.models, case.coupling))
    assert len(set(optima)) > 1

    for period, optimum in zip(periods, optima, strict=True):
        assert devices_optimum(period) == pytest.approx(optimum, abs=1e-5)
        assert shared_keys(period) == shared_keys(periods[0])
        for own in period.problems:
            assert np.unique(own.variable_keys).size == own.problem.start.size
            assert np.unique(own.row_keys).size == own.problem.row_count
            assert (own.variable_keys >= 0).sum() == own.problem.shared
    earlier = periods[-2].plan.instance
    assert solve_centrally(earlier).optimum == pytest.approx(optima[-2], abs=1e-5)


@needs_recent_cvxpy
@pytest.mark.parametrize(
    "name",
    ["switch_in_a_coupling_row", "shared_entry_in_a_coupling_row", "parts_with_own_constants"],
)
def test_devices_work_out_the_same_placement_in_every_period(name):
    case = CASES[name]()
    plan = periodic_plan(case.models, case.coupling, horizon=2, **CONTINUES)
    neighbors = plan.layout.neighbors
    for period in periods_of(case, PeriodPlanner(plan)):
        for id, own in enumerate(period.problems):
            placement = MemberPlacement(own.sharing, (0, 1, 2), neighbors)
            assert np.array_equal(placement.row_numbers(id), plan.instance.coupling_rows[id])
            worked_out = placement.problem(id, own.stated)
            x = np.random.default_rng(0).random(own.problem.start.size)
            assert worked_out.g(x) == pytest.approx(own.problem.g(x))
            assert worked_out.cost.value(x) == pytest.approx(own.problem.cost.value(x))
            used_keys = own.sharing.entry_keys[own.stated.used]
            assert np.isin(used_keys, own.variable_keys).all()
            row_keys = own.sharing.row_keys[placement.row_numbers(id)]
            assert np.array_equal(row_keys, own.row_keys[own.row_keys >= 0])


def homes(count=3, steps=4):
    """Their models, their parts of one limit, and their loads."""
    loads = [cp.Parameter(steps, name=f"load{k}", value=np.ones(steps)) for k in range(count)]
    rates = [cp.Variable(steps) for _ in loads]
    pairs = list(zip(loads, rates, strict=True))
    models = [least(cp.sum_squares(rate + load), cp.cumsum(rate) >= -1) for load, rate in pairs]
    return models, [[rate + load <= 2 for load, rate in pairs]], loads


def test_new_value_reaches_only_the_device_that_has_it():
    models, coupling, loads = homes()
    planner = planner_of(models, coupling, **CONTINUES)
    before = list(map(codec.dumps, planner.current().problems))
    loads[1].value[2] = 1.5
    after = list(map(codec.dumps, planner.current().problems))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False, True]


def test_period_does_not_depend_on_what_was_kept_from_earlier_ones():
    case = CASES["matrices"]()
    for period in periods_of(case, planner_of(case.models)):
        assert codec.dumps(period.problems) == codec.dumps(
            planner_of(case.models).current().problems
        )


def test_check_of_an_answer_keeps_its_periods_values():
    x = cp.Variable(name="x")
    target = cp.Parameter(value=1.0)
    planner = planner_of([least(cp.square(x - target)), least(0)])
    target.value = 5.0
    originals = planner.current().plan.instance.readout.models.originals
    target.value = 9.0
    planner.current()
    assert originals.measure({"x": np.array(2.0)}, [0, 1]) == (9, 0)
    assert x.value is None
    assert target.value == 9


def test_copies_of_a_scenario_read_the_users_own_parameters():
    x = cp.Variable()
    target = cp.Parameter(value=1.0)
    problem = saddlemesh.from_cvxpy([least(cp.square(x - target)), least(cp.square(x))], horizon=3)
    keys = {"topology": {"kind": "line", "nodes": 2}, "problem": copy.deepcopy(problem)}
    scenario = saddlemesh.Scenario(**keys).replace({"seed": 2})
    plan = open_scenario(scenario).for_periods().overriding({"algorithm": "admm"}).plan
    assert plan.config.periodic
    assert not open_scenario(scenario).plan.config.periodic
    planner = PeriodPlanner(plan)
    target.value = 4.0
    assert planner.horizon == 3
    assert devices_optimum(planner.current()) == pytest.approx(8)


def test_problem_without_live_models_is_the_same_in_every_period(tmp_path):
    models, coupling, loads = homes()
    problem = saddlemesh.from_cvxpy(models, coupling, horizon=4)
    scenario = saddlemesh.Scenario(topology={"kind": "line", "nodes": 3}, problem=problem)
    scenario.save(tmp_path / "homes.yaml")
    loads[0].value = np.zeros(4)
    for source in (tmp_path / "homes.yaml", "quickstart"):
        plan = open_scenario(source).for_periods().plan
        for own, bundle in zip(PeriodPlanner(plan).current().problems, plan.devices, strict=True):
            assert own.problem is bundle.problem
            assert np.unique(own.variable_keys).size == own.problem.start.size
            assert np.unique(own.row_keys).size == own.problem.row_count


def set_in_place(parameter, number):
    parameter.value[0] = number


@needs_recent_cvxpy
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda own: own.save_value(None), "has no value"),
        (lambda own: set_in_place(own, np.nan), "has NaN"),
        (lambda own: own.save_value(np.ones(3)), r"has a value of shape \(3,\)"),
        (lambda own: own.save_value("cheap"), "cannot be read"),
        (lambda own: set_in_place(own, -1.0), "has a value that CVXPY refuses.*nonnegative"),
        (lambda own: set_in_place(own, np.inf), "has an infinity"),
    ],
)
def test_bad_value_is_refused_by_name_and_the_next_period_is_planned(spoil, fault):
    x = cp.Variable(2)
    cap = cp.Parameter(2, name="cap", value=np.full(2, np.inf))
    weight = cp.Parameter(2, name="weight", nonneg=True, value=np.ones(2))
    models = [least(cp.sum_squares(x - 2)), least(weight @ cp.square(x), x <= cap)]
    planner = planner_of(models)
    spoil(weight)
    for _ in range(2):
        with pytest.raises(InputError, match=f"model of device 1: the parameter weight {fault}"):
            planner.current()
    weight.value = np.full(2, 3.0)
    assert devices_optimum(planner.current()) == pytest.approx(6)


@needs_recent_cvxpy
def test_limit_that_cannot_hold_and_a_failing_callback_are_refused_by_name():
    x = cp.Variable()
    y = cp.Variable()
    limits = [1.0]
    limit = cp.CallbackParam(lambda: limits[0], name="limit")
    planner = planner_of([least(cp.square(x)), least(cp.square(y))], [x + y <= limit])
    limits[0] = -np.inf
    with pytest.raises(InputError, match="coupling constraint 0: the parameter limit has an inf"):
        planner.current()
    limits.clear()
    with pytest.raises(InputError, match=r"the parameter limit cannot be read.*IndexError"):
        planner.current()


@pytest.mark.parametrize(
    "place", ["cost", "constraint", pytest.param("indicator", marks=needs_recent_cvxpy), "coupling"]
)
def test_product_of_parameters_is_refused_only_for_periods(place):
    x = cp.Variable(name="x")
    product = cp.Parameter(name="a", value=1.0) * cp.Parameter(name="b", value=2.0)
    second = {
        "cost": least(cp.abs(x) + product * x),
        "constraint": least(0, x >= product),
        "indicator": least(cp.transforms.indicator([x >= product])),
    }
    models = [least(cp.square(x)), second.get(place, least(0))]
    problem = saddlemesh.from_cvxpy(models, [x >= product] if place == "coupling" else [])
    draft = open_scenario(
        saddlemesh.Scenario(topology={"kind": "line", "nodes": 2}, problem=problem)
    )
    where = "coupling constraint 0" if place == "coupling" else "the model of device 1"
    with pytest.raises(InputError, match=f"{where}: `a . b` is not DPP"):
        draft.for_periods().plan  # noqa: B018


def test_parameter_that_cvxpy_would_read_only_once_is_refused():
    x = cp.Variable(3)
    weights = cp.Parameter((3, 3), PSD=True, value=np.eye(3))
    power = cp.Parameter(value=0.3)
    for model in (least(cp.exp(cp.quad_form(x, weights))), least(0, cp.PowCone3D(*x, power))):
        with pytest.raises(InputError, match=r"device 1: `(QuadForm|Pow3D).* is not DPP"):
            periodic_plan([least(cp.sum_squares(x)), model])


def test_relay_has_the_same_private_variables_on_every_graph(tmp_path):
    x = cp.Variable()
    y = cp.Variable()
    problem = saddlemesh.from_cvxpy([least(x**2), least(0), least(y**2)], [x + y >= 1])
    live = saddlemesh.Scenario(topology={"kind": "line", "nodes": 3}, problem=problem, **CONTINUES)
    live.save(tmp_path / "stored.yaml")
    for source in (live, tmp_path / "stored.yaml"):
        relay = PeriodPlanner(open_scenario(source).for_periods().plan).current().problems[1]
        assert (relay.variable_keys < 0).sum() == relay.stated.problem.start.size == 1


def test_parameter_among_a_rows_variables_needs_an_owner_even_while_it_is_zero():
    x = cp.Variable()
    y = cp.Variable()
    models = [least(cp.square(x)), least(cp.square(y))]
    with pytest.raises(InputError, match="has a constant among its variables"):
        periodic_plan(models, [x + cp.Parameter(value=0.0) + y <= 1], **CONTINUES)


@pytest.mark.parametrize("horizon", [0, -1, 2.0, True, "24", 10**6])
def test_bad_horizon_is_refused(horizon):
    with pytest.raises(InputError, match="give the number of steps"):
        saddlemesh.from_cvxpy([least(0)], horizon=horizon)


def test_metric_and_frame_limits_hold_for_terms_that_are_zero_at_first():
    x = cp.Variable(2100)
    row = cp.Parameter(2100, value=np.zeros(2100))
    floor = cp.Parameter(value=0.0)
    models = [least(cp.sum_squares(x), row @ x <= 1, x >= floor, x <= 1), least(0)]
    plan = periodic_plan(models)
    row.value = np.ones(2100)
    floor.value = 2.0  # the bounds become rows
    problem = saddlemesh.from_cvxpy(models)
    later = open_scenario({"topology": {"kind": "line", "nodes": 2}, "problem": problem}).plan
    assert plan.devices[0].method.metric == later.devices[0].method.metric == "diagonal"
    assert plan.devices[0].method.exact_fit == later.devices[0].method.exact_fit
    assert plan.config.frame_bytes >= later.config.frame_bytes
    assert plan.config.report_bytes >= later.config.report_bytes


def test_origin_follows_the_values_and_is_not_sought_while_they_stay_small(monkeypatch):
    places = [cp.Parameter(value=10.0), cp.Parameter(value=0.0)]
    front = cp.Variable()
    back = cp.Variable()
    models = [
        least(cp.square(front - places[0]), front >= places[0] - 3),
        least(cp.square(back - places[1]), front - back >= 12),
    ]
    planner = planner_of(models)
    searches = []
    search = planning.with_far_origin
    monkeypatch.setattr(
        planning, "with_far_origin", lambda own: searches.append(own) or search(own)
    )

    def first_device_at(front_m, gap_m=10.0):
        places[0].value = front_m
        places[1].value = front_m - gap_m
        return planner.current().problems[0]

    assert not any(first_device_at(front_m).from_start for front_m in (20, 25, 30, 22))
    assert len(searches) == 1
    assert not first_device_at(1e5, gap_m=4e4).from_start
    for front_m in (1e5, 1.2e5, 5e3):
        own = first_device_at(front_m)
        assert own.from_start
        assert own.problem.start[0] == pytest.approx(front_m, abs=20)
    assert not first_device_at(20).from_start


@pytest.mark.slow
def test_memory_does_not_grow_with_the_periods():
    x = cp.Variable(40)
    data = cp.Parameter((40, 40), value=np.eye(40))
    planner = planner_of([least(cp.sum_squares(data @ x - 1)), least(0)])
    rng = np.random.default_rng(0)

    def bytes_after(periods):
        for _ in range(periods):
            data.value = np.eye(40) + 0.01 * rng.random((40, 40))
            planner.current()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early_bytes = bytes_after(5)
        assert bytes_after(20) - early_bytes < 20 * data.value.nbytes / 2
    finally:
        tracemalloc.stop()
