"""Compose's `setup` service: it prepares a run unless one is going on, and stays until its end.

It stays because `up --exit-code-from` stops the stack as soon as any container exits.
"""

import hashlib
import logging
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from saddlemesh.orchestrator.deploy.volume import ENDED, POLL_S, NodeVolume
from saddlemesh.scenarios.errors import InputError

_log = logging.getLogger("saddlemesh")


class SetupService:
    """Manages the run of the file `scenario` in the volumes that are mounted under `nodes`."""

    def __init__(self, scenario: Path, nodes: Path) -> None:
        self._scenario = scenario
        self._nodes = nodes
        self._volumes = [NodeVolume(folder) for folder in nodes.iterdir()]
        self._observer = NodeVolume(nodes / "observer")

    def run(self, ready_file: Path) -> None:
        """Create `ready_file`, for the health check, once the nodes may start. Then stay."""
        try:
            if self._observer.read_run() in ("", ENDED) or not self._any_node_is_running():
                self._prepare_run()
            else:
                _log.info("a run is going on, so the volumes are kept")
            with ExitStack() as locks:
                for volume in self._volumes:
                    locks.enter_context(volume.lock_as_setup())
                ready_file.touch()
                self._wait_for_end()
        except KeyboardInterrupt:
            # If only this service is being stopped, the nodes go on without it.
            if not self._any_node_is_running():
                self._end_run()

    def _prepare_run(self) -> None:
        for volume in self._volumes:
            volume.clear_run()
        label = f"{os.urandom(8).hex()} {self._scenario_version()}"
        try:
            self._fill_volumes()
        except Exception:
            self._end_run()
            raise
        # The observer's label is last, so that a run is open only if every volume has it.
        for volume in sorted(self._volumes, key=lambda own: own.folder == self._observer.folder):
            volume.write_run(label)
        _log.info("prepared a new run of %s", self._scenario)

    def _fill_volumes(self) -> None:
        # Imported late, so that waiting nodes learn at once that a run is being prepared.
        from saddlemesh.orchestrator.deploy.bundles import fill_volumes
        from saddlemesh.scenarios.loading.scenario import open_scenario

        draft = open_scenario(self._scenario)
        devices = draft.plan.config.devices
        services = sum(volume.folder.name.startswith("device-") for volume in self._volumes)
        if devices != services:
            with draft.document.located():
                raise InputError(
                    f"the number of devices is {devices}, but docker-compose.yml was written for "
                    f"{services}; change it back, or write a new stack with "
                    f"`saddlemesh compose {self._scenario} --out DIR`",
                    ("topology",),
                )
        fill_volumes(draft, self._nodes)

    def _wait_for_end(self) -> None:
        """Return when the observer has ended the run, or when all nodes have gone without that."""
        nodes_started = False
        edit_reported = False
        while (label := self._observer.read_run()) != ENDED:
            if self._any_node_is_running():
                nodes_started = True
            elif nodes_started:
                break
            if not edit_reported and not label.endswith(self._scenario_version()):
                edit_reported = True
                _log.warning(
                    "a file in %s/ has changed, but this run keeps the scenario that it began "
                    "with; to use the change, run `docker compose stop`, then `docker compose up`",
                    self._scenario.parent,
                )
            time.sleep(POLL_S)
        if self._observer.read_run() == ENDED:
            self._end_run()

    def _end_run(self) -> None:
        for volume in self._volumes:
            volume.write_run(ENDED)

    def _any_node_is_running(self) -> bool:
        return any(volume.node_is_running() for volume in self._volumes)

    def _scenario_version(self) -> str:
        """A digest of the sizes and times of the files in the scenario's folder."""
        digest = hashlib.sha256()
        for path in sorted(self._scenario.parent.rglob("[!.]*")):  # editors keep hidden files there
            with suppress(OSError):  # an editor may be replacing it
                if path.is_file():
                    status = path.stat()
                    digest.update(repr((path, status.st_size, status.st_mtime_ns)).encode())
        return digest.hexdigest()[:16]
