"""Random problems that are feasible, infeasible or unbounded by construction, in mixed units."""

from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Vector

Section = dict[str, Any]
# Why a problem has no optimum. "ray" makes it unbounded, and every other makes it infeasible.
FAULTS = ("rows", "equalities", "boxes", "ellipsoids", "cones", "ray", "ray and rows")


class Units(NamedTuple):
    """A change of units: the original x is `variables` times the new one, entry by entry."""

    variables: Vector
    cost: float  # the new cost over the original


def feasible_problem(seed: int) -> Section:
    """A scenario with an optimum. Half are linear programs within a box."""
    rng = np.random.default_rng([seed, 0])
    point, devices = _feasible_devices(rng)
    if rng.random() < 0.5:
        for device in devices:
            device["cost"]["Q"] = 0 * device["cost"]["Q"]
        devices[0]["box"] = [point - rng.uniform(1, 5), point + rng.uniform(1, 5)]
    return _scenario(rng, devices)


def faulty_problem(seed: int) -> tuple[Section, str]:
    """A scenario with no optimum, and the status that it should end with."""
    rng = np.random.default_rng([seed, 1])
    fault = FAULTS[seed % len(FAULTS)]
    point, devices = _feasible_devices(rng)
    ray = _make_unbounded(rng, devices, point) if fault.startswith("ray") else 0 * point
    if fault != "ray":
        _make_infeasible(rng, devices, point, ray, fault)
    return _scenario(rng, devices), "diverged" if fault == "ray" else "infeasible"


def in_other_units(scenario: Section, seed: int, decades: float = 3.0) -> tuple[Section, Units]:
    """The problem with each variable, row and the cost scaled by up to 10^±`decades`."""
    rng = np.random.default_rng([seed, 2])

    def factors(count: int) -> Vector:
        return 10 ** rng.uniform(-decades, decades, count)

    problem = scenario["problem"]
    w = factors(problem["dimension"])
    cost = factors(1).item()
    devices = []
    for device in problem["devices"]:
        Q = device["cost"]["Q"]
        q = device["cost"]["q"]
        scaled: Section = {
            "cost": {"kind": "quadratic", "Q": cost * Q * np.outer(w, w), "q": cost * q * w},
            "constraints": [],
        }
        if "box" in device:
            scaled["box"] = [end / w for end in device["box"]]
        if "l1" in device:
            scaled["l1"] = cost * device["l1"] * w
        for g in device["constraints"]:
            separable = g["kind"] in ("linear", "equality")
            u = factors(len(g["b"]) if separable else 1)
            scaled["constraints"].append(_rescaled_constraint(g, w, u))
        devices.append(scaled)
    return scenario | {"problem": problem | {"devices": devices}}, Units(w, cost)


def _rescaled_constraint(g: Section, w: Vector, u: Vector) -> Section:
    """The constraint g in the variables x/w, with its rows multiplied by u."""
    if g["kind"] == "ellipsoid":
        A = u * g["A"] * np.outer(w, w)
        return g | {"A": A, "center": g["center"] / w, "bound": u.item() * g["bound"]}
    scaled = g | {"A": u[:, None] * g["A"] * w, "b": u * g["b"]}
    if g["kind"] == "second_order":
        scaled |= {"c": u * g["c"] * w, "d": u.item() * g["d"]}
    return scaled


def _scenario(rng: np.random.Generator, devices: list[Section]) -> Section:
    kind = str(rng.choice(["ring", "line", "star"]))
    return {
        "topology": {"kind": kind, "nodes": len(devices)},
        "problem": {
            "kind": "custom",
            "dimension": len(devices[0]["cost"]["q"]),
            "devices": devices,
        },
        "flood": {"protocol": "speculative"},
    }


def _feasible_devices(rng: np.random.Generator) -> tuple[Vector, list[Section]]:
    """A point, and devices with strongly convex costs whose constraints it meets."""
    n = int(rng.integers(2, 9))
    point = rng.uniform(-3, 3, n)
    devices: list[Section] = []
    for index in range(rng.integers(3, 7)):
        root = rng.standard_normal((n + 1, n))
        cost = {"kind": "quadratic", "Q": root.T @ root / n, "q": 3 * rng.standard_normal(n)}
        kinds = ["linear", "linear", "ellipsoid", "second_order"]
        if index < n - 1:  # fewer equalities than variables
            kinds.append("equality")
        chosen = rng.choice(kinds, rng.integers(0, 3), replace=False)
        device = {
            "cost": cost,
            "constraints": [_constraint_satisfied_at(rng, kind, point) for kind in chosen],
        }
        if rng.random() < 0.3:
            device["box"] = [point - rng.uniform(0.1, 3, n), point + rng.uniform(0.1, 3, n)]
        if rng.random() < 0.2:
            device["l1"] = rng.uniform(0, 1, n)
        devices.append(device)
    return point, devices


