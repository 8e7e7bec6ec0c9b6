"""Writes a folder for each node of a deployed mesh, with only that node's data and keys."""

import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE, KEYS_FILE, ObserverBundle
from saddlemesh.agents.node.node import peers_of
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.opened_files import installed_folders, watching_files
from saddlemesh.orchestrator.results.files import refused_if_unwritable
from saddlemesh.orchestrator.results.folder import create_empty_folder
from saddlemesh.orchestrator.runners.checks import check_classes_importable, check_mode
from saddlemesh.scenarios.errors import InputError, listed, printable
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, pack_for_devices, write_files
from saddlemesh.scenarios.problems.plant import Plant
from saddlemesh.transport.wire.addresses import CHANNELS, DEFAULT_PORT
from saddlemesh.transport.wire.curve import Keys, key_pair

IGNORE_ALL = b"# These files hold private data, which must stay out of git.\n*\n"
OTHER_NODES = ("air", "observer")  # in the order of their ids, which follow the devices'
_CONTAINER_USER = 10001  # as in the Dockerfile
_HOST_TIMEOUT = "5min"  # a board takes a minute or two to reboot


def with_host_defaults(draft: Draft) -> Draft:
    """The draft with the defaults for real hosts."""
    stop = draft.settings.stop
    return draft if stop.timeout else draft.overriding({"stop.timeout": _HOST_TIMEOUT})


def check_deployable(draft: Draft, mode: str) -> None:
    """Raise InputError if `mode` cannot run the scenario, or a device would get a whole script."""
    check_mode(draft, mode)
    if draft.settings.loop:
        check_classes_importable(Packer(draft.settings), "use `run`")
    for name, script in pack_for_devices(draft.plan.settings).scripts.items():
        raise InputError(
            f"{name} is defined in the script {script}, and a device would get that whole file, "
            "with any data of the others; move the class into a module of its own, and pass each "
            "device's data in args"
        )


def deployment_warnings(draft: Draft) -> list[str]:
    """How the files were read, and which of them a plant opens that its observer will lack."""
    plan = draft.plan
    plant = plan.settings.problem
    opened: set[Path] = set()
    if isinstance(plant, Plant):
        with watching_files(lambda path, _: opened.add(path.absolute())):
            plant.new_plant(plan.settings.seed, plan.layout)
    installed = installed_folders()
    own = [path for path in opened if installed.isdisjoint(path.parents) and path.is_file()]
    warnings = plan.reading_warnings()
    if data := sorted(path.name for path in own if path.suffix != ".py"):
        warnings.append(
            f"the plant opens {listed(data, most=4)}, but the observer gets only the plant's own "
            "file; pass the data in problem.args, as {path: FILE}"
        )
    return warnings


def write_bundles(draft: Draft, out: Path) -> None:
    """Write each node's folder, and an addresses.txt to edit, which has all nodes on loopback."""
    check_deployable(draft, "zmq")
    create_empty_folder(out)
    device_names = draft.plan.layout.names
    files = {".gitignore": IGNORE_ALL}
    lines = ["# NAME HOST:PORT. A node listens on PORT, PORT + 1 and PORT + 2."]
    for node, (name, own) in enumerate(_node_files(draft).items()):
        own[".gitignore"] = IGNORE_ALL  # since a node's folder is copied to its host alone
        files |= {f"{name}/{path}": content for path, content in own.items()}
        line = f"{name} 127.0.0.1:{DEFAULT_PORT + len(CHANNELS) * node}"
        if node < len(device_names) and device_names[node] != node:
            line += f"  # {printable(str(device_names[node]))}"  # its name in the topology
        lines.append(line)
    files["addresses.txt"] = "".join(f"{line}\n" for line in lines).encode()
    with refused_if_unwritable():
        write_files(files, out, private=True)


def fill_volumes(draft: Draft, out: Path, device_services: Sequence[str]) -> None:
    """Replace the contents of each service's volume under `out` with a new run and new keys.

    Compose's `setup` service runs this as root, while no node runs.
    """
    check_deployable(draft, "compose")
    nodes = _node_files(draft)
    services = dict(zip(nodes, [*device_services, *OTHER_NODES], strict=True))
    lines = [f"{name} {service.lower()}.{{channel}}\n" for name, service in services.items()]
    addresses = "".join(lines).encode()
    for name, files in nodes.items():
        volume = out / services[name]
        _delete_contents(volume)
        write_files({**files, "addresses.txt": addresses}, volume, private=True)
        volume.chmod(0o700)
        for path in (volume, *volume.rglob("*")):
            os.chown(path, _CONTAINER_USER, _CONTAINER_USER)


def _delete_contents(folder: Path) -> None:
    for path in folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _node_files(draft: Draft) -> dict[str, dict[str, bytes]]:
    """The files of each node, by node name and then by file name."""
    plan = draft.plan.with_new_run_id()
    config = plan.config
    key_pairs = [key_pair() for _ in range(config.observer + 1)]
    public_keys = [public for public, _ in key_pairs]

    def files(node: int, bundle: object, peers: Iterable[int]) -> dict[str, bytes]:
        keys = Keys(*key_pairs[node], {peer: public_keys[peer] for peer in peers})
        return {BUNDLE_FILE: codec.dumps(bundle), KEYS_FILE: codec.dumps(keys)}

    nodes = {}
    for node in range(config.observer):
        bundle = plan.air if node == config.air else plan.devices[node]
        _, peers_by_channel = peers_of(bundle)
        peers = [config.observer]
        for channel_peers in peers_by_channel.values():
            peers += channel_peers
        nodes[config.name(node)] = files(node, bundle, peers)
    observer = files(config.observer, ObserverBundle(config, draft.name), range(config.observer))
    # Only the observer gets the whole scenario, which it needs to measure the objective.
    nodes[config.name(config.observer)] = observer | draft.pack(as_solved=True).all_files()
    return nodes
