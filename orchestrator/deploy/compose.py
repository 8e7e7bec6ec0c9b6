"""Makes a stack: a folder that `docker compose up` runs, with one service for each device.

A service has its device's name wherever that can be one. The image is built from this installation,
which the stack holds as a source tree that pip can install.
"""

import hashlib
import json
import re
import stat
import sys
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import chdir
from importlib.metadata import requires
from pathlib import Path, PurePosixPath

from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.deploy.bundles import IGNORE_ALL, OTHER_NODES, check_deployable
from saddlemesh.orchestrator.deploy.model_source import NotPortableError, collect_source
from saddlemesh.orchestrator.deploy.stack_folder import SCENARIO_FOLDER, is_stack, write_stack
from saddlemesh.orchestrator.results.files import refused_if_unwritable
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.errors import InputError, listed
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels
from saddlemesh.transport.wire.addresses import CHANNELS

_README = b"Written by `saddlemesh compose`. Run it with `docker compose up`.\n"
_IGNORE_RESULTS = b"# Results hold the devices' data.\n/results/\n"
_MAX_PROJECT_CHARS = 100  # it is part of the image's tag, which may have 128

_MAX_SERVICE_CHARS = 63  # of a label in DNS
_DIGEST_CHARS = 6
# Compose allows more, but a service's name is also a host's name and a command's argument.
_VALID_SERVICE = re.compile(r"[A-Za-z0-9][\w-]*(\.[A-Za-z0-9][\w-]*)*", re.ASCII)
_NUMBER = re.compile(r"-?[0-9]+")
_NUMBERED_SERVICE = re.compile(r"device-[0-9]+")

_LAYERS = (agents, orchestrator, scenarios, transport)
# Where each top-level folder of a clone is in this installation.
_FOLDERS = {
    name.rpartition(".")[2]: Path(sys.modules[name].__path__[0])
    for name in ("saddlemesh", *(layer.__name__ for layer in _LAYERS))
}


def write_compose_folder(draft: Draft, out: Path) -> list[str]:
    """Write the Compose files, the Dockerfile and the scenario to `out`, and return notes on them.

    The folder also gets this installation's source, so building it needs no published release.
    """
    folder = out.resolve() / SCENARIO_FOLDER
    is_own = is_stack(out) and draft.document.folder.resolve() == folder
    file_name = Path(draft.document.file).name
    is_kept = is_own and not draft.document.overridden and _as_file_name(file_name) == file_name
    if not is_kept:
        file_name = f"{_as_file_name(draft.name)}.yaml"
    # As in `setup`, a model in a stack names its files from the scenario's folder.
    with chdir(folder if is_own else Path.cwd()):
        check_deployable(draft, "compose")
        scenario, why_compiled = _scenario_files(draft, file_name)
    notes = []
    if why_compiled and is_own and getattr(draft.settings.problem, "function", None):
        raise InputError(  # the compiled models would replace their own source
            f"`setup` cannot build the models, since {why_compiled}; move this folder out of the "
            "stack and name the scenario there, so that the stack gets them compiled",
            place=str(out / SCENARIO_FOLDER),
        )
    if why_compiled:
        notes.append(
            f"the stack holds the models compiled, without their source, since {why_compiled}; "
            "after a change to them, run this command again"
        )
    was_private = folder.is_dir() and not folder.stat().st_mode & stat.S_IROTH
    private = was_private or draft.is_private

    files = _source_files() | {"README.md": _README}
    # Folders of the same name share a Compose project, and must not share a stale image.
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:12]
    devices = draft.plan.layout.names
    path = PurePosixPath(SCENARIO_FOLDER, file_name)
    texts = compose_files(devices, path, digest, _project_name(out.resolve().name))
    files |= {name: text.encode() for name, text in texts.items()}
    public = files.keys() - {"docker-compose.yml"}  # which has the devices' names
    files[".gitignore"] = IGNORE_ALL if private else _IGNORE_RESULTS
    if not is_kept:
        files |= {f"{SCENARIO_FOLDER}/{name}": content for name, content in scenario.items()}
    with refused_if_unwritable():
        write_stack(files, out, lambda name: private and name not in public, is_kept)
    if private:
        folder.chmod(0o700)  # an earlier scenario may have been public
    return describe_renamed(devices, service_names(devices)) + notes


def compose_files(
    devices: Sequence[int | str], scenario: PurePosixPath, image_tag: str, project: str = ""
) -> dict[str, str]:
    """The text of the files that Docker reads, by name. `scenario` is relative to their folder."""
    names = service_names(devices)
    renamed = _renamed(devices, names)
    values = {
        "scenario": scenario,
        "image_tag": image_tag,
        "project": project,
        "services": [*OTHER_NODES, *names],
        "devices": {name: renamed.get(name) for name in names},
    }
    templates = ("docker-compose.yml", "docker-compose.watch.yml", "Dockerfile", "constraints.txt")
    files = {template: render(template, **values) for template in templates}
    return files | {".dockerignore": render("dockerignore")}


