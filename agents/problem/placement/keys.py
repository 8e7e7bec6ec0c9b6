"""Keys: numbers that name a variable or a row in every period, and on every graph.

A key is series·STEPS + step. A series is one quantity along the horizon, such as a battery's level,
and the step is its place there. What has no horizon is a series by itself, at step 0.

Shared entries and coupling rows have series from 0 up, which are the same on all devices. A
device's private variables and its own rows have negative series.
"""

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Indices

STEPS = 2**20  # more than twice any horizon
FIRST_LINK_KEY = STEPS * 2**32  # those of the links' y follow those of all other entries


def single_keys(count: int) -> Indices:
    """Keys for that many shared entries or coupling rows that have no horizon."""
    return STEPS * np.arange(count)


def own_keys(count: int) -> Indices:
    """The same for private variables or a device's own rows."""
    return -STEPS - single_keys(count)


def link_key(ends: tuple[int, int], row_key: int, devices: int, rows: int) -> int:
    """The key of a link's y in a coupling row. `ends` are ids, with the lower first.

    The mesh has that many devices and coupling rows. No series of a row reaches their count.
    """
    lower, higher = ends
    return FIRST_LINK_KEY + STEPS * (lower * devices + higher) * rows + row_key


def is_beyond_series(keys: Indices, steps: int) -> NDArray[np.bool_]:
    """For each key, whether its series has ended that many steps later. A single key never does."""
    _, series, lengths = np.unique(keys // STEPS, return_inverse=True, return_counts=True)
    is_beyond: NDArray[np.bool_] = keys[later_positions(keys, steps)] != keys + min(steps, STEPS)
    return is_beyond & (lengths[series] > 1)


def later_positions(keys: Indices, steps: int) -> Indices:
    """For each key, where the one is that comes that many steps later, or else its series' last."""
    order = np.argsort(keys)
    later = keys + min(steps, STEPS // 2)
    return order[np.searchsorted(keys[order], later, side="right") - 1]
