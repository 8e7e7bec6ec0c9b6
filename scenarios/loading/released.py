"""Opens the scenario of a stored run so that the run repeats.

Result folders, bundles and study points hold a scenario with every key written out. One that lacks
`stop.confirm` is from before that key and `algorithm.metric`, and ran without either.

`Scenario.save` writes the same form, but its file is a user's own and gets today's defaults. So it
is the files around a scenario that mark it as a stored run's.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, Packer
from saddlemesh.scenarios.schema.settings import Settings


def migrated(document: Document, path: Path) -> Document:
    """`document` was read from `path`."""
    stop = document.data.get("stop")
    algorithm = document.data.get("algorithm")
    if not isinstance(stop, Mapping) or not isinstance(algorithm, Mapping):
        return document
    if "timeout" not in stop or "confirm" in stop or not _belongs_to_a_run(path.absolute()):
        return document
    sections = {"algorithm": {"metric": "none", **algorithm}, "stop": {**stop, "confirm": False}}
    return replace(document, data=document.data | sections)


def released_texts(settings: Settings) -> tuple[str, str]:
    """The file that the release wrote for these settings, and one that runs as that file did.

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
        return (folder / BUNDLE_FILE).is_file() or _has_key(folder / "summary.json", "saddlemesh")
    return folder.name == "points" and _has_key(folder.parent / "study.json", "digest")


def _has_key(path: Path, key: str) -> bool:
    try:
        return key in json.loads(path.read_bytes())
    except (OSError, ValueError, TypeError):
        return False
