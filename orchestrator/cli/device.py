"""`saddlemesh device`: runs one node of a deployed mesh. Only an observer loads heavy libraries."""

import errno
import logging
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from saddlemesh.agents.device.bundle import (
    BUNDLE_FILE,
    KEYS_FILE,
    AirBundle,
    DeviceBundle,
    ObserverBundle,
    RunConfig,
    decode,
)
from saddlemesh.agents.node.node import Departure, Node
from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.deploy.results_owner import become_results_owner
from saddlemesh.orchestrator.runners.interrupts import handle_stop_signals
from saddlemesh.scenarios.errors import InputError
from saddlemesh.transport.wire.addresses import EVERY_INTERFACE, Address, parse_addresses
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.sockets import ListenError

if TYPE_CHECKING:
    from saddlemesh.orchestrator.results.recorder import Recorder

_RESUMABLE = 1  # the exit status at which a supervisor should start the node again
_LISTEN_ADVICE = {
    errno.EADDRINUSE: "stop the program that listens there, which may be this node, or choose "
    "another port",
    errno.EACCES: "choose a port above 1023",
    errno.EADDRNOTAVAIL: "write 127.0.0.1",
}
_log = logging.getLogger("saddlemesh")


def run_node(
    folder: Path, addresses_file: Path, out: Path, watch_port: int | None, container: bool
) -> int:
    """Run the device, air or observer whose bundle is in `folder`, and return the exit status.

    Only the observer uses `out`, in which it adds a result folder, and `watch_port`, on which it
    serves the live page. `container` is true under Compose.
    """
    try:
        return _run_node(folder, addresses_file, out, watch_port, container)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return Outcome.BAD_INPUT.exit_status
    except KeyboardInterrupt:
        _log.info("interrupted; start this node again, and it resumes")
        return Outcome.INTERRUPTED.exit_status


def _run_node(
    folder: Path, addresses_file: Path, out: Path, watch_port: int | None, container: bool
) -> int:
    bundle = _read(folder / BUNDLE_FILE)
    keys = _read(folder / KEYS_FILE)
    if isinstance(bundle, Keys) or not isinstance(keys, Keys):
        raise InputError("its files are mixed up; copy the folder again", place=str(folder))
    own_id = _node_id(bundle)
    names = {node: bundle.config.name(node) for node in (own_id, *keys.peers)}
    configure_logging("" if container else f"{names[own_id]}: ")  # Compose adds the name itself
    try:
        by_name = parse_addresses(addresses_file.read_bytes(), str(addresses_file), names.values())
        addresses = {node: by_name[name] for node, name in names.items()}
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
    _warn_if_unreachable(addresses, own_id, addresses_file)
    try:
        if isinstance(bundle, ObserverBundle):
            return _run_observer(bundle, keys, addresses, folder, out, watch_port, container)
        return _run_mesh_node(
            partial(Node, bundle, folder, addresses, keys), bundle.config, container
        )
    except ListenError as error:
        if error.errno not in _LISTEN_ADVICE:
            raise
        problem = f"cannot listen on {error.filename} ({error.strerror})"
        message = f"{problem}; {_LISTEN_ADVICE[error.errno]}"
        raise InputError(message, place=str(addresses_file)) from None
    except zmq.ZMQError as error:  # the system has run out of files or memory
        raise OSError(error.errno, f"cannot open a socket: {error}") from None


def _warn_if_unreachable(addresses: dict[int, Address], own_id: int, file: Path) -> None:
    own = addresses[own_id]
    remote = [peer.host for peer in addresses.values() if peer.interface == EVERY_INTERFACE]
    if remote and own.interface != EVERY_INTERFACE:
        _log.warning(
            "%s puts this node at %s, so only this host can reach it; if %s is another host, "
            "write this host's own address there",
            file,
            own.host,
            remote[0],
        )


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


