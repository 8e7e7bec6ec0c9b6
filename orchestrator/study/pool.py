"""Where a study's runs go: this process, a pool of local ones, or a Dask cluster."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NamedTuple

from saddlemesh.agents.device.failure import failure_message
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, write_files
from saddlemesh.scenarios.loading.scenario import open_scenario

_CONNECT_S = 15


class Job(NamedTuple):
    """It carries its own files, so a worker needs no shared disk."""

    point: int
    seed: int
    mode: str
    files: dict[str, bytes]


Outcomes = Generator[tuple[Job, Record], None, None]


def work(job: Job) -> Record:
    with tempfile.TemporaryDirectory(prefix="saddlemesh-") as folder:
        try:
            write_files(job.files, Path(folder))
            draft = open_scenario(Path(folder, SCENARIO_FILE)).overriding({"seed": job.seed})
            result = Run(draft, job.mode).execute(None)
        except InputError as error:  # that only this seed brings out
            return _failed("bad_input", str(InputError(error.message, error.key)))
        except Exception as error:
            return _failed("error", failure_message(error))
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return {
        "summary": result.summary,
        "metrics": {k: v.tolist() for k, v in result.metrics.items()},
    }


def locally(jobs: Iterable[Job], processes: int) -> Outcomes:
    """A worker that dies breaks its pool. The runs that were in it go again, each alone."""
    queue = deque(jobs)
    while queue:
        running: dict[Future[Record], Job] = {}
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            while queue or running:
                while queue and len(running) < processes:
                    running[pool.submit(work, queue[0])] = queue[0]
                    queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
        except BrokenProcessPool:
            for job in running.values():
                if processes > 1:
                    yield from locally([job], 1)
                else:
                    yield job, _failed("worker_died", "Its process died; it may lack memory.")
        finally:
            for process in list((pool._processes or {}).values()):
                process.kill()  # a shutdown would wait for the runs under way
            pool.shutdown(cancel_futures=True)


def on_cluster(jobs: Iterable[Job], address: str, note: Callable[[str], None]) -> Outcomes:
    """Dask itself repeats the runs of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install saddlemesh[dask]") from None
    note(f"connecting to {address}")
    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    queue = deque(jobs)
    running = dict[Any, Job]()
    with client:
        while queue or running:
            if client.status != "running":
                raise OSError(f"the scheduler at {address} is gone; run the study again to resume")
            threads = sum(client.nthreads().values())
            note("" if threads else f"waiting for a worker to join {address}")
            while queue and len(running) < 2 * max(threads, 1):
                job = queue.popleft()
                running[client.submit(work, job, pure=False)] = job
            try:
                done = distributed.wait(list(running), 2, FIRST_COMPLETED).done
            except TimeoutError:
                continue
            for future in done:
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = _failed("worker_died", "Every worker that tried it died.")
                yield running.pop(future), outcome


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _failed(status: str, message: str) -> Record:
    return {"summary": {"status": status, "message": message}, "metrics": {}}


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it ends, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
