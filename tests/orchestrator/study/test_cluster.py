"""Studies on local Dask clusters, whose runs, workers and schedulers die."""

import json
import logging
import os
import pickle
import re
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import NamedTuple

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, Status

import saddlemesh
from saddlemesh.orchestrator.results.files import UnwritableError
from saddlemesh.orchestrator.study.execution.cluster import run_on_cluster
from saddlemesh.orchestrator.study.execution.job import Job
from tests.meshes import small, until, wait_for_exit
from tests.orchestrator.study.hazards import began, hazard_study, in_background, statuses
from tests.orchestrator.study.two_variants import STUDY, runs_table, stored_runs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unrendered_figures")]
DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def _study_file(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)


def local_cluster(workers=0, threads=1, **options):
    """Its scheduler is in this process. So are its workers, unless `processes` is set."""
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", **options}
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **options,
    )


def start_scheduler(start):
    scheduler = start("scheduler", "--port", 0, *LOCAL, program=DASK)
    pattern = r"Scheduler at:\s+(tcp://\S+)"
    return scheduler, until(lambda: re.search(pattern, scheduler.log.read_text()), "its address")[1]


def start_worker(start, address, *options, threads=1, nanny=False, program=DASK):
    options = ["--nthreads", threads, "--nanny" if nanny else "--no-nanny", *options]
    return start("worker", address, *options, *LOCAL, program=program)


def study_on(cluster, *acts):
    address = cluster.scheduler_address
    return in_background(saddlemesh.study, hazard_study(*acts), out="out", scheduler=address)


