"""Runs a study's jobs in the test's own process, which is quick and shows which were run."""

from pathlib import Path

import pytest

from saddlemesh.orchestrator.study.execution.job import run_job


@pytest.fixture
def executed(monkeypatch):
    """The jobs so far. No report is made."""
    jobs_so_far = []

    def in_this_process(jobs, processes):
        for job in jobs:
            jobs_so_far.append(job)
            yield job, run_job(job, Path("scratch").absolute())

    monkeypatch.setattr("saddlemesh.orchestrator.study.running.run_in_pool", in_this_process)
    monkeypatch.setattr(
        "saddlemesh.orchestrator.study.running.StudyRun._report_files", lambda _: {}
    )
    return jobs_so_far
