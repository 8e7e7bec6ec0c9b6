"""D-APDB in a learned metric, against CVXPY and closed forms."""

import shutil

import numpy as np
import pytest
from scipy import sparse

import saddlemesh
from benchmarks.verdict_problems import faulty_problem, feasible_problem, in_other_units
from tests.meshes import CASES, PROTOCOLS, ROOT, custom, digest, pull, refusal, sim, small, sweep

UNITS = np.array([1e3, 1.0, 1e-2, 30.0])
PROX_TERMS = {
    "box": {"box": [-0.2 * UNITS, 0.3 * UNITS]},
    "l1": {"l1": 4 / UNITS},
    "elastic net": {"elastic_net": {"l1": 0.5, "l2": 0.01}},
    "group lasso": {"group_lasso": {"groups": [[0, 3], [1, 2]], "weight": [0.01, 2]}},
    "ball": {"ball": {"radius": 20, "center": [100, 0, 0, 0]}},
    "simplex": {"simplex": 50},
}

metrics = pytest.mark.parametrize("metric", ["matrix", "diagonal"])


def regression(device):
    """Least squares whose solution has entries of very different sizes."""
    rng = np.random.default_rng(device)
    A = rng.standard_normal((6, 4))
    b = A @ [1, -1, 0, 0.5] + 0.1 * rng.standard_normal(6)
    return {"cost": {"kind": "least_squares", "A": A / UNITS, "b": b}}


def user_class(name, **args):
    """The scenario keys for a class of `tests/own_parts.py`."""
    shutil.copy(ROOT / "tests" / "own_parts.py", "parts.py")
    return {"class": f"parts:{name}", "args": args}


def solved(scenario, metric):
    result = sim(scenario, {"algorithm.metric": metric})
    assert (result.status, result.summary["metric"]) == ("converged", metric)
    return result


@metrics
@pytest.mark.parametrize("term", PROX_TERMS)
def test_every_prox_term_is_solved_in_mixed_units(term, metric):
    scenario = custom(regression(0), regression(1) | PROX_TERMS[term], regression(2), dimension=4)
    assert solved(scenario, metric).summary["suboptimality"] < 1e-5


@pytest.mark.slow
@metrics
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("cone-*.yaml")))
def test_every_cone_is_solved(name, metric):
    assert solved(CASES / f"{name}.yaml", metric).summary["error"] < 1e-5


@metrics
@pytest.mark.parametrize("iterations", [7, 10_000])
def test_solution_keeps_every_devices_box(metric, iterations):
    low, high = PROX_TERMS["box"]["box"]
    devices = regression(0) | {"box": [low, np.inf]}, regression(1) | {"box": [-np.inf, high]}
    scenario = custom(*devices, regression(2), dimension=4, stop={"iterations": iterations})
    result = sim(scenario, {"algorithm.metric": metric})
    assert result.status == ("iteration_limit" if iterations == 7 else "converged")
    for x in (*result.x, result.solution):
        assert (low <= x).all()
        assert (x <= high).all()


@metrics
def test_zeros_of_a_lasso_are_exact_on_every_device(metric):
    target = np.array([3, 0.2, -0.4, -2])
    device = {"cost": pull(*target * UNITS, weight=UNITS**-2)}
    result = solved(custom(device, device | {"l1": 3 / UNITS}, device, dimension=4), metric)
    np.testing.assert_allclose(result.solution / UNITS, [2, 0, 0, -1], rtol=1e-4, atol=0)
    assert not result.x[:, 1:3].any()


@pytest.mark.parametrize("condition", [1e2, 1e3])
def test_nearly_dependent_rows_on_different_devices_are_solved(condition):
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((3, 3)))
    A = left * [1, 0.5, 1 / condition] @ right
    solution = np.array([2.0, -1.0, 3.0])
    rows = [{"kind": "equality", "A": row, "b": row @ solution} for row in A]
    devices = [{"cost": pull(0, 0, 0), "constraints": [row]} for row in rows]
    result = solved(custom(*devices, dimension=3), "matrix")
    np.testing.assert_allclose(result.solution, solution, rtol=1e-4)


@metrics
def test_users_cost_is_scaled_by_sampling(metric):
    devices = [{"cost": user_class("Hidden", target=k * UNITS, units=UNITS)} for k in (1, 2, 6)]
    result = solved(custom(*devices, dimension=4), metric)
    np.testing.assert_allclose(result.solution, 3 * UNITS, rtol=1e-4)
    assert result.summary["iterations"] < 1000


@metrics
def test_users_constraint_and_prox_take_multipliers(metric):
    devices = (
        {"cost": pull(30, 30, weight=1e4)},
        {"constraints": [user_class("InsideCircle")]},
        {"prox": user_class("SecondIsZero")},
    )
    np.testing.assert_allclose(solved(custom(*devices), metric).solution, [1, 0], atol=1e-4)


@pytest.mark.parametrize("metric", ["auto", "matrix"])
def test_users_cost_is_never_called_outside_its_box(metric):
    targets = np.array([[1e-2, 400], [1e-4, 100]])
    devices = [{"cost": user_class("Entropy", target=row), "box": [1e-6, 1e4]} for row in targets]
    result = sim(custom(*devices), {"problem.start": [1, 1], "algorithm.metric": metric})
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, [1e-3, 200], rtol=1e-3)


