"""Zmq mode: one process for each device and one for the air, each restarted if it is killed."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.storage import codec
from saddlemesh.agents.storage.store import make_folder, write_file
from saddlemesh.orchestrator.results.recorder import Ending, Recorder
from saddlemesh.orchestrator.runners.observer import Observer
from saddlemesh.orchestrator.runners.scratch import scratch_folder, writing_scratch
from saddlemesh.scenarios.process_state import SINGLE_THREAD_ENV

_NODE_MODULE = "saddlemesh.agents.node.process"


def launch(recorder: Recorder) -> None:
    """Run the mesh as local processes until it ends, with this process as the observer."""
    with launched(recorder) as (observer, supervise):
        observer.watch(supervise)


@contextmanager
def launched(recorder: Recorder) -> Iterator[tuple[Observer, Callable[[], set[int]]]]:
    """An observer, and the `supervise` that starts its nodes. They are killed after the block."""
    with (
        scratch_folder() as folder,
        closing(Observer(recorder)) as observer,
        closing(_Supervisor(recorder, folder, observer.port_number)) as supervisor,
    ):
        supervisor.write_bundles()
        yield observer, supervisor.poll


class _Supervisor:
    """Starts and restarts the nodes' processes. Each node has a subfolder of `folder`."""

    def __init__(self, recorder: Recorder, folder: Path, observer_port: int) -> None:
        self._recorder = recorder
        self._folder = folder
        self._observer_port = observer_port
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        plan = recorder.plan
        self._bundles = (*plan.devices, plan.air)
        # A crash that the scenario schedules does not count against recovery.restarts.
        scheduled = [sum(fault.crash for fault in device.faults) for device in plan.devices]
        scheduled.append(0)  # the air
        self._restarts_left = [plan.settings.recovery.restarts + count for count in scheduled]

    def write_bundles(self) -> None:
        """Give each node its folder. Raises UnwritableError."""
        with writing_scratch():
            for node, bundle in enumerate(self._bundles):
                folder = self._node_folder(node)
                make_folder(folder)
                write_file(folder / BUNDLE_FILE, codec.dumps(bundle))
                write_file(folder / "log", b"")

    def poll(self) -> set[int]:
        """Start each node that is not running and may be. Returns those that may not."""
        recorder = self._recorder
        stopped = set()
        for node in range(len(self._bundles)):
            process = self._processes.get(node)
            if process is not None and process.poll() is None:
                continue
            try:
                if process is not None and not recorder.ending and self._restarts_left[node] >= 0:
                    self._on_exit(node, process.returncode)
                    process.communicate()  # closes its pipe
                if recorder.ending or self._restarts_left[node] < 0:
                    stopped.add(node)
                else:
                    self._start(node)
            except OSError as error:  # its folder may be gone, and the results so far must stay
                recorder.end(recorder.failed(node, f"{type(error).__name__}: {error}"))
        return stopped

    def close(self) -> None:
        """Kill every process, close its pipe and wait for it."""
        for process in self._processes.values():
            process.kill()
        for process in self._processes.values():
            process.communicate()

    def _on_exit(self, node: int, code: int) -> None:
        """End the run, unless the process was killed, and may be restarted or done without."""
        recorder = self._recorder
        self._restarts_left[node] -= 1
        # POSIX reports a signal as a negative code. Elsewhere, any code above 1 is taken for one.
        killed = code < 0 or (os.name != "posix" and code >= 2)
        if not killed:
            log = (self._node_folder(node) / "log").read_text(errors="replace")
            lines = log.strip().splitlines()
            recorder.end(recorder.failed(node, lines[-1] if lines else f"exit status {code}"))
        elif self._restarts_left[node] < 0 and not self._is_dispensable(node):
            message = (
                f"Signal {abs(code)} killed {recorder.node_label(node)}, which has no restart "
                "left. Raise recovery.restarts to allow more."
            )
            recorder.end(Ending(Outcome.DEVICE_LOST, message))

    def _is_dispensable(self, node: int) -> bool:
        """Whether the mesh can go on without the node. No run begins without all of them."""
        plan = self._recorder.plan
        has_begun = any(own.counters.elapsed_s for own in self._recorder.node_statuses.values())
        return plan.membership is not None and node != plan.config.air and has_begun

    def _start(self, node: int) -> None:
        folder = self._node_folder(node)
        import_path = os.pathsep.join(map(str, sys.path))
        with (folder / "log").open("ab") as log:
            self._processes[node] = subprocess.Popen(
                [sys.executable, "-P", "-m", _NODE_MODULE, folder, str(self._observer_port)],
                # The pipe closes when this process ends, even by SIGKILL, and the node then exits.
                stdin=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **SINGLE_THREAD_ENV, "PYTHONPATH": import_path},
                # A new process group keeps Ctrl-C from the node. So would a new session, but Linux
                # schedules each session as a group of its own, which makes a run a quarter slower.
                process_group=0,
            )

    def _node_folder(self, node: int) -> Path:
        return self._folder / self._recorder.plan.config.name(node)
