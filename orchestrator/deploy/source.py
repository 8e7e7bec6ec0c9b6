"""Collects this installation of saddlemesh as a source tree that pip can install."""

import json
import re
import sys
from collections.abc import Iterable
from importlib.metadata import requires
from pathlib import Path

from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.templating import render

_LAYERS = (agents, orchestrator, scenarios, transport)
# Where each top-level folder of a clone is in this installation.
_FOLDERS = {
    name.rpartition(".")[2]: Path(sys.modules[name].__path__[0])
    for name in ("saddlemesh", *(layer.__name__ for layer in _LAYERS))
}


def source_files() -> dict[str, bytes]:
    """The files that .dockerignore lets through and a pyproject.toml, laid out as in a clone."""
    files = {}
    for top, pattern in re.findall(r"(?m)^!(\w+)/(.+)$", render("dockerignore")):
        for path in _FOLDERS[top].glob(pattern):
            files[f"{top}/{path.relative_to(_FOLDERS[top]).as_posix()}"] = path.read_bytes()
    requirements = requires("saddlemesh") or ()
    files["pyproject.toml"] = render(
        "pyproject.toml.in",
        version=RELEASE,
        dependencies=json.dumps([line for line in requirements if "extra" not in line]),
        packages=json.dumps(_package_names(files)),
        layers=[layer.__name__.removeprefix("saddlemesh.") for layer in _LAYERS],
    ).encode()
    return files


def _package_names(paths: Iterable[str]) -> list[str]:
    """The import name of each folder that has an `__init__.py`."""
    names = []
    for path in paths:
        if path.endswith("/__init__.py"):
            dotted = ".".join(Path(path).parent.parts)
            names.append(dotted if dotted == "saddlemesh" else f"saddlemesh.{dotted}")
    return sorted(names)