@metrics
def test_many_private_variables_stay_sparse(metric):
    rng = np.random.default_rng(0)
    rows = 700

    def device():
        """Each private variable is the positive part of one residual."""
        A = sparse.hstack((rng.standard_normal((rows, 2)) * [1, 100], -sparse.eye_array(rows)))
        cost = {"kind": "quadratic", "Q": np.r_[0, 0, np.ones(rows)]}
        limit = {"kind": "linear", "A": A.tocsr(), "b": rng.standard_normal(rows)}
        return {"private": rows, "cost": cost, "constraints": [limit]}

    assert solved(custom(device(), device()), metric).summary["suboptimality"] < 1e-5


def test_auto_takes_the_matrix_where_it_fits():
    def chosen(dimension, **algorithm):
        devices = [{"cost": pull(*np.ones(dimension))}] * 2
        keys = {"stop": {"iterations": 1}, "record": {"reference": False}, "algorithm": algorithm}
        return sim(custom(*devices, dimension=dimension, **keys)).summary["metric"]

    assert chosen(300) == "matrix"
    assert chosen(301) == "diagonal"
    assert chosen(301, metric="matrix") == "matrix"
    assert chosen(2, steps="paper") == "none"
    assert chosen(2, name="nids") is None


def test_matrix_that_cannot_fit_or_cannot_be_used_is_refused():
    wide = custom({}, {}, dimension=100_000, algorithm={"metric": "matrix"})
    assert "metric: diagonal" in refusal(wide)
    assert "steps: auto" in refusal(small(algorithm={"steps": "paper", "metric": "matrix"}))


@pytest.mark.parametrize(
    "keys", [{"tau": 1e-3}, {"tau": 50}, {"zeta": 100}, {"c_alpha": 0.3, "rho": 0.5}], ids=str
)
def test_given_steps_and_constants_still_converge(keys):
    summary = sim(small(algorithm=keys, stop={}, record={})).summary
    assert summary["status"] == "converged"
    assert summary["error"] < 1e-5


def test_matrices_count_as_traffic():
    def traffic(metric):
        keys = {"problem.dimension": 20, "algorithm.metric": metric}
        summary = sim(small(), keys).summary
        return summary["rounds"], summary["channels"]["neighbor"]["bytes"]

    # 60 iterations have 3 restarts, and at each the owners of 4 links send a triangle.
    triangles = 3 * 4 * 8 * (20 * 21 // 2 - 20)
    assert traffic("matrix")[1] > traffic("diagonal")[1] + triangles
    assert traffic("diagonal")[0] > traffic("none")[0]


@pytest.mark.slow
@metrics
def test_metric_stops_changing_at_round_off(metric):
    scenario = small(iterations=6000, record={"every": 100})
    result = sim(scenario, {"algorithm.metric": metric, "flood.protocol": "speculative"})
    assert result.summary["iterations"] == 6000
    assert result.metrics["error"][-20:].max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "status"),
    [
        (in_other_units(feasible_problem(3), 3)[0], "converged"),
        (faulty_problem(6)[0], "infeasible"),
    ],
    ids=["feasible", "infeasible"],
)
@metrics
def test_verdict_and_iterates_survive_loss_and_crashes(scenario, status, metric):
    scenario = scenario | {"algorithm": {"metric": metric}, "record": {"reference": False}}
    without_faults = sim(scenario)
    last = without_faults.summary["iterations"] - 1
    keys = {
        "neighbor": {"delay": "1ms", "loss": "5%"},
        "recovery.checkpoint_every": 7,
        "faults": [
            {"at_iteration": k, "crash": [k % 3], "for": "1s"} for k in (1, 16, last // 2, last)
        ],
    }
    assert without_faults.status == status
    half = PROTOCOLS[::2] if metric == "matrix" else PROTOCOLS[1::2]
    for protocol in sweep(PROTOCOLS, usual=half):
        with_faults = sim(scenario, keys | {"flood.protocol": protocol})
        assert with_faults.summary["restarts"] == 4, protocol
        for key in ("status", "iterations", "iterates_sha256"):
            assert with_faults.summary[key] == without_faults.summary[key], protocol


@pytest.mark.slow
@metrics
def test_real_processes_reach_the_verdict_at_the_same_bits(metric):
    scenario = small(stop={}, algorithm={"metric": metric}, flood={"protocol": "speculative"})
    assert digest(saddlemesh.run(scenario)) == digest(sim(scenario))


@metrics
def test_prediction_converges_through_crashes(metric):
    scenario = in_other_units(feasible_problem(3), 3)[0] | {
        "algorithm": {"metric": metric},
        "neighbor": {"delivery": "predict", "delay": "3ms", "loss": "30%"},
        "flood": {"protocol": "broadcast"},
        "recovery": {"checkpoint_every": 25},
        "faults": [{"at_iteration": k, "crash": [k % 3], "for": "1s"} for k in (20, 70, 120)],
    }
    summary = sim(scenario).summary
    assert (summary["status"], summary["restarts"]) == ("converged", 3)
    assert summary["suboptimality"] < 1e-4


@pytest.mark.parametrize("mode", ["sim", "zmq"])
@pytest.mark.parametrize("protocol", ["broadcast", "speculative"])
def test_each_neighbour_gets_its_own_payload(mode, protocol):
    scenario = custom(
        {}, {}, {}, algorithm=user_class("Uneven"), stop={"tolerance": 0, "iterations": 2}
    )
    keys = {"neighbor.loss": "20%", "flood.protocol": protocol}
    result = saddlemesh.run(scenario, mode=mode, overrides=keys)
    assert result.x.tolist() == [[0, 0], [2, 2], [4, 2]]
