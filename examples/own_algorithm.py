"""Exact diffusion, as an algorithm of your own. It needs no code for packet loss or crashes."""

from typing import NamedTuple

import numpy as np

import saddlemesh


class State(NamedTuple):
    """What one device keeps from one iteration to the next."""

    x: np.ndarray
    adapted: np.ndarray  # the result of the last gradient step


class ExactDiffusion:
    """A gradient step, a correction, and then an average with the neighbours."""

    def __init__(self, problem, net, step):
        self.problem = problem
        self.net = net
        self.tau = step

    async def start(self):
        return State(self.problem.start, self.problem.start)

    async def step(self, state):
        adapted = state.x - self.tau * self.problem.cost.gradient(state.x)
        corrected = adapted + state.x - state.adapted
        received = await self.net.exchange(corrected)  # one row for each neighbour
        weight = 0.5 / (self.net.place.max_degree + 1)
        return State(corrected + weight * (received - corrected).sum(axis=0), adapted)


if __name__ == "__main__":
    scenario = saddlemesh.Scenario(
        topology={"kind": "ring", "nodes": 6},
        problem={"kind": "qp", "l1": 0},
        algorithm={"class": ExactDiffusion, "args": {"step": 1e-3}},
        faults=[{"at_iteration": 120, "crash": 2, "for": "100ms"}],
    )
    summary = saddlemesh.run(scenario).summary
    print(summary["status"], "with a gap to CVXPY of", summary["suboptimality"])
