"""Leaves the user's data and code out of a report, since that is the file that people pass on."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.scenarios.errors import InputError, normalize_name
from saddlemesh.scenarios.readers.yaml import parse_yaml

_LEFT_OUT = "(left out)"
_SECTIONS_WITH_DATA = {"problem", "topology"}  # every list in them may be some device's data
_KEYS_WITH_DATA = {"args", "devices", "edges", "ignore", "positions"}
_STORED_INPUT = re.compile(r"^inputs/[0-9a-f]+/")  # its digest would confirm a guess of the data
_QUOTED_CONSTRAINT = re.compile(r", `.*`,(?= is violated)")
_EXCEPTION_TYPE = re.compile(r"\w+(?=: )")
_MAX_SCENARIO_BYTES = 300_000  # more would take over a few seconds to parse


def public_settings(scenario_file: Path) -> str:
    """A stored scenario as YAML, without data. Empty if it is missing, damaged or very long."""
    try:
        if scenario_file.stat().st_size > _MAX_SCENARIO_BYTES:
            return ""
        keys, _ = parse_yaml(scenario_file.read_text("utf-8"), str(scenario_file))
    except (OSError, ValueError):
        return ""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.width = 120
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump(_without_data(keys, []), text)
    return text.getvalue()


def is_public_value(dotted_key: str, label: str) -> bool:
    """Whether a study's report may show `label`, which is a value of the varied key."""
    key = dotted_key.split(".")
    try:
        value, _ = parse_yaml(label, dotted_key)
    except InputError:
        return False
    if "args" in key and isinstance(value, int | float):  # the subject of the study, as a step is
        key.remove("args")
    return bool(_without_data(value, key) == value)


def public_message(summary: Record) -> str:
    """The message without the text of an exception or of a constraint, which may quote data."""
    message: str = summary["message"]
    match summary["status"]:
        case Outcome.DEVICE_FAILED if " failed: " in message:
            who, _, why = message.partition(" failed: ")
            exception = _EXCEPTION_TYPE.match(why)
            return f"{who} failed{f' with {exception[0]}' if exception else ''}."
        case Outcome.PLANT_FAILED:
            return "The loop could not go on."
        case Outcome.ERROR if exception := _EXCEPTION_TYPE.match(message):
            return f"The run failed with {exception[0]}."
        case Outcome.ERROR | Outcome.BAD_INPUT:
            return "The run failed."
    return _QUOTED_CONSTRAINT.sub("", message)


def _without_data(value: Any, key: list[str]) -> Any:
    if key == ["topology", "edges"] and isinstance(value, int):  # how many to generate
        return value
    in_section = bool(key) and key[0] in _SECTIONS_WITH_DATA
    if _KEYS_WITH_DATA.intersection(key) and (in_section or "args" in key):
        return _LEFT_OUT
    if isinstance(value, dict):
        return {
            name: _without_data(own, [*key, normalize_name(name)]) for name, own in value.items()
        }
    if isinstance(value, list):
        return _LEFT_OUT if in_section else [_without_data(item, key) for item in value]
    return _STORED_INPUT.sub("", value) if isinstance(value, str) else value
