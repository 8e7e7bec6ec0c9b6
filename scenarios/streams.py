"""Separate random streams from one seed, so that changing the network never changes the problem."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A random generator that depends only on the seed and on `purpose`, such as `topology`."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
