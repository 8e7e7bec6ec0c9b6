"""`kind: custom`: each device's own cost, prox terms and constraints."""

from itertools import combinations
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem import costs, prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import Constraint, Cost, LocalProblem, Prox
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Name, Positive
from saddlemesh.scenarios.problems import derivatives
from saddlemesh.scenarios.problems.constraints import AnyConstraint
from saddlemesh.scenarios.problems.costs import AnyCost
from saddlemesh.scenarios.problems.instance import DualBound, Instance
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.problems.prox import (
    AnyProx,
    Ball,
    ElasticNet,
    GroupLasso,
    checked_weights,
)
from saddlemesh.scenarios.readers.arrays import Array, Bounds, shaped
from saddlemesh.scenarios.topology.layout import Layout


class Device(Section):
    """One device's part. Its x is the shared variables, then its private ones."""

    name: Name | None = None
    """The device in the topology. By default the list follows the topology's order."""
    private: Annotated[int, Field(ge=0, le=limits.DIMENSION)] = 0
    """How many variables it has for itself."""
    cost: AnyCost | None = None
    """The smooth cost. By default none."""
    l1: Array | None = None
    """Adds l1·‖x‖₁: one weight, or one for each variable."""
    elastic_net: ElasticNet | None = None
    """Adds an elastic net."""
    group_lasso: GroupLasso | None = None
    """Adds a group lasso."""
    box: Annotated[list[Bounds], Field(min_length=2, max_length=2)] | None = None
    """Keeps x within `[low, high]`. Each is a number or a list, and may be `.inf`."""
    ball: Ball | None = None
    """Keeps x within a ball."""
    simplex: Positive | None = None
    """Keeps x ≥ 0, with this sum."""
    prox: AnyProx | None = None
    """Your own prox term."""
    constraints: list[AnyConstraint] = Field(default_factory=list)
    """Constraints, which get multipliers."""
    dual_bound: DualBound | None = None
    """The paper's Bᵢ, or `auto`. By default the problem's."""

    def build(self, shared: Vector, bound: float | None, rng: np.random.Generator) -> LocalProblem:
        start = np.concatenate((shared, np.zeros(self.private)))
        n = start.size
        phi = self._phi(start)

        def near() -> Vector:
            return phi.prox(start + 0.3 * rng.standard_normal(n), 0.0)

        cost: Cost = costs.DiagonalCost(np.zeros(n), np.zeros(n))
        with under("cost"):
            if isinstance(self.cost, Python):
                cost = derivatives.checked_cost(self.cost.plugin(), near)
            elif self.cost:
                cost = self.cost.build(n)
        constraints: list[Constraint] = []
        for index, own in enumerate(self.constraints):
            with under("constraints", index):
                if isinstance(own, Python):
                    constraints.append(derivatives.checked_constraint(own.plugin(), near))
                else:
                    constraints.append(own.build(n))
        return LocalProblem(
            shared.size, start, cost, phi, tuple(constraints), self.dual_bound or bound
        )

    def _phi(self, start: Vector) -> Prox:
        n = start.size
        terms = list[tuple[str, Prox]]()
        if self.l1 is not None and (weights := checked_weights(self.l1, n, "l1")).any():
            terms.append(("l1", prox.L1Penalty(weights)))
        if net := self.elastic_net:
            terms += [
                ("elastic_net", t)
                for t in (prox.L1Penalty(np.full(n, net.l1)), prox.SquaredL2Penalty(net.l2))
            ]
        if self.group_lasso:
            with under("group_lasso"):
                terms.append(("group_lasso", self.group_lasso.build(n)))
        if self.box:
            low, high = (shaped(end, (n,), "box", side) for side, end in enumerate(self.box))
            if (low > high).any() or (low == np.inf).any() or (high == -np.inf).any():
                raise InputError("the box is empty; give [low, high] with low ≤ high", ("box",))
            terms.append(("box", prox.BoxIndicator(low, high)))
        if ball := self.ball:
            center = np.zeros(n) if ball.center is None else ball.center
            terms.append(
                ("ball", prox.BallIndicator(shaped(center, (n,), "ball", "center"), ball.radius))
            )
        if self.simplex:
            terms.append(("simplex", prox.SimplexIndicator(self.simplex)))
        if self.prox:
            with under("prox"):
                terms.append(("prox", derivatives.checked_prox(self.prox.plugin(), start)))
        for (first, a), (second, b) in combinations(terms, 2):
            if not prox.exact_together(a, b):
                raise InputError(
                    f"{first} and {second} have no exact joint prox; give one to another device, "
                    "or state it under constraints",
                    (second,),
                )
        return prox.combine(*(term for _, term in terms))


class Custom(Section):
    """Each device's own problem."""

    kind: Literal["custom"]
    dimension: Annotated[int, Field(ge=1, le=limits.DIMENSION)]
    """The number of shared variables."""
    start: Array | None = None
    """The common first point. By default zero."""
    dual_bound: DualBound | None = None
    """The bound for devices that give none. By default multipliers are unbounded."""
    devices: list[Device]
    """One entry for each device."""

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        if len(self.devices) != len(layout):
            raise InputError(
                f"{len(self.devices)} are listed, but the topology has {len(layout)} devices; "
                "give one entry for each",
                ("devices",),
            )
        n = self.dimension
        problems = {}
        limits.check_dense(sum(n + own.private for own in self.devices), "x", ("dimension",))
        start = np.zeros(n) if self.start is None else shaped(self.start, (n,), "start")
        for index, device in enumerate(self.devices):
            with under("devices", index):
                id = index if device.name is None else layout.id_of(device.name, "name")
                if id in problems:
                    raise InputError(f"this is a second entry for {layout.names[id]}; name each")
                problems[id] = device.build(start, self.dual_bound, rng)
        return Instance([problems[id] for id in range(len(layout))])
