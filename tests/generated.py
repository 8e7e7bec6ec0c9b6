"""The files that are written from the source. `make generated` brings them up to date."""

import tempfile
from pathlib import Path

from saddlemesh.orchestrator.deploy.compose import write_compose_folder
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.schema.settings import json_schema
from saddlemesh.scenarios.schema.study import StudySettings
from tests.meshes import ROOT

COMPOSE_FILES = ("docker-compose.yml", "docker-compose.watch.yml", "Dockerfile", ".dockerignore")
HEAD = """\
# Scenario and study keys

Generated from the schema by `make generated`. `saddlemesh schema` prints it for editors.
[Scenario files](scenarios.md) explains units, arrays, data and graph files. Keys in bold are
required.
"""


def generated():
    with tempfile.TemporaryDirectory() as folder:
        write_compose_folder(open_scenario("quickstart"), Path(folder))
        files = {name: Path(folder, name).read_text() for name in COMPOSE_FILES}
    pages = [_Page(json_schema(), "Scenario"), _Page(StudySettings.model_json_schema(), "Study")]
    return files | {"docs/reference.md": "\n".join([HEAD, *(page.text() for page in pages)])}


class _Page:
    def __init__(self, schema, title):
        self.sections = {name: own.get("anyOf", [own])[0] for name, own in schema["$defs"].items()}
        self.sections[title] = schema
        self.order = [title]
        self.described = {}

    def text(self):
        return "\n".join(self.section(name) for name in self.order)  # the order grows as it goes

    def section(self, name):
        section = self.sections[name]
        kinds = section["properties"].get("kind")
        lines = [f"## {name}", "", " ".join(section["description"].split())]
        lines[-1] += f" `kind`: {self.takes(kinds)}." if kinds else ""
        lines += ["", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        shared = {}
        for key, field in section["properties"].items():
            meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
            if key == "kind":
                continue
            if (
                len(meaning) > 30
                and (first := self.described.setdefault((key, meaning), name)) != name
            ):
                shared.setdefault(first, []).append(f"`{key}`")
                continue
            shown = f"**`{key}`**" if key in section.get("required", ()) else f"`{key}`"
            lines.append(f"| {shown} | {self.takes(field)} | {self.default(field)} | {meaning} |")
        lines += [
            f"| {', '.join(keys)} | | | As in {_link(first)}. |" for first, keys in shared.items()
        ]
        return "\n".join(lines) + "\n"

    def takes(self, field):
        if "$ref" in field:
            name = field["$ref"].rpartition("/")[2]
            self.order += [name] * (name not in self.order)
            return _link(name)
        if "enum" in field or "const" in field:
            return ", ".join(f"`{word}`" for word in field.get("enum", [field.get("const")]))
        if "anyOf" in field and field.get("title", "A")[0].islower():
            return field["title"]
        if "anyOf" in field:
            return " or ".join(
                self.takes(one) for one in field["anyOf"] if one.get("type") != "null"
            )
        if field.get("items"):
            return f"list of {self.takes(field['items'])}"
        return {"object": "keys", "string": "text", "array": "list"}.get(
            field.get("type"), field.get("type", "any")
        )

    def default(self, field):
        value = field.get("default")
        if value is None:
            return ""
        units = {"duration": f"{value}s", "bandwidth": f"{value}Hz"}
        text = units.get(
            field.get("title"), str(value).lower() if isinstance(value, bool) else str(value)
        )
        return (
            "`"
            + text.replace(".0s", "s").replace("000.0Hz", "kHz").replace("'", "").removesuffix(".0")
            + "`"
        )


def _link(name):
    return f"[{name}](#{name.lower()})"


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text, "utf-8")
