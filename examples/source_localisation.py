"""Sensors in a field locate a source from their own noisy distances to it.

Each sensor's cost is the squared distance from x to the disc that its reading allows. That is a
convex relaxation of the distance to its circle, and it is tight for a source among the sensors.
"""

import numpy as np

import saddlemesh


class OutsideDisc:
    """Half the squared distance from x to a disc."""

    def __init__(self, center, radius):
        self.center = center
        self.radius = radius

    def value(self, x):
        return max(np.linalg.norm(x - self.center) - self.radius, 0) ** 2 / 2

    def gradient(self, x):
        offset = x - self.center
        return offset * (1 - self.radius / max(np.linalg.norm(offset), self.radius))


if __name__ == "__main__":
    rng = np.random.default_rng(3)
    source = np.array([62.0, 41.0])
    sensors = rng.uniform(0, 100, (10, 2))
    readings = np.linalg.norm(sensors - source, axis=1) + rng.normal(0, 0.5, 10)
    devices = [
        {"cost": {"class": OutsideDisc, "args": {"center": center, "radius": radius}}}
        for center, radius in zip(sensors, readings, strict=True)
    ]
    result = saddlemesh.run(
        {
            "topology": {"kind": "positions", "positions": sensors, "range": "55m"},
            "problem": {"kind": "custom", "dimension": 2, "devices": devices},
            "flood": {"protocol": "speculative", "radio": {"spreading_factor": 7}},
        }
    )
    print(result.status, "at", result.solution.round(2), "for a source at", source)
