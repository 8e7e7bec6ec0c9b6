"""Random feasible problems with mixed cones, costs and prox terms, scaled from 1e-3 to 1e4."""

from typing import Any

import numpy as np

Section = dict[str, Any]


def mixed_problem(seed: int) -> Section:
    """A scenario whose constraints all hold at one random point, the inequalities strictly."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7))
    n = int(rng.integers(3, 7))
    scale = 10 ** rng.uniform(-3, 4)
    feasible_point = rng.uniform(-2, 2, n)
    devices = []
    cones = ["ellipsoid", "linear", "second_order", "semidefinite", "equality"]
    for _ in range(count):
        kinds = rng.choice(cones, rng.integers(0, 3), replace=False)
        if "equality" in kinds:  # at most one, so that the feasible set is more than a point
            cones.remove("equality")
        devices.append(
            {
                "cost": _cost(rng, n, scale),
                "l1": scale * rng.uniform(0, 0.3),
                "box": [-10, 10],
                "constraints": [_constraint(rng, kind, feasible_point) for kind in kinds],
            }
        )
    start = rng.uniform(-5, 5, n)
    return {
        "seed": seed,
        "topology": {
            "kind": str(rng.choice(["ring", "line", "star", "small_world"])),
            "nodes": count,
        },
        "problem": {"kind": "custom", "dimension": n, "start": start, "devices": devices},
        "flood": {"protocol": "speculative"},
        "stop": {"tolerance": 1e-7, "iterations": 20_000},
    }


def _cost(rng: np.random.Generator, n: int, scale: float) -> Section:
    kind = str(rng.choice(["quadratic", "least_squares", "logistic", "huber"]))
    A = rng.standard_normal((n + 3, n))
    if kind == "quadratic":
        return {"kind": kind, "Q": scale * A.T @ A / n, "q": 5 * scale * rng.standard_normal(n)}
    b = rng.choice([-1.0, 1.0], n + 3) if kind == "logistic" else 3 * rng.standard_normal(n + 3)
    return {"kind": kind, "A": A, "b": b, "weight": scale}


def _constraint(rng: np.random.Generator, kind: str, x: np.ndarray) -> Section:
    """A random constraint of this kind that holds at x."""
    n = x.size
    slack = rng.uniform(0.2, 1.0)
    A = rng.standard_normal((2, n))
    b = rng.standard_normal(2)
    if kind == "linear":
        return {"kind": "linear", "A": A, "b": A @ x + slack}
    if kind == "equality":
        return {"kind": "equality", "A": A[:1], "b": A[:1] @ x}
    if kind == "second_order":
        c = 0.5 * rng.standard_normal(n)
        d = np.linalg.norm(A @ x + b) - c @ x + slack
        return {"kind": "second_order", "A": A, "b": b, "c": c, "d": d}
    if kind == "ellipsoid":
        root = rng.standard_normal((n, n))
        offset = 0.5 * rng.standard_normal(n)
        shape = root.T @ root / n + 0.1 * np.eye(n)
        bound = offset @ shape @ offset / 2 + slack
        return {"kind": "ellipsoid", "A": shape, "center": x + offset, "bound": bound}
    F = rng.standard_normal((n + 1, 3, 3))
    F = (F + F.transpose(0, 2, 1)) / 2
    F[0] = slack * np.eye(3) - np.tensordot(x, F[1:], 1)
    return {"kind": "semidefinite", "F": F}
