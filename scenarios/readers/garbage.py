"""Pauses Python's cyclic garbage collector while a long file is read."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Readers make millions of objects without cycles, which the collector would scan repeatedly.

    If threads overlap, the first to finish resumes the collector, so it never stays paused.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
