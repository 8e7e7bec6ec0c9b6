"""A small plant whose closed loop has a closed form, and variants of it that go wrong."""

import signal

import cvxpy as cp
import numpy as np


class Tanks:
    """Each tank pumps halfway to its target, unless the pumps together would pass the supply.

    All steps of the horizon are alike, but for the `ramp` of the targets.
    """

    horizon = 3

    def __init__(self, targets=(4, 8), supplies=(100,), ramp=0, noise=0, seed=0):
        self.rng = np.random.default_rng(seed)
        self.noise = noise
        self.targets = np.array(targets, float)
        self.supplies = supplies
        self.supply = cp.Parameter()
        self.levels = [cp.Parameter(value=0.0) for _ in targets]
        self.pumps = [cp.Variable(3) for _ in targets]
        self.models = []
        for level, pump, target in zip(self.levels, self.pumps, self.targets, strict=True):
            error = level + pump - target - ramp * np.arange(3)
            cost = cp.sum_squares(error) + cp.sum_squares(pump)
            self.models.append(cp.Problem(cp.Minimize(cost), [pump >= -10]))
        self.coupling = [sum(self.pumps) <= self.supply]

    def measure(self, period):
        self.supply.value = self.supplies[period % len(self.supplies)]

    def apply(self, value):
        """The cost is all that was pumped."""
        pumped = [value(pump)[0] for pump in self.pumps]
        for level, amount in zip(self.levels, pumped, strict=True):
            level.value += amount + self.noise * self.rng.normal()
        return sum(pumped), max(sum(pumped) - self.supply.value, 0)


class Faulty(Tanks):
    """It has one fault, in period 2."""

    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def measure(self, period):
        super().measure(period)
        self.now = self.fault if period == 2 else None
        match self.now:
            case "raise":
                raise OSError("the gauge is stuck")
            case "no value":
                self.supply.value = None
            case "new models":
                self.models = Tanks().models
            case "new coupling":
                self.coupling[0] = sum(self.pumps) <= 1
            case "interrupt":
                signal.raise_signal(signal.SIGINT)

    def apply(self, value):
        match self.now:
            case "one number":
                return 1.0
            case "nan":
                return np.nan, 0
            case "expression":
                value(self.pumps[0][0])
        return super().apply(value)


class WithoutHorizon(Tanks):
    horizon = None


class WithoutApply(Tanks):
    apply = None


class WithoutModels(Tanks):
    def __init__(self):
        self.supplies = [1]
        self.supply = cp.Parameter()
