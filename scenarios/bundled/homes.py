"""Homes with solar panels and batteries, behind one transformer. All numbers are invented."""

from collections.abc import Callable, Sized
from typing import Any

import cvxpy as cp
import numpy as np

HOURS = np.arange(24)
TARIFF = np.select([HOURS < 6, (HOURS >= 17) & (HOURS < 22)], [0.14, 0.42], 0.24)  # per kWh
STORED_PRICE = TARIFF.mean()  # what a kWh in a battery is worth
WEAR = 0.01  # the cost of an hour at 1 kW. It grows with the square of the power
CAPACITY_KWH = 9.0
MOST_POWER_KW = 3.0


def bump(hour: float, width: float) -> Any:
    """A peak of height 1 at that hour of the day."""
    return np.exp(-0.5 * ((HOURS - hour) / width) ** 2)


class Homes:
    """In each hour, the homes plan their batteries for the next day and follow the first hour.

    The cost is the bill and the batteries' wear, less the worth of the energy that they have
    gained. So emptying them saves nothing by itself. The violation is the transformer's overload,
    as a share of its limit.
    """

    horizon = 24

    def __init__(self, seed: int, graph: Sized, limit_kw_per_home: float = 1.1) -> None:
        count = len(graph)
        self.rng = np.random.default_rng(seed)
        self.limit_kw = limit_kw_per_home * count
        self.usual_loads = np.array([self.draw_usual_load() for _ in range(count)])
        self.usual_solar = np.outer(self.rng.uniform(0.5, 3.5, count), bump(13, 2.5))
        self.sunshine = 1.0

        self.price = cp.Parameter(24, name="price")
        self.demands = [cp.Parameter(24, name=f"demand{i}") for i in range(count)]
        self.stored = [cp.Parameter(name=f"stored{i}", value=4.0) for i in range(count)]
        self.powers = [cp.Variable(24, name=f"power{i}") for i in range(count)]
        self.models = list(map(self.model, self.stored, self.powers))
        self.coupling = [sum(self.demands) + sum(self.powers) <= self.limit_kw]

    def draw_usual_load(self) -> Any:
        """A home's usual load in each hour of the day, in kW."""
        morning = self.rng.uniform(0.5, 1.2) * bump(self.rng.uniform(6.5, 8.5), 1.0)
        evening = self.rng.uniform(1.4, 2.4) * bump(self.rng.uniform(18, 20), 1.7)
        return self.rng.uniform(0.3, 0.6) + morning + evening

    def model(self, stored: cp.Parameter, power: cp.Variable) -> cp.Problem:
        """One home's plan. A positive power charges its battery."""
        level = stored + cp.cumsum(power)
        cost = (self.price - STORED_PRICE) @ power + WEAR * cp.sum_squares(power)
        limits = [level >= 0, level <= CAPACITY_KWH]
        limits += [power >= -MOST_POWER_KW, power <= MOST_POWER_KW]
        return cp.Problem(cp.Minimize(cost), limits)

    def measure(self, period: int) -> None:
        """The present hour is measured. The forecast is the usual load, under today's sky."""
        if period % 24 == 0:
            self.sunshine = self.rng.uniform(0.4, 1.0)
        hours = (period + HOURS) % 24
        self.price.value = TARIFF[hours]
        loads = self.usual_loads[:, hours]
        loads[:, 0] *= self.rng.uniform(0.7, 1.3, len(loads))
        for demand, load, solar in zip(self.demands, loads, self.usual_solar, strict=True):
            demand.value = load - self.sunshine * solar[hours]

    def apply(self, value: Callable[[cp.Variable], Any]) -> tuple[float, float]:
        """Run the batteries for an hour, as far as they can follow the plan."""
        cost = 0.0
        total_kw = 0.0
        for demand, stored, power in zip(self.demands, self.stored, self.powers, strict=True):
            lowest = max(-MOST_POWER_KW, -stored.value)
            highest = min(MOST_POWER_KW, CAPACITY_KWH - stored.value)
            power_kw = np.clip(value(power)[0], lowest, highest)
            stored.value += power_kw
            draw_kw = demand.value[0] + power_kw
            cost += self.price.value[0] * draw_kw + WEAR * power_kw**2 - STORED_PRICE * power_kw
            total_kw += draw_kw
        return cost, max(total_kw / self.limit_kw - 1, 0.0)
