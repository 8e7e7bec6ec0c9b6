"""Finds a scenario or a study, by its path or among the bundled ones."""

import re
from contextlib import suppress
from pathlib import Path

from saddlemesh.scenarios.errors import InputError, closest_match
from saddlemesh.scenarios.fields.values import explain_missing_file

_BUNDLED = Path(__file__).parent.parent / "bundled"
_FOLDERS = {"scenario": _BUNDLED, "study": _BUNDLED / "studies"}
_COMMANDS = {"scenario": "run", "study": "study"}


def bundled(kind: str) -> dict[str, Path]:
    """The files of the bundled scenarios or studies, by name. `kind` is `scenario` or `study`."""
    return {path.stem: path for path in sorted(_FOLDERS[kind].glob("*.yaml"))}


def find(source: str | Path, kind: str, folder: Path = Path()) -> Path:
    """The file of a scenario or study, as `kind` says. Raises InputError if there is none.

    `source` is tried as a file relative to `folder`, as a result folder, and as a bundled name.
    """
    path = folder / Path(source).expanduser()
    with suppress(OSError, ValueError):  # it may be no valid path
        for candidate in (path, path / f"{kind}.yaml"):
            if candidate.is_file():
                return candidate
    name = str(source).strip().lower()
    files = bundled(kind)
    if name in files:
        return files[name]

    other_kind = "study" if kind == "scenario" else "scenario"
    if name in bundled(other_kind):
        raise InputError(
            f"{name} is a {other_kind}; use `saddlemesh {_COMMANDS[other_kind]} {name}`"
        )
    if similar := closest_match(name, files):
        raise InputError(f"there is no file or bundled {kind} {source}; did you mean {similar}?")
    message = explain_missing_file(path)
    if ";" not in message:  # it offers no fix yet
        message += "; `saddlemesh list` shows bundled names"
    raise InputError(message)


def copy_bundled(name: str) -> tuple[Path, str]:
    """Copy a bundled file to NAME.yaml, with its data and code. Returns that path and its kind.

    A name that is not bundled gets a copy of `quickstart`.
    """
    target = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    kind = "study" if target.stem in bundled("study") else "scenario"
    original = bundled(kind).get(target.stem, _BUNDLED / "quickstart.yaml")
    text = original.read_bytes()
    files = {target: text}
    for stem in re.findall(rb"path: (data/[\w-]+)", text):
        for path in _BUNDLED.glob(f"{stem.decode()}.*"):  # the data, and the note on its source
            files[target.parent / path.relative_to(_BUNDLED)] = path.read_bytes()
    for file in re.findall(rb"class: ([\w-]+\.py):", text):
        files[target.parent / file.decode()] = (_BUNDLED / file.decode()).read_bytes()
    for path, content in files.items():
        if path.exists() and (path == target or path.read_bytes() != content):
            raise InputError(f"{path} exists; remove it, or choose another name")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return target, kind
