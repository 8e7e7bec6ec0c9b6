"""Fixtures for the tests of studies."""

from pathlib import Path

import pytest

import saddlemesh
from saddlemesh.orchestrator.study.execution.job import run_job
from tests.orchestrator.study.two_variants import STUDY


@pytest.fixture
def executed(monkeypatch):
    """The jobs so far. They run in the test's own process, and no report is made."""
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


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.yaml").write_text(STUDY)
    saddlemesh.study(folder / "study.yaml", out=folder / "out", jobs=2)
    return folder / "out"
