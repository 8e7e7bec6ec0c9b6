"""Writes a folder that `docker compose up` runs, with one container for each device."""

import re
from pathlib import Path

from saddlemesh.orchestrator.deploy.source import source_files
from saddlemesh.orchestrator.results.folder import create_empty_folder
from saddlemesh.orchestrator.runners.checks import check_mode
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.loading.catalog import bundled
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, write_files

_README = b"Written by `saddlemesh compose`. Run it with `docker compose up`.\n"


def write_compose_folder(draft: Draft, out: Path) -> None:
    """Write the Compose files, the Dockerfile and the scenario to the new folder `out`.

    The folder also gets this installation's source, so building it needs no published release.
    """
    check_mode(draft, "compose")
    create_empty_folder(out)
    name = re.sub(r"[^A-Za-z0-9_.-]", "-", draft.name)
    document = draft.document
    files = source_files()
    files["README.md"] = _README
    # The image has the bundled scenarios. Any other is mounted from the folder scenario/.
    in_image = not document.overridden and document.file == str(bundled("scenario").get(name))
    if not in_image:
        scenario_files = Packer(draft.settings).all_files(f"{name}.yaml")
        files |= {f"scenario/{path}": content for path, content in scenario_files.items()}
    config = draft.plan.config
    values = {
        "scenario": name if in_image else f"/scenario/{name}.yaml",
        "mounted": not in_image,
        "devices": [config.name(device) for device in range(config.devices)],
    }
    for template in ("docker-compose.yml", "docker-compose.watch.yml", "Dockerfile"):
        files[template] = render(template, **values).encode()
    files[".dockerignore"] = render("dockerignore").encode()
    write_files(files, out)
