"""Where each device is drawn, in the report and on the live page.

Unless the topology has positions, distances in the drawing approximate those in hops.
"""

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.topology.layout import Layout

_PIVOTS = 50
_MAX_REFINED_DEVICES = 300  # refining takes time in proportion to the pairs
_REFINEMENTS = 100
_SEPARATION = 0.3  # in hops, for devices that are equally far from all pivots


def drawing_positions(layout: Layout) -> Matrix:
    """A row (x, y) for each device. Those that are computed lie between −1 and 1."""
    for given in (layout.positions, layout.drawing):
        if given is not None:
            return given
    angles = np.linspace(0, 2 * np.pi, len(layout), endpoint=False)
    circle = np.column_stack((np.cos(angles), np.sin(angles)))
    if layout.diameter <= 1:
        return circle.round(9)
    positions = _pivot_scaling(layout) + _SEPARATION * circle
    if len(layout) <= _MAX_REFINED_DEVICES:
        positions = _with_less_stress(positions, layout.hops_from(np.arange(len(layout))))
    positions -= positions.mean(axis=0)
    scaled: Matrix = positions / np.abs(positions).max()
    return scaled


def _pivot_scaling(layout: Layout) -> Matrix:
    """Brandes and Pich's multidimensional scaling, which needs only the hops from a few devices."""
    hops = [layout.hops_from(0)]
    while len(hops) < min(_PIVOTS, len(layout)):
        hops.append(layout.hops_from(int(np.min(hops, axis=0).argmax())))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    positions = vectors[:, :2] * np.sqrt(values[:2])
    in_hops: Matrix = positions * np.max(hops) / np.ptp(positions)
    return in_hops


def _with_less_stress(positions: Matrix, hops: Matrix) -> Matrix:
    """Stress majorisation, after Gansner, Koren and North. Near pairs have the most weight."""
    inverse_hops = 1 / np.where(hops > 0, hops, np.inf)
    # The constant makes the Laplacian invertible, and keeps the centre at zero.
    inverse = np.linalg.inv(_laplacian(inverse_hops**2) + 1)
    for _ in range(_REFINEMENTS):
        x, y = positions.T
        distances = np.sqrt((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2)
        positions = inverse @ (_laplacian(inverse_hops / np.maximum(distances, 1e-9)) @ positions)
    return positions


def _laplacian(weights: Matrix) -> Matrix:
    laplacian: Matrix = np.diag(weights.sum(axis=1)) - weights
    return laplacian
