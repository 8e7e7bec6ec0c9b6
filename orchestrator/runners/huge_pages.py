"""Moves this process's memory into huge pages, on Linux 6.1 and later.

A large mesh reads scattered objects from gigabytes of memory in every round. With pages of 4 kB,
most such reads also miss the processor's cache of page addresses.
"""

import ctypes
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from saddlemesh.orchestrator.runners.progress import repeating

_LEAST_DEVICES = 1000
_INTERVAL_S = 10.0
_SETTING = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_MADV_COLLAPSE = 25  # it acts once, and changes no setting of the process


def in_huge_pages(devices: int) -> AbstractContextManager[None]:
    """While this is open, keep the growing memory of that many devices in huge pages."""
    if devices < _LEAST_DEVICES or not has_huge_pages_on_request():
        return nullcontext()
    return repeating(collapse_into_huge_pages, _INTERVAL_S)


def has_huge_pages_on_request() -> bool:
    """Whether the system allows huge pages, but does not use them unasked."""
    try:
        return "[madvise]" in _SETTING.read_text()
    except OSError:
        return False


def collapse_into_huge_pages() -> None:
    """Move the heap as it is now. Memory that the kernel refuses to move stays as it is."""
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = (ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int)
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        addresses, permissions, _, _, _, *name = line.split()
        if permissions == b"rw-p" and name in ([], [b"[heap]"]):
            start, end = (int(address, 16) for address in addresses.split(b"-"))
            madvise(start, end - start, _MADV_COLLAPSE)
