"""`saddlemesh device`: runs one node of a deployed mesh. Only an observer loads heavy libraries."""

import logging
import os
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from saddlemesh.agents.device.bundle import (
    BUNDLE_FILE,
    KEYS_FILE,
    AirBundle,
    DeviceBundle,
    ObserverBundle,
    decode,
)
from saddlemesh.agents.node.node import Node
from saddlemesh.scenarios.errors import InputError
from saddlemesh.transport.wire.addresses import Address, parse_addresses
from saddlemesh.transport.wire.curve import Keys

if TYPE_CHECKING:
    from saddlemesh.orchestrator.results.recorder import Recorder

_OWNER_FILE = Path("/owner")  # the Compose file, mounted so that its owner can be read


def run_node(
    folder: Path, addresses_file: Path, out: Path, watch_port: int | None, container: bool
) -> int:
    """Run the device, air or observer whose bundle is in `folder`, and return the exit status.

    Only the observer uses `out`, in which it adds a result folder, and `watch_port`, on which it
    serves the live page. `container` is true under Compose.
    """
    bundle = _read(folder / BUNDLE_FILE)
    keys = _read(folder / KEYS_FILE)
    if isinstance(bundle, Keys) or not isinstance(keys, Keys):
        raise InputError("its files are mixed up; copy the folder again", place=str(folder))
    own_id = _node_id(bundle)
    names = {node: bundle.config.name(node) for node in (own_id, *keys.peers)}
    _configure_logging("" if container else f"{names[own_id]}: ")  # Compose adds the name itself
    try:
        by_name = parse_addresses(addresses_file.read_bytes(), str(addresses_file), names.values())
        addresses = {node: by_name[name] for node, name in names.items()}
        node = None if isinstance(bundle, ObserverBundle) else Node(bundle, folder, addresses, keys)
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
    try:
        if isinstance(bundle, ObserverBundle):
            return _run_observer(bundle, keys, addresses, folder, out, watch_port, container)
        assert node is not None
        return 0 if node.run() else 1
    except zmq.ZMQError as error:
        message = f"cannot listen from port {addresses[own_id].port} on ({error}); choose another"
        raise InputError(message, place=str(addresses_file)) from None


def _read(path: Path) -> DeviceBundle | AirBundle | ObserverBundle | Keys:
    try:
        return decode(path.read_bytes())
    except OSError as error:
        message = f"{error.strerror}; name one node's folder from `saddlemesh bundle`"
        raise InputError(message, place=str(path)) from None
    except ValueError as error:
        raise InputError(str(error), place=str(path)) from None


def _node_id(bundle: DeviceBundle | AirBundle | ObserverBundle) -> int:
    if isinstance(bundle, DeviceBundle):
        return bundle.place.id
    return bundle.config.observer if isinstance(bundle, ObserverBundle) else bundle.config.air


def _configure_logging(prefix: str) -> None:
    logging.basicConfig(level=logging.WARNING, format=f"{prefix}%(message)s", stream=sys.stderr)
    logging.getLogger("saddlemesh").setLevel(logging.INFO)


def _run_observer(
    bundle: ObserverBundle,
    keys: Keys,
    addresses: dict[int, Address],
    folder: Path,
    out: Path,
    watch_port: int | None,
    container: bool,
) -> int:
    from saddlemesh.orchestrator.cli.live_page import live_page
    from saddlemesh.orchestrator.cli.terminal import run_in_terminal
    from saddlemesh.orchestrator.results.folder import create_dated_folder
    from saddlemesh.orchestrator.runners.observer import Observer
    from saddlemesh.orchestrator.runners.run import Run
    from saddlemesh.scenarios.loading.draft import Draft
    from saddlemesh.scenarios.loading.scenario import open_scenario

    def observe(recorder: "Recorder") -> None:
        with closing(Observer(recorder, addresses, keys)) as observer:
            observer.watch()

    if container and os.getuid() == 0:
        _drop_root(folder, out)
    draft = Draft(open_scenario(folder).document, bundle.name)
    # The bundle's config has the id of the run, which the other nodes expect in every frame.
    air = replace(draft.plan.air, config=bundle.config)
    run = Run(draft, "compose" if container else "hosts", replace(draft.plan, air=air))
    with ExitStack() as stack:
        if watch_port is not None:
            host = "0.0.0.0" if container else "127.0.0.1"
            stack.enter_context(live_page(run, watch_port, host))
        return run_in_terminal(run, create_dated_folder(bundle.name, out), observe)


def _drop_root(folder: Path, out: Path) -> None:
    """Switch to the user who owns the Compose file, so that this user owns the results."""
    owner = _OWNER_FILE.stat()
    paths = [folder, *folder.rglob("*")]
    if out.stat().st_uid == 0:  # Docker creates a missing ./results as root
        paths.append(out)
    for path in paths:
        os.chown(path, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
