"""`saddlemesh device`: one node of a deployed mesh. Only the observer loads the heavy libraries."""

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


def serve(folder: Path, addresses_file: Path, out: Path, watch: int | None, container: bool) -> int:
    """Returns the exit status."""
    bundle = _open(folder / BUNDLE_FILE)
    keys = _open(folder / KEYS_FILE)
    if isinstance(bundle, Keys) or not isinstance(keys, Keys):
        raise InputError("its files are mixed up; copy the folder again", place=str(folder))
    config = bundle.config
    me = bundle.place.id if isinstance(bundle, DeviceBundle) else config.air
    me = config.observer if isinstance(bundle, ObserverBundle) else me
    names = {node: config.name(node) for node in (me, *keys.peers)}
    prefix = "" if container else f"{names[me]}: "
    logging.basicConfig(level=logging.WARNING, format=f"{prefix}%(message)s", stream=sys.stderr)
    logging.getLogger("saddlemesh").setLevel(logging.INFO)
    try:
        found = parse_addresses(addresses_file.read_bytes(), str(addresses_file), names.values())
        addresses = {node: found[name] for node, name in names.items()}
        node = None if isinstance(bundle, ObserverBundle) else Node(bundle, folder, addresses, keys)
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
    try:
        if isinstance(bundle, ObserverBundle):
            status = _observe(bundle, keys, addresses, folder, out, watch, container)
        else:
            status = 0 if node and node.run() else 1
    except zmq.ZMQError as error:
        fault = f"cannot listen from port {addresses[me].port} on ({error}); choose another"
        raise InputError(fault, place=str(addresses_file)) from None
    return status


def _open(path: Path) -> DeviceBundle | AirBundle | ObserverBundle | Keys:
    try:
        return decode(path.read_bytes())
    except OSError as error:
        fault = f"{error.strerror}; name one node's folder from `saddlemesh bundle`"
        raise InputError(fault, place=str(path)) from None
    except ValueError as error:
        raise InputError(str(error), place=str(path)) from None


def _observe(
    bundle: ObserverBundle,
    keys: Keys,
    addresses: dict[int, Address],
    folder: Path,
    out: Path,
    watch: int | None,
    container: bool,
) -> int:
    from saddlemesh.orchestrator.cli.live_page import live_page
    from saddlemesh.orchestrator.cli.terminal import exit_status, show_run
    from saddlemesh.orchestrator.results.result import claim_folder
    from saddlemesh.orchestrator.runners.observer import Observer
    from saddlemesh.orchestrator.runners.run import Run
    from saddlemesh.scenarios.loading.draft import Draft
    from saddlemesh.scenarios.loading.scenario import open_scenario

    def observe(recorder: "Recorder") -> None:
        with closing(Observer(recorder, addresses, keys)) as observer:
            observer.watch()

    if container and os.getuid() == 0:
        _become_owner(folder, out)
    draft = Draft(open_scenario(folder).document, bundle.name)
    plan = replace(draft.plan, air=replace(draft.plan.air, config=bundle.config))
    run = Run(draft, "compose" if container else "hosts", plan)
    with ExitStack() as stack:
        if watch is not None:
            stack.enter_context(live_page(run, watch, "0.0.0.0" if container else "127.0.0.1"))
        return exit_status(show_run(run, claim_folder(None, bundle.name, out), observe))


def _become_owner(folder: Path, out: Path) -> None:
    """The engine creates ./results as root. The results should be the user's."""
    owner = _OWNER_FILE.stat()
    for path in (folder, *folder.rglob("*"), *([out] if out.stat().st_uid == 0 else [])):
        os.chown(path, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
