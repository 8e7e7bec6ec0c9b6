"""Migrates the scenario of a run that an earlier release stored, so that the run repeats.

Result folders, bundles and study points hold a scenario with every key written out. One that lacks
`stop.confirm` was written before that key and `algorithm.metric` existed, and ran without either.

`Scenario.save` writes the same form, but such a file belongs to the user and gets the current
defaults. A stored run is therefore recognised by the files beside its scenario.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, Packer
from saddlemesh.scenarios.schema.settings import Settings


def migrate_stored_run(document: Document, path: Path) -> Document:
    """The document from `path`, with the two newer keys off if the earlier release stored it."""
    stop = document.data.get("stop")
    algorithm = document.data.get("algorithm")
    if not isinstance(stop, Mapping) or not isinstance(algorithm, Mapping):
        return document
    has_earlier_form = "timeout" in stop and "confirm" not in stop
    if not has_earlier_form or not _belongs_to_a_run(path.absolute()):
        return document
    sections = {"algorithm": {"metric": "none", **algorithm}, "stop": {**stop, "confirm": False}}
    return replace(document, data=document.data | sections)


def released_texts(settings: Settings) -> tuple[str, str]:
    """The YAML that the earlier release wrote for these settings, and YAML that runs as that did.

    A metric that is asked for by name stays in the first text, which then matches no stored file.
    """
    packer = Packer(settings)
    algorithm = packer.data["algorithm"]
    stop = packer.data["stop"]
    if algorithm["metric"] in ("auto", "none"):
        del algorithm["metric"]
    del stop["confirm"]
    stored = packer.text()
    algorithm["metric"] = "none"
    stop["confirm"] = False
    return stored, packer.text()


def _belongs_to_a_run(path: Path) -> bool:
    folder = path.parent
    if path.name == SCENARIO_FILE:
        return (folder / BUNDLE_FILE).is_file() or _json_has_key(
            folder / "summary.json", "saddlemesh"
        )
    return folder.name == "points" and _json_has_key(folder.parent / "study.json", "digest")


def _json_has_key(path: Path, key: str) -> bool:
    try:
        return key in json.loads(path.read_bytes())
    except (OSError, ValueError, TypeError):
        return False
