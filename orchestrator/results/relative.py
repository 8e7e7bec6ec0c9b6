"""The errors of the mesh's point over the sizes of its terms, so that no unit changes them.

As in the audit, an entry's size is its distance from the origin, and at least a tenth of the
largest entry's in the problem's scales. A row's size is that of its terms.
"""

from collections.abc import Sequence
from functools import cached_property
from math import nan

import numpy as np

from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.scaling.structure import row_blocks
from saddlemesh.agents.algorithms.verdicts.estimate import max_abs, ratio
from saddlemesh.agents.problem.arrays import Operator, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.orchestrator.reference.scales import central_scales
from saddlemesh.scenarios.problems.instance import Instance, Violations

_LEAST_ENTRY_SHARE = 0.1
_LEAST_SIZE_SHARE = 0.01  # of the start and of the gradients, for a solution at the origin
_MOST_MOVE = 0.05  # of an entry's size, before the sizes are computed again


class RelativeErrors:
    """Measures one problem's points. Its vectors have the entries of every device, end to end."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._start = np.concatenate([problem.start for problem in instance.problems])
        self._origin = self._start if instance.has_far_origin else 0 * self._start
        self._sized_point = np.full(self._start.size, nan)
        self._entry_sizes = self._sized_point
        self._row_sizes = np.empty(0)
        self._cost_terms = nan

    def measure(
        self, own: Sequence[Vector], averaged: Sequence[Vector], violations: Violations
    ) -> tuple[float, float]:
        """The consensus error of the devices' `own` x, and the infeasibility of their average."""
        point = np.concatenate(averaged)
        if not np.isfinite(point).all():
            return nan, nan
        if not (np.abs(point - self._sized_point) <= _MOST_MOVE * self._entry_sizes).all():
            self._compute_sizes(averaged)
        sizes = self._entry_sizes
        deviations = np.abs(np.concatenate(own) - point)
        of_rows = ratio(violations.rows, self._row_sizes)
        of_domains = ratio(violations.domains, sizes + violations.domains)
        infeasibility = float(np.maximum(of_rows, of_domains))
        return ratio(deviations, np.maximum(sizes, deviations)), infeasibility

    def suboptimality(self, cost: float, optimum: float) -> float:
        """The gap over the optimum. If that is zero, over the cost at the start or its terms."""
        size = abs(optimum) or np.fmax(self._start_cost, self._cost_terms)
        return ratio(abs(cost - optimum), size)

    @cached_property
    def scales(self) -> Vector:
        """Those of the variables."""
        return np.concatenate([own.variables for own in central_scales(self._instance)])

    @cached_property
    def _row_terms(self) -> "list[_RowTerms]":
        return list(map(_RowTerms, self._instance.problems))

    @cached_property
    def _start_cost(self) -> float:
        return abs(self._instance.objective([own.start for own in self._instance.problems]))

    def _compute_sizes(self, averaged: Sequence[Vector]) -> None:
        instance = self._instance
        problems = instance.problems
        point = np.concatenate(averaged)
        in_domain = [own.phi.prox(x, 0.0) for own, x in zip(problems, averaged, strict=True)]
        pairs = zip(problems, in_domain, strict=True)
        gradients = np.concatenate([problem.cost.gradient(x) for problem, x in pairs])

        w = self.scales
        distances = np.abs(point - self._origin)
        least = _LEAST_SIZE_SHARE * max_abs((self._start - self._origin) / w, gradients * w)
        largest = max(max_abs(distances / w), least)
        sizes = np.maximum(distances, _LEAST_ENTRY_SHARE * largest * w)

        by_device = np.split(sizes, np.cumsum([x.size for x in in_domain[:-1]], dtype=int))
        terms = list(map(_RowTerms.at, self._row_terms, in_domain, by_device))
        self._row_sizes = np.concatenate(instance.with_whole_rows(terms))
        self._cost_terms = float(np.abs(gradients).dot(sizes))
        self._entry_sizes = sizes
        self._sized_point = point


class _RowTerms:
    """The size of each of one device's rows. It keeps what does not depend on the point."""

    def __init__(self, problem: LocalProblem) -> None:
        self._problem = problem
        self._blocks = row_blocks(problem)
        self._slopes: Operator | None = None

    def at(self, x: Vector, sizes: Vector) -> Vector:
        problem = self._problem
        if self._slopes is None or not problem.affine:
            self._slopes = abs(jacobian(problem, x))
        return self._blocks.norm(self._slopes.dot(sizes) + np.abs(problem.g(x)))
