"""Verdicts for the algorithms with scalar steps.

Their own residuals assume that the problem's numbers are near 1. So those only say when to look,
and the tests that hold in any units decide.
"""

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling.tree import Tree
from saddlemesh.agents.algorithms.verdicts import certificates
from saddlemesh.agents.algorithms.verdicts.checker import Evidence, Finding, Judge, first_evidence
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.problem.local import LocalProblem

# The optimality test is stricter than an algorithm's own residual at the same tolerance. Its bound
# is the tolerance to this power, so that it only overrules a residual that is misled.
_EXPONENT = 2 / 3


class Confirmation:
    def __init__(self, problem: LocalProblem, net: Network, exact_fit: bool) -> None:
        self._problem = problem
        self._net = net
        self._judge = Judge(problem, net, exact_fit)

    async def check(
        self,
        evidence: Evidence | None,
        now: Estimate,
        residual: float,
        tolerance: float,
        last: bool,
    ) -> Finding:
        """`residual` is this device's own, and is infinite if its iterates have run away."""
        evidence = evidence or first_evidence(now)
        unsettled = residual if residual == float("inf") else float(residual >= tolerance)
        finding = await self._judge.check(evidence, now, unsettled, tolerance**_EXPONENT, last)
        if finding.verdict != "ray":
            return finding
        survey = finding.evidence.survey
        assert survey is not None
        tree = Tree(self._net, survey.position)
        feasible = await certificates.proves_feasible(self._problem, tree, now.x)
        (fails,) = await self._net.max([float(not feasible)])
        return finding._replace(verdict=None if fails else "unbounded")

    async def refutes(self, evidence: Evidence | None, now: Estimate) -> Finding:
        """Try the multipliers themselves as a certificate of infeasibility."""
        evidence = await self._judge.surveyed(evidence or first_evidence(now))
        watch = evidence.infeasible._replace(before=now.without_duals())
        return await self._judge.try_infeasible(evidence._replace(infeasible=watch), now)
