"""A folder for each node of a mesh off loopback: its own bundle, its own keys, and no more."""

import os
import shutil
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE, KEYS_FILE, ObserverBundle
from saddlemesh.agents.node.node import peers_of
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.results.result import claim_folder
from saddlemesh.orchestrator.runners.run import check_mode
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import Packer, write_files
from saddlemesh.transport.wire.addresses import CHANNELS, DEFAULT_PORT
from saddlemesh.transport.wire.curve import Keys, key_pair

CONTAINER_USER = 10001  # as in the Dockerfile


def write_bundles(draft: Draft, out: Path) -> None:
    """With a list of addresses that runs it all on this machine, to be edited."""
    check_mode(draft, "zmq")
    claim_folder(out, "")
    lines = ["# NAME HOST:PORT. A node listens on PORT, PORT + 1 and PORT + 2."]
    known_as = [f"  # {name}" * (name != id) for id, name in enumerate(draft.plan.layout.names)]
    for node, (name, files) in enumerate(_node_files(draft).items()):
        (out / name).mkdir(mode=0o700)
        write_files(files, out / name)
        port = DEFAULT_PORT + len(CHANNELS) * node
        lines.append(f"{name} 127.0.0.1:{port}{''.join(known_as[node : node + 1])}")
    (out / "addresses.txt").write_text("\n".join(lines) + "\n", "utf-8")


def fill_volumes(draft: Draft, out: Path) -> None:
    """Compose's first step, as root: a new run in every node's volume, with new keys."""
    check_mode(draft, "compose")
    nodes = _node_files(draft)
    addresses = "".join(f"{name} {name}.{{channel}}\n" for name in nodes).encode()
    for name, files in nodes.items():
        (out / name).mkdir(parents=True, exist_ok=True)
        for old in (out / name).iterdir():
            shutil.rmtree(old) if old.is_dir() else old.unlink()
        write_files({**files, "addresses.txt": addresses}, out / name)
        (out / name).chmod(0o700)
        for path in (out / name, *(out / name).rglob("*")):
            os.chown(path, CONTAINER_USER, CONTAINER_USER)


def _node_files(draft: Draft) -> dict[str, dict[str, bytes]]:
    plan = draft.plan.stamped()
    config = plan.config
    pairs = [key_pair() for _ in range(plan.config.observer + 1)]

    def files(node: int, bundle: object, peers: Iterable[int]) -> dict[str, bytes]:
        keys = Keys(*pairs[node], {peer: pairs[peer][0] for peer in peers})
        return {BUNDLE_FILE: codec.dumps(bundle), KEYS_FILE: codec.dumps(keys)}

    nodes = {}
    for node in range(config.observer):
        bundle = plan.air if node == config.air else plan.devices[node]
        peers = chain([config.observer], *peers_of(bundle)[1].values())
        nodes[config.name(node)] = files(node, bundle, peers)
    observer = files(config.observer, ObserverBundle(config, draft.name), range(config.observer))
    # It measures the objective, so it alone has the whole scenario.
    return nodes | {config.name(config.observer): observer | Packer(plan.settings).all_files()}
