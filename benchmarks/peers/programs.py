"""Gradient tracking in each of the other tools. This runs in their own virtual environment:

    python programs.py PEER PROBLEM.npz ITERATIONS

Device i has the cost ½xᵀQ[i]x + q[i]ᵀx, and W is the mixing matrix. Each function returns the
seconds that the iterations took and device 0's last x. The program prints those seconds and the
distance of that x from the optimum.
"""

import sys
import time
from typing import Any

import numpy as np


def tvopt(Q: Any, q: Any, W: Any, step: float, iterations: int) -> tuple[float, Any]:
    """Aug-DGM in tvopt, timed in CPU seconds."""
    from tvopt import costs, distributed_solvers, networks

    cost = costs.SeparableCost([costs.Quadratic(A, b[:, None]) for A, b in zip(Q, q, strict=True)])
    network = networks.Network((W > 0) - np.eye(len(W)), weights=W)
    began = time.process_time()
    x = distributed_solvers.aug_dgm({"f": cost, "network": network}, step, num_iter=iterations)
    return time.process_time() - began, x[:, 0, 0]


def decent_bench(Q: Any, q: Any, W: Any, step: float, iterations: int) -> tuple[float, Any]:
    """Aug-DGM in decent-bench, timed in CPU seconds."""
    import networkx as nx
    from decent_array import Array
    from decent_array.interoperability import set_backend, to_numpy
    from decent_bench.agents import Agent
    from decent_bench.algorithms.p2p import AugDGM
    from decent_bench.costs import QuadraticCost
    from decent_bench.networks import P2PNetwork

    set_backend("numpy")
    agents = [
        Agent(QuadraticCost(Array(A), Array(b)), state_snapshot_period=40)
        for A, b in zip(Q, q, strict=True)
    ]
    network = P2PNetwork(nx.from_numpy_array((W > 0) - np.eye(len(W))), agents)
    began = time.process_time()
    AugDGM(step_size=step).run(network, iterations)
    return time.process_time() - began, to_numpy(agents[0].x)


def disropt(Q: Any, q: Any, W: Any, step: float, iterations: int) -> tuple[float, Any]:
    """Gradient tracking in DISROPT, with an MPI process for each device, timed in wall seconds."""
    from disropt.agents import Agent
    from disropt.algorithms import GradientTracking
    from disropt.functions import QuadraticForm, Variable
    from disropt.problems import Problem
    from mpi4py import MPI

    rank = MPI.COMM_WORLD.Get_rank()
    neighbors = [j for j in np.flatnonzero(W[rank]).tolist() if j != rank]
    agent = Agent(in_neighbors=neighbors, out_neighbors=neighbors, in_weights=W[rank].tolist())
    cost = QuadraticForm(Variable(q.shape[1]), Q[rank] / 2, q[rank][:, None])
    agent.set_problem(Problem(cost))
    # Its own differentiation is many times slower, which would make the comparison unfair.
    agent.problem.objective_function.subgradient = lambda x, **_: Q[rank] @ x + q[rank][:, None]
    method = GradientTracking(agent, np.zeros((q.shape[1], 1)))
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    method.run(iterations, step)
    MPI.COMM_WORLD.Barrier()
    if rank != 0:  # only one process prints
        sys.exit()
    return time.perf_counter() - began, method.get_result()[:, 0]


def main(peer: str, problem_file: str, iterations: str) -> None:
    """Run one tool on the problem, and print its time and its error."""
    programs = {"tvopt": tvopt, "decent_bench": decent_bench, "disropt": disropt}
    Q, q, W, step = np.load(problem_file).values()
    seconds, x = programs[peer](Q, q, W, float(step), int(iterations))
    optimum = np.linalg.solve(Q.sum(axis=0), -q.sum(axis=0))
    print(seconds, np.abs(x - optimum).max())


if __name__ == "__main__":
    main(*sys.argv[1:])
