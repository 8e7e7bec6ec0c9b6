"""The three algorithms that share the listing: their capabilities, and the choice of a driver."""

from typing import Any

from saddlemesh.agents.algorithms.base import BaseAlgorithm, Method
from saddlemesh.agents.algorithms.dapdb.driver import Driver
from saddlemesh.agents.algorithms.dapdb.metric.run import MetricDriver
from saddlemesh.agents.algorithms.dapdb.scalar.run import ScalarDriver
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.verdicts.confirmation import Confirmation
from saddlemesh.agents.problem.local import LocalProblem


class DapdbAlgorithm(BaseAlgorithm):
    """D-APDB, the paper's Algorithm 1."""

    name = "dapdb"
    keys = (
        "tau",
        "kappa",
        "zeta",
        "rho",
        "delta",
        "c_alpha",
        "c_beta",
        "c_varsigma",
        "c_gamma",
        "test",
    )
    handles_constraints = True
    handles_private_variables = True
    handles_partial_sharing = True
    backtracks = True
    takes_steps = True
    supports_prediction = True  # s is a running sum, so the next packet corrects a prediction
    has_stopping_test = True
    has_warm_start = True

    @classmethod
    def create(cls, problem: LocalProblem, net: Network, method: Method) -> Driver[Any]:
        steps = method.options["steps"]
        if steps.metric != "none":
            return MetricDriver(problem, net, steps, method.exact_fit)
        confirmation = Confirmation(problem, net, method.exact_fit) if method.confirm else None
        return ScalarDriver(problem, net, steps, confirmation)


class Dapdb0Algorithm(DapdbAlgorithm):
    """D-APDB0, the paper's Algorithm 2, for problems without constraints."""

    name = "dapdb0"
    handles_constraints = False


class DapdAlgorithm(DapdbAlgorithm):
    """D-APD, the paper's benchmark, which keeps its first step."""

    name = "dapd"
    backtracks = False
