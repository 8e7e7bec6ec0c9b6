"""How long the nodes of a bundle wait for a board that reboots."""

from pathlib import Path

import pytest

from saddlemesh.agents.device.bundle import decode
from tests.meshes import CASES, invoke, saved, small


@pytest.mark.parametrize(
    ("source", "seconds"),
    [
        (lambda: saved(Path(), small()), 300),
        (lambda: saved(Path(), small(stop={"timeout": "30s"})), 30),
        (lambda: CASES / "release-df185ab" / "saved.yaml", 300),  # with that release's default
    ],
)
def test_bundle_waits_five_minutes_unless_the_user_says_otherwise(source, seconds):
    invoke("bundle", source(), "--out", "rack")
    for node in ("device-0", "air", "observer"):
        assert decode(Path("rack", node, "bundle.smv").read_bytes()).config.timeout_s == seconds
