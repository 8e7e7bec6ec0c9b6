"""The keys of a scenario: their JSON schema, by an independent validator, and their refusals."""

import jsonschema
import pytest

from saddlemesh.scenarios.loading.catalog import bundled
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.schema.settings import json_schema
from tests.meshes import CASES, custom, refusal, small


def test_json_schema_accepts_the_scenarios_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in (*bundled("scenario").values(), CASES / "cone-mixed.yaml"):
        validator.validate(Document.read(path).data)
    assert validator.is_valid(small(compute="1ms", algorithm="dapd"))
    assert not validator.is_valid(small(neighbor={"delay": 3}))
    assert not validator.is_valid(small(neighbour={}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"neighbor": {"deadline": "5ms"}}, "neighbor.deadline: this needs delivery: predict"),
        (
            {"neighbor": {"delivery": "predict", "delay": "5ms", "deadline": "5ms"}},
            "neighbor.deadline: a link's delay is at least this long",
        ),
        ({"algorithm": "python"}, "algorithm.class: missing; name your algorithm"),
        ({"algorithm": {"tau": 1, "kappa": 2}}, "tau and kappa both set the first step"),
        ({"algorithm": {"kappa": 2}}, "algorithm.kappa: this needs steps: paper"),
        (
            {"algorithm": {"metric": "none", "c_beta": 0}},
            "c_beta: a nonlinear constraint needs more than 0",
        ),
        ({"faults": [{"crash": 1}]}, "faults.0: say when"),
        ({"faults": [{"at": "1s"}]}, "faults.0: say what"),
        ({"faults": [{"at": "1s", "slow": 1}]}, "slow and compute go together"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(keys, message):
    assert message in refusal(small(**keys))


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        ("dapd", "has no τ̂: a device with a linear cost and no constraint sets no scale; give tau"),
        ("pg_extra", "cannot find its step: a linear cost sets no scale; give tau"),
    ],
)
def test_fixed_step_cannot_be_derived_from_a_linear_cost(algorithm, message):
    device = {"cost": {"kind": "quadratic", "q": [1, 1]}, "box": [0, 1]}
    assert message in refusal(custom(device, device, algorithm=algorithm))
