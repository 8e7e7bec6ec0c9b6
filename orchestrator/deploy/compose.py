"""Writes a folder that `docker compose up` runs, with one container for each device."""

import hashlib
import re
from pathlib import Path, PurePosixPath

from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.orchestrator.deploy.bundles import check_deployable
from saddlemesh.orchestrator.deploy.source import source_files
from saddlemesh.orchestrator.results.folder import create_empty_folder
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, write_files

_README = b"Written by `saddlemesh compose`. Run it with `docker compose up`.\n"


def write_compose_folder(draft: Draft, out: Path) -> None:
    """Write the Compose files, the Dockerfile and the scenario to the new folder `out`.

    The folder also gets this installation's source, so building it needs no published release.
    """
    check_deployable(draft, "compose")
    create_empty_folder(out, private=False)
    name = re.sub(r"[^A-Za-z0-9_.-]", "-", draft.name)
    files = source_files()
    # Folders of the same name share a Compose project, and must not share a stale image.
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:12]
    files["README.md"] = _README
    scenario_files = Packer(draft.settings).all_files(f"{name}.yaml")
    scenario_files = {f"scenario/{path}": content for path, content in scenario_files.items()}
    write_files(scenario_files, out, private=draft.is_private)
    texts = compose_files(draft.plan.config, PurePosixPath("scenario", f"{name}.yaml"), digest)
    files |= {path: text.encode() for path, text in texts.items()}
    write_files(files, out)


def compose_files(config: RunConfig, scenario: PurePosixPath, image_tag: str) -> dict[str, str]:
    """The text of the files that Docker reads, by name. `scenario` is relative to their folder."""
    values = {
        "scenario": scenario,
        "image_tag": image_tag,
        "devices": [config.name(device) for device in range(config.devices)],
    }
    templates = ("docker-compose.yml", "docker-compose.watch.yml", "Dockerfile", "constraints.txt")
    files = {template: render(template, **values) for template in templates}
    return files | {".dockerignore": render("dockerignore")}