def _constraint_satisfied_at(rng: np.random.Generator, kind: str, point: Vector) -> Section:
    n = point.size
    slack = rng.uniform(0.2, 1.0)
    A = rng.standard_normal((2, n))
    if kind == "linear":
        return {"kind": "linear", "A": A, "b": A @ point + slack}
    if kind == "equality":
        return {"kind": "equality", "A": A[:1], "b": A[:1] @ point}
    if kind == "second_order":
        b = rng.standard_normal(2)
        c = 0.5 * rng.standard_normal(n)
        d = np.linalg.norm(A @ point + b) - c @ point + slack
        return {"kind": "second_order", "A": A, "b": b, "c": c, "d": d}
    shape = A.T @ A + 0.2 * np.eye(n)
    offset = 0.5 * rng.standard_normal(n)
    bound = offset @ shape @ offset / 2 + slack
    return {"kind": "ellipsoid", "A": shape, "center": point + offset, "bound": bound}


def _make_unbounded(rng: np.random.Generator, devices: list[Section], point: Vector) -> Vector:
    """Change the devices so that the cost falls linearly along a feasible ray, and return it."""
    n = point.size
    ray = rng.standard_normal(n) * (rng.random(n) < 0.6)
    ray[rng.integers(n)] = 1.0
    ray /= np.linalg.norm(ray)
    projector = np.eye(n) - np.outer(ray, ray)  # onto the directions orthogonal to the ray
    for device in devices:
        cost = device["cost"]
        Q = projector @ cost["Q"] @ projector
        cost["Q"] = (Q + Q.T) / 2
        cost["q"] = projector @ cost["q"] - rng.uniform(0.1, 2) * ray
        device.pop("l1", None)
        if "box" in device:
            device["box"][0][ray < 0] = -np.inf
            device["box"][1][ray > 0] = np.inf
        A = rng.standard_normal((2, n))
        # Along the ray, the first row is constant and the second decreases.
        A = np.array([A[0] @ projector, -np.sign(A[1] @ ray) * A[1]])
        rows = {"kind": "linear", "A": A, "b": A @ point + rng.uniform(0.2, 1.0)}
        device["constraints"] = [rows] if rng.random() < 0.6 else []
    return ray


def _make_infeasible(
    rng: np.random.Generator, devices: list[Section], x: Vector, ray: Vector, fault: str
) -> None:
    """Give two or three devices constraints that each can meet, but not all together."""
    n = x.size
    gap = 10 ** rng.uniform(-2, 0.5)
    a, b, c = (devices[index] for index in rng.permutation(len(devices))[:3])
    normal = rng.standard_normal(n)
    normal /= np.linalg.norm(normal)
    if fault == "boxes":
        for device in (a, b):
            device["box"] = [np.full(n, -np.inf), np.full(n, np.inf)]
        a["box"][1][0] = x[0]
        b["box"][0][0] = x[0] + gap
    elif fault in ("ellipsoids", "cones"):
        for device, side in ((a, -1), (b, 1)):
            center = x + side * (1 + gap / 2) * normal
            ball = {"kind": "ellipsoid", "A": 2 * np.eye(n), "center": center, "bound": 1.0}
            cone = {"kind": "second_order", "A": np.eye(n), "b": -center, "c": 0 * x, "d": 1.0}
            device["constraints"].append(ball if fault == "ellipsoids" else cone)
    else:  # three rows whose sum says 0 ≤ −gap
        A = rng.standard_normal((2, n))
        A -= np.outer(A @ ray, ray)
        kind = "equality" if fault == "equalities" else "linear"
        for device, row in zip((a, b, c), (*A, -A.sum(axis=0)), strict=True):
            device["constraints"].append(
                {"kind": kind, "A": row[None], "b": row[None] @ x - gap / 3}
            )
