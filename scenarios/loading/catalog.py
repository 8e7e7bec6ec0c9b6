"""The bundled scenarios and studies, and how a name or a path finds its file."""

import re
from pathlib import Path

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import missing_file
from saddlemesh.scenarios.wording import nearest

_BUNDLED = Path(__file__).parent.parent / "bundled"
FOLDERS = {"scenario": _BUNDLED, "study": _BUNDLED / "studies"}


def bundled(kind: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDERS[kind].glob("*.yaml"))}


def find(source: str | Path, kind: str, folder: Path = Path()) -> Path:
    """A file wins over a bundled name, and a result folder stands for the file in it."""
    path = folder / Path(source).expanduser()
    names = bundled(kind)
    try:
        for candidate in (path, path / f"{kind}.yaml"):
            if candidate.is_file():
                return candidate
    except (OSError, ValueError):
        pass
    if (name := str(source).strip().lower()) in names:
        return names[name]
    other, command = ("study", "study") if kind == "scenario" else ("scenario", "run")
    if name in bundled(other):
        raise InputError(f"{name} is a {other}; use `saddlemesh {command} {name}`")
    if close := nearest(name, names):
        raise InputError(f"there is no file or bundled {kind} {source}; did you mean {close}?")
    fault = missing_file(path)
    raise InputError(fault if ";" in fault else f"{fault}; `saddlemesh list` shows bundled names")


def copy_bundled(name: str) -> tuple[Path, str]:
    """Write NAME.yaml with its data, and return it with its kind. A new name gets `quickstart`."""
    target = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    kind = "study" if target.stem in bundled("study") else "scenario"
    text = bundled(kind).get(target.stem, _BUNDLED / "quickstart.yaml").read_bytes()
    files = {target: text}
    for stem in re.findall(rb"path: (data/[\w-]+)", text):
        for path in _BUNDLED.glob(f"{stem.decode()}.*"):
            files[target.parent / path.relative_to(_BUNDLED)] = path.read_bytes()
    for path, content in files.items():
        if path.exists() and (path == target or path.read_bytes() != content):
            raise InputError(f"{path} exists; remove it, or choose another name")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return target, kind
