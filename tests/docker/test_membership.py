"""A stack that goes on without some of its containers."""

import pytest

from benchmarks.churn import least_squares_problem, members_optimum
from tests.docker.project import docker

pytestmark = pytest.mark.docker


def test_killed_container_leaves_the_optimum_of_the_survivors(project):
    scenario = {
        "topology": {"kind": "complete", "nodes": 5},
        "problem": least_squares_problem(0, 5, 2),
        "neighbor": {"delay": "2ms"},
        "recovery": {"on_loss": "continue", "evict_after": "2s"},
        "faults": [
            {"at": "0s", "slow": 1, "compute": "300ms"},  # so that the run lasts until it is killed
            {"at_iteration": 2, "crash": 3},
            {"at": "1s", "join": 4},
        ],
    }
    project.write(scenario)
    project.up()
    project.wait_for_log(r"iteration [1-9]\d+, error")
    docker("kill", project.container("device-1")["Id"])
    project.finish()
    (summary,) = project.summaries()
    value, x = members_optimum(scenario["problem"], [0, 2, 4])
    assert (summary["status"], summary["members"]) == ("converged", [0, 2, 4]), project.log()
    assert summary["objective"] == pytest.approx(value, rel=1e-4)
    assert summary["solution"] == pytest.approx(x, abs=1e-4)
    assert project.container("observer")["State"]["ExitCode"] == 0
