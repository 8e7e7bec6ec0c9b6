"""Collects this installation of saddlemesh as a source tree that pip can install."""

import json
from collections.abc import Iterable
from importlib import resources
from importlib.metadata import requires
from pathlib import Path

from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.templating import render

_LAYERS = (agents, orchestrator, scenarios, transport)


def source_files() -> dict[str, bytes]:
    """Every file of the package and a pyproject.toml, by relative path, laid out as in a clone."""
    files = {
        f"saddlemesh/{path.name}": path.read_bytes()
        for path in resources.files("saddlemesh").iterdir()
        if path.name.endswith(".py")
    }
    for layer in _LAYERS:
        root = Path(layer.__path__[0])
        for path in root.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                files[f"{root.name}/{path.relative_to(root).as_posix()}"] = path.read_bytes()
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
