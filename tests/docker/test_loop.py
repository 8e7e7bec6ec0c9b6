"""A stack whose observer drives a closed loop."""

import pytest

from tests.meshes import tanks

pytestmark = [pytest.mark.docker, pytest.mark.extended]


def test_loop_has_the_digest_of_sim_mode(project):
    scenario = tanks(loop={"periods": 5, "iterations": 6}, supplies=[2, 3], noise=0.1)
    project.write(scenario | {"neighbor": {"loss": "10%"}})
    project.up()
    project.finish()
    (summary,) = project.summaries()
    assert (summary["status"], summary["loop"]["periods"]) == ("completed", 5), project.log()
    assert summary["iterates_sha256"] == project.sim_digest()
    assert project.container("observer")["State"]["ExitCode"] == 0
