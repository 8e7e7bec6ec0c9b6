"""What `make generated` writes: the files for Docker, constraints.txt and docs/reference.md."""

import tomllib
from pathlib import PurePosixPath

from saddlemesh.orchestrator.deploy.compose import compose_files
from saddlemesh.scenarios.fields import units
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.schema.settings import json_schema
from saddlemesh.scenarios.schema.study import StudySettings
from tests.meshes import ROOT

QUICKSTART = PurePosixPath("scenarios/bundled/quickstart.yaml")
REFERENCE_INTRO = """\
# Scenario and study keys

Generated from the schema by `make generated`. `saddlemesh schema` prints it for editors.
[Scenario files](scenarios.md) explains units, arrays, data and graph files. Keys in bold are
required.
"""
TYPE_NAMES = {"object": "keys", "string": "text", "array": "list"}
QUANTITIES = {
    own.noun: own
    for own in (units.CURRENT, units.DISTANCE, units.FREQUENCY, units.RATE, units.VOLTAGE)
}
MAX_REPEATED_CHARS = 30  # a longer description is printed once, and later sections link to it


def generated():
    """The text that each generated file should have, by its path in the repository."""
    files = compose_files(open_scenario("quickstart").plan.layout.names, QUICKSTART, "latest")
    files[".dockerignore"] = files["orchestrator/templates/dockerignore"] = dockerignore()
    scenario = _SchemaTables(json_schema(), "Scenario").markdown()
    study = _SchemaTables(StudySettings.model_json_schema(), "Study").markdown()
    files["docs/reference.md"] = "\n".join([REFERENCE_INTRO, scenario, study])
    return files


def dockerignore():
    """It lets through the wheel's files, but no bundled scenario, which a user may have edited."""
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    lines = ["# Generated from pyproject.toml. An image is built from these files alone.", "*"]
    lines += ["!pyproject.toml", "!constraints.txt", "!README.md"]
    for package in wheel["packages"]:
        folder = package.removeprefix("saddlemesh.").replace(".", "/")
        names = ["*.py", *wheel["package-data"].get(package, ())]
        lines += [f"!{folder}/{name}" for name in names if not name.startswith("bundled/")]
    return "".join(f"{line}\n" for line in lines)


class _SchemaTables:
    """A table of keys for each section of a JSON schema, in the order of first mention."""

    def __init__(self, schema, title):
        self._sections = {title: schema}
        for name, definition in schema["$defs"].items():
            # A section with a shorthand is a choice between its keys and that one value.
            self._sections[name] = definition.get("anyOf", [definition])[0]
        self._mentioned = [title]
        self._first_section = {}  # in which each (key, description) was printed

    def markdown(self):
        """All the tables, each under its heading."""
        # `_mentioned` grows during this loop, as the tables link to further sections.
        return "\n".join(self._table(name) for name in self._mentioned)

    def _table(self, name):
        section = self._sections[name]
        fields = dict(section["properties"])
        summary = _one_line(section["description"])
        if "kind" in fields:
            summary += f" `kind`: {self._type_text(fields.pop('kind'))}."
        lines = [f"## {name}", "", summary, ""]
        lines += ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        repeated_keys = {}  # by the section that describes them
        for key, field in fields.items():
            meaning = _one_line(field.get("description", "")).replace("|", "\\|")
            first = self._first_section.setdefault((key, meaning), name)
            if first != name and len(meaning) > MAX_REPEATED_CHARS:
                repeated_keys.setdefault(first, []).append(f"`{key}`")
                continue
            label = f"**`{key}`**" if key in section.get("required", ()) else f"`{key}`"
            cells = [label, self._type_text(field), _default_text(field), meaning]
            lines.append(f"| {' | '.join(cells)} |")
        for first, keys in repeated_keys.items():
            lines.append(f"| {', '.join(keys)} | | | As in {_link(first)}. |")
        return "\n".join(lines) + "\n"

    def _type_text(self, field):
        if "$ref" in field:
            name = field["$ref"].rpartition("/")[2]
            if name not in self._mentioned:
                self._mentioned.append(name)
            return _link(name)
        if "const" in field:
            return f"`{field['const']}`"
        if "enum" in field:
            return ", ".join(f"`{word}`" for word in field["enum"])
        if "anyOf" in field:
            # `json_forms` gives a title in lower case. Pydantic's own titles are capitalised.
            if field.get("title", "")[:1].islower():
                return field["title"]
            forms = [form for form in field["anyOf"] if form.get("type") != "null"]
            return " or ".join(map(self._type_text, forms))
        if field.get("items"):
            return f"list of {self._type_text(field['items'])}"
        values = field.get("additionalProperties")
        if isinstance(values, dict) and "$ref" in values:
            return f"{self._type_text(values)} by name"
        json_type = field.get("type", "any")
        return TYPE_NAMES.get(json_type, json_type)


def _default_text(field):
    value = field.get("default")
    if value is None:
        return ""
    if field.get("title") == "duration":
        text = f"{value:g}s"
    elif field.get("title") in QUANTITIES:
        text = QUANTITIES[field["title"]].format(value)
    elif field.get("title", "").endswith("by dBm"):
        text = f"{{{', '.join(f'{dbm:g}: {units.CURRENT.format(amps)}' for dbm, amps in value)}}}"
    elif isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, list):
        text = f"[{', '.join(value)}]"
    else:
        text = str(value).removesuffix(".0")
    return f"`{text}`"


def _one_line(text):
    return " ".join(text.split())


def _link(name):
    return f"[{name}](#{name.lower()})"


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text, "utf-8")
