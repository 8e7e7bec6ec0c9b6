"""The JSON schema of a scenario, checked by an independent validator."""

import jsonschema

from saddlemesh.scenarios.loading.catalog import bundled
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.schema.settings import json_schema
from tests.meshes import CASES, small


def test_json_schema_accepts_the_scenarios_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in (*bundled("scenario").values(), CASES / "cone-mixed.yaml"):
        validator.validate(Document.read(path).data)
    assert validator.is_valid(small(compute="1ms", algorithm="dapd"))
    assert not validator.is_valid(small(neighbor={"delay": 3}))
    assert not validator.is_valid(small(neighbour={}))