def _scenario_files(draft: Draft, name: str) -> tuple[dict[str, bytes], str]:
    """The scenario with its inputs, and why it has compiled models in place of their source."""
    packer = draft.pack(as_solved=False)
    section = draft.settings.problem
    if not isinstance(section, CvxpyModels):
        return packer.all_files(name), ""
    if section.function is None:
        return packer.all_files(name), "the scenario names no `build`"
    try:
        source = collect_source(section, draft.document, draft.plan)
    except NotPortableError as error:
        return packer.all_files(name), str(error)
    if name in source.files:
        return packer.all_files(name), f"it reads a file with the scenario's name, {name}"
    del packer.files[packer.data["problem"]["compiled"]]
    packer.data["problem"] = source.keys
    return packer.all_files(name) | source.files, ""


def _as_file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "-", text)


def _project_name(folder: str) -> str:
    """A name for the Compose project, or "" where Compose makes a good one from the folder's.

    Compose drops what is not ASCII, which may leave nothing, or the name of another folder.
    """
    if folder.isascii() and re.search(r"[A-Za-z0-9]", folder) and len(folder) <= _MAX_PROJECT_CHARS:
        return ""
    stem = _ascii_name(folder).lower()[:40] or "mesh"
    return f"{stem}-{_short_digest(folder)}"


def service_names(devices: Sequence[int | str]) -> list[str]:
    """A service for each device. No two differ only in case, and none depends on their order."""
    names = list(map(str, devices))
    wanted = {name: _wanted_service(name) for name in names}
    taken = {"setup", *OTHER_NODES}
    services = {}
    # Of those that want the same service, one whose own name it is comes first.
    for name in sorted(names, key=lambda own: (wanted[own] != _own_service(own), own.swapcase())):
        service = wanted[name]
        digest = name
        while not service or len(service) > _MAX_SERVICE_CHARS or service.lower() in taken:
            digest = _short_digest(digest)
            stem = wanted[name][: _MAX_SERVICE_CHARS - _DIGEST_CHARS - 1].rstrip("._-")
            service = f"{stem or 'device'}-{digest}"
        taken.add(service.lower())
        services[name] = service
    return [services[name] for name in names]


def match_services(devices: Sequence[int | str], written: Collection[str]) -> list[str]:
    """Each device's service among those of a `written` stack. Raises InputError if one has none.

    A device without its own may take a spare `device-N`, which names no device of the scenario.
    """
    if len(devices) != len(written):
        raise InputError(
            f"the number of devices is {len(devices)}, but docker-compose.yml was written for "
            f"{len(written)}"
        )
    services = service_names(devices)
    homeless = [id for id, service in enumerate(services) if service not in written]
    spare = sorted(set(written) - set(services), key=lambda own: (len(own), own))
    if not all(map(_NUMBERED_SERVICE.fullmatch, spare)):
        raise InputError(
            f"docker-compose.yml has no service for {listed(devices[id] for id in homeless)}, but "
            f"was written for {listed(spare)}"
        )
    for id, service in zip(homeless, spare, strict=True):
        services[id] = service
    return services


def _renamed(devices: Sequence[int | str], services: Sequence[str]) -> dict[str, str]:
    """The printable name of each device that its service does not tell, by service."""
    pairs = zip(map(str, devices), services, strict=True)
    return {
        service: name if name.isprintable() else ascii(name)
        for name, service in pairs
        if service != _own_service(name)
    }


def describe_renamed(devices: Sequence[int | str], services: Sequence[str]) -> list[str]:
    """A line for each device that its service does not tell."""
    names = _renamed(devices, services)
    return [f"device {name} is the service {service}" for service, name in names.items()]


def _ascii_name(text: str) -> str:
    """The text's ASCII letters and digits, without accents, and with hyphens for the rest."""
    letters = unicodedata.normalize("NFKD", text)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return "-".join(re.findall(r"[A-Za-z0-9]+", plain))


def _short_digest(text: str) -> str:
    """A few hexadecimal digits that tell apart names with the same `_ascii_name`."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGEST_CHARS]


def _own_service(name: str) -> str:
    return f"device-{name}" if _NUMBER.fullmatch(name) else name


def _wanted_service(name: str) -> str:
    """The service that a device gets if that is free and short enough. It may be empty."""
    _, dot, ending = name.lower().rpartition(".")
    is_alias = dot and ending in CHANNELS  # `hub.flood` is the host name of `hub` on that channel
    own = _own_service(name)
    if _VALID_SERVICE.fullmatch(own) and not is_alias:
        return own
    return _own_service(_ascii_name(name))


def _source_files() -> dict[str, bytes]:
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