def test_dask_workers_give_the_same_runs_and_keep_no_data_after_a_kill(
    uninterrupted, start, tmp_path, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    _, address = start_scheduler(start)
    workers = [start_worker(start, address, threads=2) for _ in range(2)]
    until(lambda: all("Registered to" in w.log.read_text() for w in workers), "the workers")
    process = start("study", "study.yaml", "--out", "out", "--scheduler", address)
    until(lambda: len(stored_runs("out")) >= 4, "some runs")
    workers[0].kill()
    assert len(stored_runs("out")) < 24
    assert process.wait(200) == 0, process.log.read_text()
    pd.testing.assert_frame_equal(runs_table("out"), runs_table(uninterrupted))

    until(lambda: not list(tmp_path.glob("saddlemesh-*")), "the killed worker's files to go")
    Path("endless.yaml").write_text(json.dumps({"scenario": small(2, 10_000_000)}))
    process = start("study", "endless.yaml", "--scheduler", address)
    until(lambda: list(tmp_path.glob("saddlemesh-*/*/scenario.yaml")), "the endless run")
    process.kill()
    until(lambda: not list(tmp_path.glob("saddlemesh-*")), "the abandoned run's files to go")
    assert workers[1].poll() is None


def test_only_the_run_that_dies_fails_and_not_those_queued_behind_it():
    with local_cluster(1, processes=True) as cluster:
        rows = study_on(cluster, "nothing", "exit", "nothing", "nothing").result(120)
    assert statuses(rows) == ["converged", "worker_died", "converged", "converged"]


def test_run_over_the_workers_memory_limit_fails_and_the_run_in_another_thread_goes_on(start):
    with local_cluster() as cluster:
        worker = start_worker(start, cluster.scheduler_address, "--memory-limit=600MB", threads=2)
        study = study_on(cluster, "wait", "hog")
        wait_for_exit([psutil.Process(pid) for pid, _ in until(lambda: began("hog"), "the run")])
        until(lambda: began("wait"), "the other run")
        Path("go").touch()
        assert statuses(study.result(120)) == ["converged", "worker_died"]
        assert len(began("wait")) == 1
        assert worker.poll() is None


def test_restart_of_the_cluster_loses_no_run():
    with local_cluster(1, processes=True) as cluster, Client(cluster) as client:
        study = study_on(cluster, "wait", "nothing", "nothing")
        until(lambda: began("wait"), "the run")
        client.restart()
        Path("go").touch()
        assert statuses(study.result(120)) == ["converged"] * 3
    assert len(began("wait")) == 2


def test_lost_result_is_computed_again_after_a_logged_wait_for_a_worker(start, monkeypatch, caplog):
    monkeypatch.setattr("saddlemesh.orchestrator.study.execution.cluster._WARN_AFTER_S", 0)
    with local_cluster() as cluster:

        async def kill_then_gather(keys):
            worker.kill()
            worker.wait()
            return await cluster.scheduler.gather(keys)

        cluster.scheduler.handlers["gather"] = kill_then_gather
        worker = start_worker(start, cluster.scheduler_address)
        until(lambda: cluster.scheduler.workers, "the worker")
        study = study_on(cluster, "nothing")
        until(lambda: "waiting for a worker to join tcp://" in caplog.text, "the warning")
        cluster.scale(1)
        assert statuses(study.result(120)) == ["converged"]
    assert len(began("nothing")) == 2
    assert caplog.text.count("waiting for a worker to join") == 1


def test_wait_for_a_paused_worker_is_logged(monkeypatch, caplog):
    monkeypatch.setattr("saddlemesh.orchestrator.study.execution.cluster._WARN_AFTER_S", 0)
    with local_cluster(1, memory_limit=0) as cluster:  # with a limit, it would resume by itself
        worker = cluster.workers[0]
        worker.loop.add_callback(setattr, worker, "status", Status.paused)
        until(lambda: not cluster.scheduler.running, "the pause")
        study = study_on(cluster, "nothing")
        until(lambda: "waiting for a free worker at tcp://" in caplog.text, "the warning")
        worker.loop.add_callback(setattr, worker, "status", Status.running)
        assert statuses(study.result(120)) == ["converged"]


def test_task_that_never_reached_the_scheduler_is_submitted_again(monkeypatch):
    monkeypatch.setattr("saddlemesh.orchestrator.study.execution.cluster._UNNOTICED_S", 1)
    with local_cluster(1) as cluster:
        handlers = cluster.scheduler.stream_handlers
        usual = handlers["update-graph"]
        handlers["update-graph"] = lambda **_: handlers.update({"update-graph": usual})
        assert statuses(study_on(cluster, "nothing").result(120)) == ["converged"]
        assert handlers["update-graph"] is usual


def test_results_that_cannot_be_fetched_end_the_study():
    with local_cluster(1) as cluster:
        cluster.scheduler.handlers["gather"] = lambda keys: {"status": "error", "keys": keys}
        with pytest.raises(OSError, match="gets no results from its workers; run the study again"):
            study_on(cluster, "nothing").result(120)


def test_lost_scheduler_gives_one_line(start):
    scheduler, address = start_scheduler(start)
    Path("s.yaml").write_text(json.dumps({"scenario": small()}))
    study = start("study", "s.yaml", "--scheduler", address)
    until(lambda: "waiting for a worker to join" in study.log.read_text(), "the study")
    scheduler.kill()
    assert study.wait(120) == 1
    lines = study.log.read_text().splitlines()[1:]
    lines = [line for line in lines if not line.startswith(("0 of 1 runs", "The study is waiting"))]
    assert lines == [f"error: the scheduler at {address} is gone; run the study again to resume"]


def test_worker_without_saddlemesh_is_bad_input(start):
    program = "import sys; sys.modules['saddlemesh'] = None; from dask.__main__ import main; main()"
    with local_cluster() as cluster:
        start_worker(start, cluster.scheduler_address, program=[sys.executable, "-c", program])
        with pytest.raises(saddlemesh.InputError, match=r"ModuleNotFound.*the same saddlemesh"):
            study_on(cluster, "nothing").result(120)
    assert not stored_runs("out")


class OfAnotherRelease:
    def __reduce__(self):
        return Job, tuple(range(99))


def test_job_that_a_worker_cannot_unpickle_is_bad_input():
    with local_cluster(1) as cluster:
        jobs = run_on_cluster([OfAnotherRelease()], cluster.scheduler_address, lambda note: None)
        with pytest.raises(saddlemesh.InputError, match=r"TypeError.*the same saddlemesh"):
            next(jobs)


@pytest.mark.parametrize("kind", [saddlemesh.InputError, UnwritableError])
def test_error_that_a_job_raises_on_a_worker_arrives_whole(kind, monkeypatch):
    error = kind("long " * 3000, ("a", 1), "s.yaml:3")  # Dask shortens a long exception
    # As a worker's process starts, this replaces its `run_job`.
    Path("sitecustomize.py").write_text(
        "import pickle, saddlemesh.orchestrator.study.execution.job as job\n"
        f"def run_job(*_): raise pickle.loads({pickle.dumps(error)!r})\n"
        "job.run_job = run_job\n"
        "print('a greeting without a line end', end='', flush=True)"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    with local_cluster(1) as cluster, pytest.raises(kind) as caught:
        next(run_on_cluster(["a job"], cluster.scheduler_address, lambda note: None))
    assert (type(caught.value), caught.value.args) == (kind, error.args)


def test_worker_that_cannot_write_its_files_says_so(monkeypatch):
    with local_cluster(1) as cluster:
        Path("file").touch()
        monkeypatch.setattr("tempfile.tempdir", str(Path("file").absolute()))
        with pytest.raises(UnwritableError, match="set TMPDIR"):
            study_on(cluster, "nothing").result(120)


class Trial(NamedTuple):
    workers: int
    threads: int
    nanny: bool
    allowed_failures: int
    guilty: list[str]  # the acts of the runs that must fail
    kills: int  # of workers, from outside
    moment: str  # of each kill: during a `run`, once one is `stored`, or at a `random` time
    way: signal.Signals = signal.SIGKILL


TRIALS = [
    Trial(1, 2, False, 0, ["sigkill"], 1, "run"),
    Trial(1, 1, True, 0, [], 2, "run"),
    Trial(1, 1, True, 3, [], 8, "run"),
    Trial(1, 3, False, 1, [], 5, "run"),
    Trial(2, 1, False, 3, ["exit", "exit"], 1, "stored"),
    Trial(2, 2, True, 0, ["exit", "sigkill", "sys_exit"], 3, "run"),
    Trial(3, 1, True, 1, ["hog"], 2, "random"),
    Trial(3, 2, False, 0, ["sigkill"], 2, "run", signal.SIGTERM),
    Trial(2, 3, True, 10, ["exit"], 4, "random"),
    Trial(1, 1, False, 3, ["exit"], 1, "stored", signal.SIGTERM),
    Trial(1, 2, True, 3, ["kill_worker"], 1, "run"),
    Trial(2, 2, True, 0, ["kill_worker", "exit"], 1, "stored"),
    Trial(2, 1, False, 1, ["kill_worker", "kill_worker"], 1, "random"),
    Trial(2, 2, False, 0, [], 6, "random"),
    Trial(1, 1, True, 0, [], 6, "random"),
    Trial(3, 1, False, 10, ["exit_and_leave_a_fork"], 3, "stored"),
    Trial(2, 1, True, 3, [], 3, "run", signal.SIGTERM),
    Trial(1, 4, True, 1, ["hog", "sys_exit"], 2, "stored"),
    Trial(2, 2, False, 3, ["sigkill"], 2, "run", signal.SIGINT),
    Trial(3, 3, True, 0, ["exit", "sigkill"], 5, "random"),
]


@pytest.mark.parametrize(
    "number", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, len(TRIALS)))]
)
def test_twenty_studies_with_killed_workers_end_and_only_the_guilty_runs_fail(number, start):
    trial = TRIALS[number]
    rng = Random(number)
    acts = [*trial.guilty, *["nothing"] * 4]
    rng.shuffle(acts)
    # This run keeps the study from ending before the last kill.
    acts.insert(len(acts) if trial.moment == "stored" else 0, "wait")
    allowed = {"distributed.scheduler.allowed-failures": trial.allowed_failures}
    with dask.config.set(allowed), local_cluster() as cluster:

        def new_worker():
            options = {"threads": trial.threads, "nanny": trial.nanny}
            return start_worker(start, cluster.scheduler_address, "--memory-limit=600MB", **options)

        def wait_for(condition, what):
            """Meanwhile a worker is started if none is left, as a batch system would."""

            def holds():
                if all(worker.poll() is not None for worker in workers):
                    workers.append(new_worker())
                return condition()

            return until(holds, what, seconds=300)

        def victims():
            if trial.moment == "run":
                pids = {parent for _, parent in began("wait")}
            else:
                pids = {worker.pid for worker in list(cluster.scheduler.workers.values())}
            return sorted(filter(psutil.pid_exists, pids - killed))

        workers = [new_worker() for _ in range(trial.workers)]
        study = study_on(cluster, *acts)
        killed = set()
        while len(killed) < trial.kills:
            if trial.moment == "stored":
                wait_for(lambda: stored_runs("out"), "a stored run")
            victim = rng.choice(wait_for(victims, "a worker to kill"))
            if trial.moment == "random":
                time.sleep(rng.uniform(0, 4))
            with suppress(ProcessLookupError):
                os.kill(victim, trial.way)
                killed.add(victim)
        Path("go").touch()
        wait_for(study.done, "the study's end")
    assert statuses(study.result()) == [
        "worker_died" if act in trial.guilty else "converged" for act in acts
    ]
