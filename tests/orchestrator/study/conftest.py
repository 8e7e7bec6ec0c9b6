"""Fixtures for the tests of studies."""

import pytest

import saddlemesh
from tests.orchestrator.study.two_variants import STUDY


@pytest.fixture
def executed(monkeypatch, jobs_in_this_process):
    """The jobs so far. They run in the test's own process, and no report is made."""
    monkeypatch.setattr(
        "saddlemesh.orchestrator.study.running.StudyRun._report_files", lambda _: {}
    )
    return jobs_in_this_process


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.yaml").write_text(STUDY)
    saddlemesh.study(folder / "study.yaml", out=folder / "out", jobs=2)
    return folder / "out"
