"""Decides at each check which tests are worth their rounds, and turns them into a verdict.

A check costs one max-consensus. The tests cost sums over the mesh, so they run only on a sign:

- the optimality test, when the algorithm says that x has settled;
- a certificate, when an entry of x or of the multipliers has grown well past its earlier peak.

Every decision comes from a max-consensus, so all devices take the same one. That holds under
`predict` too, where a device that repeats its steps after a crash computes other numbers.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.scaling.tree import Tree, find_position
from saddlemesh.agents.algorithms.verdicts import certificates, optimality
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, Survey, consistent
from saddlemesh.agents.algorithms.verdicts.norms import largest
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record

_GROWTH = 1.2  # past a peak, for a certificate to be tried
_IN_A_ROW = 3  # tries at which a certificate must hold
_RETRY = 1.03  # a failed optimality test is repeated once the checks have grown by this factor
_OVERFLOW = 1e150  # the square of much more is not finite


@record("verdict.check_point")
class Watch(NamedTuple):
    """The search for one kind of certificate."""

    before: Estimate  # at the last try
    held: int = 0  # tries in a row


@record("verdict.history")
class Evidence(NamedTuple):
    """What a device carries from one check to the next."""

    peaks: Estimate  # the largest size of each entry, as of the last tries
    infeasible: Watch
    ray: Watch
    survey: Survey | None = None
    checks: int = 0
    next_test: int = 0  # the first check for another optimality test
    suspicions: int = 0  # tries in a row that ruled out a feasible point nearby
    in_doubt: bool = False  # whether a search is open, so that any try is a suspicion

    @property
    def suspect(self) -> bool:
        return self.suspicions >= _IN_A_ROW

    def put_off(self) -> "Evidence":
        return self._replace(next_test=int(_RETRY * self.checks) + 1)


class Finding(NamedTuple):
    evidence: Evidence
    verdict: str | None = None  # a status, or "ray" for a problem that is unbounded if feasible
    settled: bool = False


def first_evidence(now: Estimate, survey: Survey | None = None) -> Evidence:
    peaks = Estimate(*map(np.abs, now))
    return Evidence(peaks, Watch(now), Watch(now), survey)


class Judge:
    def __init__(self, problem: LocalProblem, net: Network, exact_fit: bool) -> None:
        self._problem = problem
        self._net = net
        self._exact_fit = exact_fit

    async def survey(self) -> Survey:
        position = await find_position(self._net)
        tree = Tree(self._net, position)
        return Survey(position, await find_scales(self._problem, tree, self._exact_fit))

    async def surveyed(self, evidence: Evidence) -> Evidence:
        return evidence._replace(survey=evidence.survey or await self.survey())

    async def check(
        self, evidence: Evidence, now: Estimate, unsettled: float, tolerance: float, last: bool
    ) -> Finding:
        """`unsettled` is 0 if this device's x has settled, infinite if it has failed, or else 1."""
        peaks = evidence.peaks
        x_grew = float((np.abs(now.x) > _GROWTH * peaks.x).any())
        duals_grew = float((np.abs(now.duals()) > _GROWTH * peaks.duals()).any())
        unsettled = unsettled if largest(*now) < _OVERFLOW else inf
        unsettled, x_grew, duals_grew = await self._net.max([unsettled, x_grew, duals_grew])
        evidence = evidence._replace(checks=evidence.checks + 1)
        if unsettled == inf:
            return Finding(evidence, "diverged")

        finding = Finding(evidence)
        if not unsettled and (last or evidence.checks >= evidence.next_test):
            finding = await self._try_optimal(await self.surveyed(evidence), now, tolerance)
        if duals_grew and not finding.verdict:
            finding = await self.try_infeasible(await self.surveyed(finding.evidence), now)
        if x_grew and not finding.verdict:
            finding = await self._try_ray(await self.surveyed(finding.evidence), now)
        return finding._replace(settled=not unsettled)

    async def try_infeasible(self, evidence: Evidence, now: Estimate) -> Finding:
        peaks = evidence.peaks._replace(
            theta=np.maximum(evidence.peaks.theta, np.abs(now.theta)),
            subgradient=np.maximum(evidence.peaks.subgradient, np.abs(now.subgradient)),
        )
        tree, scales, now = self._prepare(evidence, now)
        before, held = evidence.infeasible
        shown = await certificates.farkas(self._problem, tree, scales, now, before)
        # The multipliers themselves change more smoothly than their move, so they give the sign.
        whole = await certificates.farkas(self._problem, tree, scales, now, now.without_duals())
        proved, suspected = await self._everywhere(shown.none_at_all, whole.none_nearby)
        held = held + 1 if proved else 0
        evidence = evidence._replace(
            peaks=peaks,
            infeasible=Watch(now, held),
            suspicions=evidence.suspicions + 1 if suspected or evidence.in_doubt else 0,
        )
        return Finding(evidence, "infeasible" if held >= _IN_A_ROW else None)

    async def check_penalties(
        self, evidence: Evidence, now: Estimate, unsettled: float, tolerance: float
    ) -> Finding:
        """The check of a run that minimises the violation: "feasible", "infeasible" or neither.

        At the minimum, the multipliers themselves are a certificate unless they are zero.
        """
        evidence = evidence._replace(checks=evidence.checks + 1)
        (unsettled,) = await self._net.max([unsettled])
        if unsettled or evidence.checks < evidence.next_test:
            return Finding(evidence)
        tree, scales, inside = self._prepare(evidence, now)
        shown = await certificates.farkas(self._problem, tree, scales, now, now.without_duals())
        own = await optimality.residuals(self._problem, tree, scales, inside, evidence.peaks)
        violation = max(own.consensus, own.feasibility)
        infeasible, feasible = await self._everywhere(shown.none_at_all, violation < tolerance)
        verdict = "infeasible" if infeasible else "feasible" if feasible else None
        return Finding(evidence.put_off(), verdict)

    async def _try_ray(self, evidence: Evidence, now: Estimate) -> Finding:
        peaks = evidence.peaks._replace(x=np.maximum(evidence.peaks.x, np.abs(now.x)))
        tree, scales, now = self._prepare(evidence, now)
        before, held = evidence.ray
        holds = await certificates.proves_ray(self._problem, tree, scales, now, before)
        (proved,) = await self._everywhere(holds)
        held = held + 1 if proved else 0
        evidence = evidence._replace(peaks=peaks, ray=Watch(now, held))
        return Finding(evidence, "ray" if held >= _IN_A_ROW else None)

    async def _try_optimal(self, evidence: Evidence, now: Estimate, tolerance: float) -> Finding:
        tree, scales, now = self._prepare(evidence, now)
        own = await optimality.residuals(self._problem, tree, scales, now, evidence.peaks)
        (optimal,) = await self._everywhere(all(residual < tolerance for residual in own))
        return Finding(evidence, "converged") if optimal else Finding(evidence.put_off())

    def _prepare(self, evidence: Evidence, now: Estimate) -> tuple[Tree, Scales, Estimate]:
        assert evidence.survey is not None
        position, scales = evidence.survey
        return Tree(self._net, position), scales, consistent(self._problem, scales, now)

    async def _everywhere(self, *claims: bool) -> list[bool]:
        failures = await self._net.max([float(not claim) for claim in claims])
        return [not failure for failure in failures]
