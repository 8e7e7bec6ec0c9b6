"""The model and the measure of localisation.yaml: sensors locate a source from their bearings.

Each seed gives other positions, another source and other noise.
"""

import cvxpy as cp
import numpy as np

import saddlemesh


def true_source(seed, graph):
    """A random point among the sensors, in metres."""
    positions = np.array([position for _, position in graph.nodes(data="pos")])
    return np.random.default_rng([seed, 0]).dirichlet(np.ones(len(positions))) @ positions


def build(seed, graph, noise_degrees):
    """A model for each sensor. It knows its own bearing, and a bound on its distance."""
    rng = np.random.default_rng([seed, 1])
    truth = true_source(seed, graph)
    source = cp.Variable(2, name="source")
    models = {}
    for sensor, position in graph.nodes(data="pos"):
        east, north = truth - position
        bearing = np.arctan2(north, east) + np.radians(rng.normal(0, noise_degrees))
        reach = np.hypot(east, north) * rng.uniform(1.1, 1.5)  # from the signal's strength
        across = np.array([-np.sin(bearing), np.cos(bearing)])
        miss = across @ (source - position) / reach
        in_reach = cp.norm(source - position) <= reach
        models[sensor] = cp.Problem(cp.Minimize(miss**2), [in_reach])
    return saddlemesh.from_cvxpy(models)


def metres_from_source(values, seed, graph):
    """The error of the mesh's estimate."""
    return np.linalg.norm(values["source"] - true_source(seed, graph))
