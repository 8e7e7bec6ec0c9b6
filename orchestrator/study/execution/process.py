"""A child process that executes a study's jobs, one at a time.

A job that exhausts the memory or crashes ends only this process, so no other job is blamed. Jobs
and replies stay pickled on their way, so that Dask passes them on unchanged.
"""

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from saddlemesh.scenarios.errors import InputError

JOB_VARIABLE = "SADDLEMESH_JOB_PROCESS"  # set in the child's environment
_READY = b"saddlemesh is ready for jobs\n"
# The terminal's signals are left to the parent. The arguments are the parent's import path.
_PROGRAM = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(getattr(signal, "SIGHUP", signal.SIGINT), signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""


class JobProcess:
    """The parent's side. The child ends with its parent, even after a SIGKILL.

    `multiprocessing` would not do: a Dask worker is a daemon, to which it allows no children.
    """

    def __init__(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, JOB_VARIABLE: "1"},
        )
        assert self._child.stdin
        assert self._child.stdout
        self._requests = self._child.stdin
        self._replies = self._child.stdout
        self._is_ready = False
        self.pid = self._child.pid

    def run(self, job: bytes, scratch: Path) -> bytes | None:
        """The pickled record of a pickled job, or its pickled exception. None if the child died."""
        try:
            # Python may print something as it starts.
            self._is_ready = self._is_ready or any(line.endswith(_READY) for line in self._replies)
            pickle.dump((job, scratch), self._requests)
            self._requests.flush()
            reply: bytes = pickle.load(self._replies)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            return None
        return reply

    def close(self) -> None:
        """End the child at once. Any thread may call this, also during `run`."""
        self._child.kill()
        self._child.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


def serve() -> NoReturn:
    """The child's side: answer each job on standard input with a reply on standard output."""
    requests, replies = _take_standard_streams()
    jobs: queue.SimpleQueue[tuple[bytes, Path]] = queue.SimpleQueue()

    def read_until_parent_ends() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=read_until_parent_ends, daemon=True).start()
    try:
        replies.write(_READY)
        while True:
            replies.flush()
            pickle.dump(_reply(*jobs.get()), replies)
    finally:
        os._exit(1)  # also after a job's `sys.exit`, which would wait for the job's threads


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Move both pipes out of the jobs' reach. What a job prints goes to standard error."""
    null = os.open(os.devnull, os.O_RDWR)  # it takes the place of a closed standard error
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(null, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if hasattr(os, "register_at_fork"):  # a fork that kept the pipe open would hide a death
        os.register_at_fork(after_in_child=replies.close)
    return requests, replies


def _reply(job: bytes, scratch: Path) -> bytes:
    tempfile.tempdir = str(scratch)  # for the nodes of a run in zmq mode
    try:
        from saddlemesh.orchestrator.study.execution.job import run_job

        loaded = pickle.loads(job)
    except Exception as error:
        return pickle.dumps(unloadable(error))
    try:
        return pickle.dumps(run_job(loaded, scratch))
    except Exception as error:
        return pickle.dumps(error)


def unloadable(cause: BaseException) -> InputError:
    """The error for a worker that cannot import saddlemesh, or unpickle a job."""
    return InputError(
        f"a worker cannot load its run ({type(cause).__name__}: {cause}); give every worker the "
        "same saddlemesh as the study has, and restart them"
    )
