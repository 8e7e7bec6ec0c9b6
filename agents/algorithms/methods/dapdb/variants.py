"""The three algorithms that share the listing, and their capabilities."""

from saddlemesh.agents.algorithms.base import BaseAlgorithm, Method
from saddlemesh.agents.algorithms.methods.dapdb.metric import MetricDapdb
from saddlemesh.agents.algorithms.methods.dapdb.scalar import ScalarDapdb
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.local import LocalProblem


class DapdbAlgorithm(BaseAlgorithm):
    """D-APDB, the paper's Algorithm 1."""

    name = "dapdb"
    keys = (
        "backtracking",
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
    has_warm_start = True

    @classmethod
    def create(
        cls, problem: LocalProblem, net: Network, method: Method
    ) -> MetricDapdb | ScalarDapdb:
        steps = method.options["steps"]
        if steps.metric == "none":
            return ScalarDapdb(problem, net, method)
        return MetricDapdb(problem, net, steps)


class Dapdb0Algorithm(DapdbAlgorithm):
    """D-APDB0, the paper's Algorithm 2, for problems without constraints."""

    name = "dapdb0"
    handles_constraints = False


class DapdAlgorithm(DapdbAlgorithm):
    """D-APD, the paper's benchmark, which keeps its first step."""

    name = "dapd"
    backtracks = False
