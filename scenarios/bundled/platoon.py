"""Vehicles that follow each other closely in gusty wind. All numbers are invented."""

from collections.abc import Callable, Sized
from typing import Any

import cvxpy as cp
import numpy as np

STEP_S = 0.1
CRUISE = 22.0  # m/s
WANTED_GAP = 4.0  # m
LEAST_GAP = 3.5
MOST_BRAKING = 4.0  # m/s²
MOST_ACCELERATION = 2.0
GAP_WEIGHT = 10.0  # in the cost, against 1 for the first vehicle's error of speed
EFFORT_WEIGHT = 0.2
GUST = 0.3  # the standard deviation of the wind's push, in m/s²


class Platoon:
    """In every 100 ms, the vehicles plan their speeds for 1.5 s and follow the first step.

    Without warning, the first vehicle must slow down for a while. The cost is the squares of its
    error of speed, of the errors of the gaps, and of the accelerations, over time. The violation
    is how far the shortest gap is below the least, as a share of that.
    """

    horizon = 15

    def __init__(self, seed: int, graph: Sized, slow: float = 18.0) -> None:
        count = len(graph)
        self.rng = np.random.default_rng(seed)
        self.slow = slow
        self.target = cp.Parameter(name="target")
        self.speeds = cp.Parameter(count, name="speeds", value=np.full(count, CRUISE))
        self.gaps = cp.Parameter(count, name="gaps", value=np.full(count, WANTED_GAP))
        self.plans = [cp.Variable(self.horizon, name=f"speed{i}") for i in range(count)]
        self.pedals = [cp.Variable(self.horizon, name=f"acceleration{i}") for i in range(count)]
        self.models = [self.model(i) for i in range(count)]

    def model(self, i: int) -> cp.Problem:
        """One vehicle's plan. It shares its speeds with the vehicle behind it."""
        pedal = self.pedals[i]
        cost = EFFORT_WEIGHT * cp.sum_squares(pedal)
        limits = [
            self.plans[i] == self.speeds[i] + STEP_S * cp.cumsum(pedal),
            pedal >= -MOST_BRAKING,
            pedal <= MOST_ACCELERATION,
        ]
        if i == 0:
            cost += cp.sum_squares(self.plans[i] - self.target)
        else:
            gap = self.gaps[i] + STEP_S * cp.cumsum(self.plans[i - 1] - self.plans[i])
            cost += GAP_WEIGHT * cp.sum_squares(gap - WANTED_GAP)
            limits.append(gap >= LEAST_GAP)
        return cp.Problem(cp.Minimize(cost), limits)

    def measure(self, period: int) -> None:
        """The first vehicle must be slow from 0.5 s to 2.5 s of every 6 s."""
        self.target.value = self.slow if 5 <= period % 60 < 25 else CRUISE

    def apply(self, value: Callable[[cp.Variable], Any]) -> tuple[float, float]:
        """Drive for one step."""
        planned = [value(pedal)[0] for pedal in self.pedals]
        pedals = np.clip(planned, -MOST_BRAKING, MOST_ACCELERATION)
        speeds = self.speeds.value + STEP_S * (pedals + self.rng.normal(0, GUST, pedals.size))
        gaps = self.gaps.value[1:] - STEP_S * np.diff(speeds)
        self.speeds.value = speeds
        self.gaps.value = np.r_[WANTED_GAP, gaps]  # the first vehicle follows none
        cost = (speeds[0] - self.target.value) ** 2
        cost += GAP_WEIGHT * np.sum((gaps - WANTED_GAP) ** 2) + EFFORT_WEIGHT * np.sum(pedals**2)
        return STEP_S * cost, 1 - gaps.min(initial=LEAST_GAP) / LEAST_GAP
