"""Bad models are refused with the device, the expression and the fix."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import saddlemesh
from tests.cvxpy_cases import least
from tests.meshes import refusal, sim

x = cp.Variable(2, name="x")
GOOD = least(cp.sum_squares(x))


def error_of(models, coupling=None):
    with pytest.raises(saddlemesh.InputError) as caught:
        saddlemesh.from_cvxpy(models, coupling=coupling)
    return str(caught.value)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (least(cp.sum(x) + x[0] * x[1]), "`x[0] * x[1]` is not DCP"),
        (least(cp.sum(cp.log(x))), "is not DCP, since its expression is concave"),
        (least(0, cp.norm(x) >= 1), "its sides are constant and convex"),
        (least(cp.Variable(integer=True, name="n")), "the variable n is integer"),
        (least(cp.sum(cp.Variable(2, boolean=[(0,)], name="b"))), "the variable b is boolean"),
        (least(cp.abs(cp.Variable(complex=True, name="z"))), "the variable z is complex"),
        (least(0, cp.constraints.FiniteSet(x, [1, 2])), "is not convex"),
        (least(cp.Parameter(name="p") * x[0]), "the parameter p has no value"),
        (least(cp.Variable(name="x")), "two different variables are named x"),
        (least(x @ np.array([1, np.nan])), "nan]` has NaN in its data"),
        (least(cp.sum_squares(x / cp.Parameter(name="p", value=0))), "divides by zero"),
        (least(cp.transforms.indicator([cp.norm(x) >= 1])), "its sides are constant and convex"),
        (least(0, x >= np.inf), "NaN or infinity"),
        (cp.Minimize(x[0]), "is of type Minimize; give a cp.Problem"),
    ],
)
def test_bad_model_is_named(model, words):
    message = error_of({"well": GOOD, "tank": model})
    assert "the model of device tank" in message
    assert words in message.replace(" @ ", " * ")


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (cp.norm1(x) <= 1, "`norm1(x) <= 1.0` is not a real affine"),
        (cp.SOC(x[0], x), "give each device's term a variable t"),
        (x[0] + cp.Variable(name="stray") <= 1, "the variable stray of"),
        (x[0] <= cp.Parameter(name="cap"), "the parameter cap has no value"),
        (x[0] >= np.inf, "cannot hold; give a finite limit"),
        (x[0], "is of type index; give a CVXPY constraint"),
    ],
)
def test_bad_coupling_is_named(constraint, words):
    message = error_of([GOOD], [x[1] >= 0, constraint])
    assert message.startswith("coupling constraint 1")
    assert words in message


def test_models_must_be_a_list_or_a_dict():
    assert "give a list or a dict" in error_of(GOOD)
    assert "there are no models" in error_of([])


def test_models_must_match_the_devices():
    def on_path(models):
        return {
            "topology": nx.path_graph(["well", "tank"]),
            "problem": saddlemesh.from_cvxpy(models),
        }

    assert "the models number 3, but the topology has 2 devices" in refusal(on_path([GOOD] * 3))
    assert "there is none for tank" in refusal(on_path({"well": GOOD}))
    assert "did you mean tank?" in refusal(on_path({"well": GOOD, "tanks": GOOD}))


def test_value_of_anything_but_a_variable_of_the_run_is_refused():
    result = sim(
        {"topology": {"kind": "line", "nodes": 1}, "problem": saddlemesh.from_cvxpy([GOOD])}
    )
    assert result.value("x").shape == (2,)
    for wrong, words in [
        (cp.Variable(2, name="y"), "no variable y; use x"),
        (cp.Variable(3, name="x"), "has the shape"),
        (2 * x, "is no variable"),
    ]:
        with pytest.raises(saddlemesh.InputError, match=words):
            result.value(wrong)
