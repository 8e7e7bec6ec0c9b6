"""Small files with two readings. Each is refused, and its key then leads to the right result."""

import numpy as np
import pytest

from tests.files import write
from tests.meshes import custom, refusal, sim


def learning(kind, content, **keys):
    problem = {"kind": kind, "data": {"path": write(content), "label": "y", **keys}}
    return {"topology": {"kind": "line", "nodes": 2}, "algorithm": "admm", "problem": problem}


def on_map(content, **keys):
    return {"topology": {"path": write(content), **keys}, "problem": {"kind": "qp", "dimension": 4}}


def test_columns_that_pandas_numbered():
    A = {"path": write("0,1\n0.1,0.2\n0.3,0.1\n0.2,0.4\n0.5,0.1\n", "A.csv")}
    b = {"path": write("0\n0.8\n0.9\n1.6\n1.3\n", "b.csv")}
    cost = {"kind": "least_squares", "A": A, "b": b}
    for array in (A, b):
        assert "set header: true" in refusal(custom({"cost": cost}, {"cost": cost}))
        array["header"] = True
    np.testing.assert_allclose(sim(custom({"cost": cost}, {"cost": cost})).solution, [2, 3], 1e-3)


def test_thousands_between_semicolons():
    text = "x;y\n500;1\n1,000;2\n1,500;3\n2,000;4\n2,500;5\n3,000;6\n"
    assert "set decimal: point" in refusal(learning("lasso", text))
    slope, _ = sim(learning("lasso", text, decimal="point")).solution
    assert slope == pytest.approx(0.002, rel=0.01)


def test_subtotal_among_the_rows():
    text = "n,x,y\na,1,3\nb,2,5\nc,3,7\nSubtotal,6,15\nd,4,9\ne,6,13\nf,5,11\ng,8,17\n"
    assert "row 5, column n: this row is the sum" in refusal(learning("lasso", text, ignore=["n"]))


def test_id_does_not_give_away_the_label_of_sorted_rows():
    noise = np.random.default_rng(0).normal(size=200)
    text = "id,noise,y\n" + "".join(f"{k + 1},{v:.3f},{k > 99}\n" for k, v in enumerate(noise))
    result = sim(learning("logistic", text, holdout="25%", standardize=True))
    assert result.solution.size == 2
    assert result.summary["score"]["mesh"] < 0.8


def test_degrees_named_x_and_y():
    text = "name,x,y\n" + "".join(f"s{k},13.4051,52.5{2 + k}01\n" for k in range(4))
    scenario = on_map(text, kind="positions", range="1.5km")
    assert "set columns: {latitude: y, longitude: x}" in refusal(scenario)
    overrides = {"topology.columns": {"latitude": "y", "longitude": "x"}, "stop.iterations": 1}
    assert sim(scenario, overrides).summary["links"] == 3


def test_percentages_below_1():
    text = "source,target,loss_percent\na,b,0.5\nb,c,0.4\nc,a,0.6\n"
    scenario = on_map(text, kind="file", loss="loss_percent")
    assert "as in {attribute: loss_percent, full: 100}" in refusal(scenario)
    overrides = {"topology.loss": {"attribute": "loss_percent", "full": 100}}
    packets = sim(scenario, overrides).summary["channels"]["neighbor"]
    assert packets["lost"] < 0.05 * packets["sent"]
