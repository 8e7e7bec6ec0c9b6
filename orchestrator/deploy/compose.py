"""A folder that `docker compose up` turns into a mesh with one container for each device."""

import json
import re
from importlib.metadata import requires
from pathlib import Path

import saddlemesh
from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.orchestrator.results.result import claim_folder
from saddlemesh.orchestrator.results.summary import release
from saddlemesh.orchestrator.runners.run import check_mode
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.loading.catalog import bundled
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, write_files

_LAYERS = (agents, orchestrator, scenarios, transport)


def write_compose_folder(draft: Draft, out: Path) -> None:
    """The image is built from this very installation's source, so it needs no published release."""
    check_mode(draft, "compose")
    claim_folder(out, "")
    name = re.sub(r"[^A-Za-z0-9_.-]", "-", draft.name)
    document = draft.document
    files = _source_files()
    untouched = not document.overridden and document.file == str(bundled("scenario").get(name))
    if not untouched:
        packed = Packer(draft.settings).all_files(f"{name}.yaml")
        files |= {f"scenario/{path}": content for path, content in packed.items()}
    config = draft.plan.config
    values = {
        "scenario": name if untouched else f"/scenario/{name}.yaml",
        "mounted": not untouched,
        "devices": [config.name(id) for id in range(config.devices)],
    }
    for target in ("docker-compose.yml", "docker-compose.watch.yml", "Dockerfile"):
        files[target] = render(target, **values).encode()
    files[".dockerignore"] = render("dockerignore").encode()
    write_files(files, out)


def _source_files() -> dict[str, bytes]:
    top = Path(saddlemesh.__file__).parent
    files = {f"saddlemesh/{path.name}": path.read_bytes() for path in top.glob("*.py")}
    for layer in _LAYERS:
        root = Path(layer.__path__[0])
        for path in root.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                files[f"{root.name}/{path.relative_to(root).as_posix()}"] = path.read_bytes()
    packages = [Path(name).parent.parts for name in files if name.endswith("/__init__.py")]
    files["README.md"] = b"Written by `saddlemesh compose`. Run it with `docker compose up`.\n"
    files["pyproject.toml"] = render(
        "pyproject.toml.in",
        version=release(),
        needs=json.dumps([need for need in requires("saddlemesh") or () if "extra" not in need]),
        packages=json.dumps(
            sorted({".".join(dict.fromkeys(("saddlemesh", *p))) for p in packages})
        ),
        layers=[layer.__name__.rpartition(".")[2] for layer in _LAYERS],
    ).encode()
    return files
