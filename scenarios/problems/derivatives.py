"""Tries a user's cost, constraint or prox before the run, derivatives included."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.device.failure import failure_message
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.registry import CONES
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.problem.user_parts import UserConstraint, UserCost, UserProx
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.wording import suggestion

_POINTS = 3
_AGREEMENT = 1e-4


def checked_prox(plugin: Plugin, start: Vector) -> UserProx:
    phi = UserProx(plugin)
    with _trying(plugin):
        _check_shape("prox", x := phi.prox(start, 1.0), start)
        phi.value(x)
    return phi


def checked_cost(plugin: Plugin, near: Callable[[], Vector]) -> UserCost:
    cost = UserCost(plugin)
    with _trying(plugin):
        for _ in range(_POINTS):
            _compare("gradient", cost.value, cost.gradient, near())
    return cost


def checked_constraint(plugin: Plugin, near: Callable[[], Vector]) -> UserConstraint:
    g = UserConstraint(plugin)
    with _trying(plugin):
        if (cone := getattr(g.instance, "cone", "nonnegative")) not in CONES:
            raise InputError(f"its cone {cone!r} is unknown; {suggestion(cone, CONES)}")
        size = g.value(near()).size
        theta = g.cone.project_dual(np.random.default_rng(0).uniform(0.5, 1.5, size))
        for _ in range(_POINTS):
            _compare(
                "adjoint", lambda x: theta.dot(g.value(x)), lambda x: g.adjoint(x, theta), near()
            )
        if g.affine and not np.allclose(g.adjoint(near(), theta), g.adjoint(near(), theta)):
            raise InputError("its derivative changes with x; remove `affine = True`")
    return g


def _compare(
    name: str, value: Callable[[Vector], float], slope: Callable[[Vector], Vector], x: Vector
) -> None:
    _check_shape(name, claimed := slope(x), x)
    rng = np.random.default_rng(0)
    axes = x.size <= 30
    for j, way in enumerate(np.eye(x.size) if axes else rng.standard_normal((5, x.size))):
        way = way / norm(way)
        misses = []
        for h in max(1.0, float(norm(x, np.inf))) * np.logspace(-3, -7, 3):
            ahead = value(x + h * way)
            behind = value(x - h * way)
            measured = (ahead - behind) / (2 * h)
            noise = 1e-14 * abs(ahead) / h
            allowed = _AGREEMENT * (abs(measured) + 1e-2 * norm(claimed)) + noise
            if abs(measured - claimed.dot(way)) <= allowed or not np.isfinite(measured):
                break
            misses.append(measured)
        else:
            raise InputError(
                f"its {name} does not fit its value: along {f'x[{j}]' if axes else 'a random line'}"
                f" it gives {claimed.dot(way):.6g}, where differences of value give "
                f"{misses[1]:.6g}; correct one of them"
            )


def _check_shape(name: str, result: Vector, x: Vector) -> None:
    if result.shape != x.shape:
        raise InputError(f"its {name} returns the shape {result.shape}; return {x.shape}, like x")
    if not np.isfinite(result).all():
        raise InputError(f"its {name} is not finite near the start; correct it, or move the start")


@contextmanager
def _trying(plugin: Plugin) -> Iterator[None]:
    name = plugin.target.partition(":")[2]
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{name}: {error.message}") from None
    except Exception as error:
        raise InputError(f"{name} raised {failure_message(error)}") from error
