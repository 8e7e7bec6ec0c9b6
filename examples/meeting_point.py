"""Five robots agree on where to meet. None reveals where it is, or how far it can still drive."""

import networkx as nx
import numpy as np

import saddlemesh

POSITIONS = np.array([[0, 0], [8, 1], [9, 7], [2, 9], [-1, 5]], float)
RANGES = [4.0, 9.0, 9.0, 7.0, 6.0]


def robot(position, max_distance):
    """A device that prefers a point near `position`, and can drive at most `max_distance`."""
    return {
        "cost": {"kind": "least_squares", "A": np.eye(2), "b": position},
        "constraints": [
            {"kind": "second_order", "A": np.eye(2), "b": -position, "d": max_distance}
        ],
    }


if __name__ == "__main__":
    scenario = saddlemesh.Scenario(
        topology=nx.cycle_graph(5),
        problem={"kind": "custom", "dimension": 2, "devices": list(map(robot, POSITIONS, RANGES))},
        neighbor={"delay": "5ms", "loss": "10%"},
    )
    result = saddlemesh.run(scenario, mode="sim")
    print(result.status, "at", result.solution.round(3))
    print("distances:", np.linalg.norm(POSITIONS - result.solution, axis=1).round(3))
