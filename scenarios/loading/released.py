"""Migrates the scenarios that release 0.1.0 wrote, which have every key but `saddlemesh`.

One in a result folder, a bundle or a study gets the keys with which its run repeats. One from
`Scenario.save` belongs to the user and gets the current defaults. Only the files beside a scenario
tell the two apart.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlemesh.agents.algorithms.registry import ALGORITHMS
from saddlemesh.agents.device.bundle import BUNDLE_FILE
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE
from saddlemesh.scenarios.readers.content import read_unpacked
from saddlemesh.scenarios.schema.algorithm import step_choices

_SECTIONS = ("problem", "algorithm", "neighbor", "flood", "recovery", "stop", "record")
_DEFAULT_TIMEOUT = "30s"  # which the release wrote out. On real hosts it is longer now
_PGLIB_FUNCTION = re.compile(r"(?m)^\s*function\s[^=\n]*=\s*pglib_")


def migrated(document: Document, path: Path) -> Document:
    """The document from `path`, in today's keys."""
    for key, value in _migration_of(document, path).items():
        document = document.overriding(key, value, str(path))
    return document


def _migration_of(document: Document, path: Path) -> dict[str, Any]:
    """The values to set, by dotted key. There are none unless release 0.1.0 wrote the file."""
    data = document.data
    is_written_out = all(isinstance(data.get(key), Mapping) for key in _SECTIONS)
    if "saddlemesh" in data or not is_written_out or "timeout" not in data["stop"]:
        return {}
    changes: dict[str, Any] = {}
    algorithm = data["algorithm"]
    algorithm_class = ALGORITHMS.get(str(algorithm.get("name")))
    if algorithm_class and algorithm.get("steps") not in step_choices(algorithm_class):
        changes["algorithm.steps"] = step_choices(algorithm_class)[0]
    if data["problem"].get("convention") == "auto":
        case = document.folder / str(data["problem"].get("path"))
        changes["problem.convention"] = _convention_by_name(case)
    if not belongs_to_a_run(path):
        if data["stop"]["timeout"] == _DEFAULT_TIMEOUT:
            changes["stop.timeout"] = None
        return changes | _without_default_shares(data.get("topology", {}))

    changes["repeats"] = "0.1.0"
    if "confirm" not in data["stop"]:  # it was written before the metric and the verdicts existed
        changes["repeats"] = "0.1.0-first"
        changes |= {"algorithm.metric": algorithm.get("metric", "none"), "stop.confirm": False}
    if "class" in algorithm:  # a user's algorithm had no test of optimality
        changes["stop.confirm"] = False
    return changes


def _without_default_shares(topology: Mapping[str, Any]) -> dict[str, None]:
    """`full: 1` was the default, and would now overrule a title that says percent."""
    return {
        f"topology.{key}.full": None
        for key in ("loss", "quality")
        if isinstance(topology.get(key), Mapping) and topology[key].get("full") == 1
    }


def _convention_by_name(case: Path) -> str:
    code = read_unpacked(case, limits.TEXT_BYTES).decode("ascii", "ignore")
    return "pglib" if _PGLIB_FUNCTION.search(code.replace("\0", "")) else "matpower"


def belongs_to_a_run(path: Path) -> bool:
    """Whether a scenario file is that of a result folder, a bundle or a study's point."""
    folder = path.absolute().parent
    if path.name == SCENARIO_FILE:
        return (folder / BUNDLE_FILE).is_file() or _json_has_key(
            folder / "summary.json", "saddlemesh"
        )
    return folder.name == "points" and _json_has_key(folder.parent / "study.json", "points")


def _json_has_key(path: Path, key: str) -> bool:
    try:
        return key in json.loads(path.read_bytes())
    except (OSError, ValueError, TypeError):
        return False
