"""One job of a study, in this process."""

import pytest

from saddlemesh.orchestrator.study.execution.job import Job, run_job
from saddlemesh.orchestrator.study.keys import release_digest
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE


def job_with(nodes):
    text = f"topology: {{kind: line, nodes: {nodes}}}\nproblem: qp\n"
    return Job("key", 1, "sim", {SCENARIO_FILE: text.encode()}, release_digest(), {})


@pytest.fixture
def scratch(tmp_path):
    """A job's files must have gone from it afterwards."""
    yield tmp_path
    assert not any(tmp_path.iterdir())


def test_invalid_job_is_recorded_without_its_temporary_path(scratch):
    summary = run_job(job_with(nodes=-1), scratch)["summary"]
    assert summary["status"] == "bad_input"
    assert summary["message"].startswith("topology.nodes: ")


def test_job_that_raises_is_recorded_as_an_error(scratch, monkeypatch):
    monkeypatch.setattr("saddlemesh.orchestrator.runners.run.build_result", lambda *_: 1 / 0)
    summary = run_job(job_with(nodes=2), scratch)["summary"]
    assert summary["status"] == "error"
    assert summary["message"].startswith("ZeroDivisionError")


def test_worker_with_another_saddlemesh_runs_nothing(scratch):
    with pytest.raises(InputError, match="a worker's saddlemesh differs"):
        run_job(job_with(nodes=2)._replace(release="another"), scratch)
