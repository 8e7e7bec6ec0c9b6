"""Zmq mode: one process for each device and one for the air, restarted when killed."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from saddlemesh.agents.device.bundle import BUNDLE_FILE
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator.results.recorder import Ending, Recorder
from saddlemesh.orchestrator.runners.observer import Observer
from saddlemesh.orchestrator.runners.threads import ONE_THREAD
from saddlemesh.scenarios.errors import InputError


def launch(recorder: Recorder) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="saddlemesh-")))
        observer = stack.enter_context(closing(Observer(recorder)))
        processes = stack.enter_context(closing(_Processes(recorder, folder, observer.port_number)))
        observer.watch(processes.supervise)


def allow_descriptors(devices: int) -> None:
    """The observer holds a few for every node, which is past the usual soft limit."""
    if sys.platform == "win32":
        return
    import resource

    needed = 6 * devices + 100
    (soft, hard) = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise InputError(f"{devices} devices need {needed} open files; raise `ulimit -Hn`")
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


class _Processes:
    def __init__(self, recorder: Recorder, folder: Path, port: int) -> None:
        self._recorder = recorder
        self._folder = folder
        self._port = port
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        plan = recorder.plan
        self._bundles = (*plan.devices, plan.air)
        crashes = [sum(fault.crash for fault in device.faults) for device in plan.devices]
        self._lives = [plan.settings.recovery.restarts + count for count in (*crashes, 0)]

    def supervise(self) -> set[int]:
        """Starts what should run, and returns the nodes that have ended."""
        recorder = self._recorder
        down = set()
        for node in range(len(self._bundles)):
            process = self._running.get(node)
            if process is not None and process.poll() is None:
                continue
            if process is None and not recorder.ending:
                self._home(node).mkdir()
                (self._home(node) / BUNDLE_FILE).write_bytes(codec.dumps(self._bundles[node]))
            elif process is not None and not recorder.ending:
                self._judge(node, process.returncode)
                self._reap(process)
            if recorder.ending:
                down.add(node)
            else:
                self._start(node)
        return down

    def close(self) -> None:
        for process in self._running.values():
            process.kill()
        for process in self._running.values():
            self._reap(process)

    def _judge(self, node: int, code: int) -> None:
        recorder = self._recorder
        self._lives[node] -= 1
        if code >= 0 and (os.name == "posix" or code < 2):  # it ended itself
            said = (self._home(node) / "log").read_text(errors="replace").strip().splitlines()
            recorder.end(recorder.failed(node, said[-1] if said else f"exit status {code}"))
        elif self._lives[node] < 0:
            message = f"Signal {abs(code)} killed {recorder.name(node)}, which has no restart left."
            recorder.end(Ending("device_lost", f"{message} Raise recovery.restarts to allow more."))

    def _start(self, node: int) -> None:
        home = self._home(node)
        with (home / "log").open("ab") as log:
            self._running[node] = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "saddlemesh.agents.node.process",
                    home,
                    str(self._port),
                ],
                stdin=subprocess.PIPE,  # which closes when we end, however we end
                stderr=log,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                # Ctrl-C is for us alone. Linux would schedule a session each, and a quarter slower.
                process_group=0,
            )

    def _home(self, node: int) -> Path:
        return self._folder / self._recorder.plan.config.name(node)

    def _reap(self, process: "subprocess.Popen[bytes]") -> None:
        process.wait()
        if process.stdin:
            process.stdin.close()