def _run_mesh_node(new_node: Callable[[], Node], config: RunConfig, container: bool) -> int:
    """Run a device or the air."""
    while True:
        try:
            node = new_node()
        except (OSError, ValueError) as error:
            raise InputError(str(error)) from None
        departure = node.run()
        if departure is not Departure.OUTDATED:
            break
        _log.info("that run has ended and its results are written, so a new one begins")
    if container:  # Compose resumes no run that the observer has ended
        return int(departure is Departure.UNOBSERVED)
    if departure is Departure.DONE:
        return 0
    _log.error("the run is unfinished, and %s", _how_to_resume(config))
    return _RESUMABLE


def _how_to_resume(config: RunConfig) -> str:
    if config.periodic:
        return "a loop cannot resume: start the nodes again, and it begins from its first period"
    return "the checkpoints are kept: start the nodes again, and the run resumes"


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
    from saddlemesh.orchestrator.results.period import AnswerCollector
    from saddlemesh.orchestrator.results.recorder import INTERRUPTED
    from saddlemesh.orchestrator.runners.observed_nodes import ObservedNodes
    from saddlemesh.orchestrator.runners.observer import Deployment, Observer
    from saddlemesh.orchestrator.runners.run import Run
    from saddlemesh.scenarios.loading.draft import Draft
    from saddlemesh.scenarios.loading.scenario import open_scenario

    if container and os.getuid() == 0:
        become_results_owner(folder, out)
    draft = Draft(open_scenario(folder, trust=True).document, bundle.name)
    # The bundle's config has the id of the run, which the other nodes expect in every frame.
    air = replace(draft.plan.air, config=bundle.config)
    run = Run(draft, "compose" if container else "hosts", replace(draft.plan, air=air))
    stop_signal = _StopSignal(run.recorder)
    watched = AnswerCollector(run.recorder.plan) if run.loop else run.recorder
    results_saved = False

    def run_mesh(recorder: "Recorder") -> None:
        if not run.loop:
            observer.watch(stop_signal.check, resumable=container)
            return
        assert isinstance(watched, AnswerCollector)
        try:
            run.loop.run(partial(ObservedNodes, watched, observer))
        finally:
            watched.ending = recorder.ending or INTERRUPTED
            observer.finish(resumable=container)

    with ExitStack() as stack:
        try:
            observer = Observer(watched, Deployment(addresses, keys, folder))
        except ValueError as error:
            raise InputError(str(error)) from None
        stack.enter_context(closing(observer))
        if watch_port is not None:
            host = "0.0.0.0" if container else "127.0.0.1"
            stack.enter_context(live_page(run, watch_port, host))
        results = create_dated_folder(bundle.name, out)
        try:
            status = run_in_terminal(run, results, run_mesh)
            results_saved = observer.has_verdict()
        finally:
            if observer.has_verdict():
                observer.hand_over(results_saved)
            if not (results_saved or container):
                _log.error("%s", _how_to_resume(bundle.config))
    return status


class _StopSignal:
    """Handles SIGTERM and SIGHUP, at any moment and more than once, without losing results."""

    def __init__(self, recorder: "Recorder") -> None:
        self._recorder = recorder
        self._received = False
        handle_stop_signals(self._on_signal)

    def check(self) -> set[int]:
        """The `supervise` of `Observer.watch`. It interrupts a run that has not ended yet."""
        if self._received and not self._recorder.ending:
            raise KeyboardInterrupt
        return set()

    def _on_signal(self, number: int, frame: object) -> None:
        first = not self._received
        self._received = True
        # Nothing calls `check` during the central solve, which may take long, or during a loop.
        is_solving = self._recorder.progress_note and not self._recorder.rows
        if first and (is_solving or self._recorder.plan.settings.loop):
            self.check()


def configure_logging(prefix: str = "") -> None:
    """Send saddlemesh's messages, and other libraries' warnings, to standard error."""
    logging.basicConfig(level=logging.WARNING, format=f"{prefix}%(message)s", stream=sys.stderr)
    logging.getLogger("saddlemesh").setLevel(logging.INFO)
