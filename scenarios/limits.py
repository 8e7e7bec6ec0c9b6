"""The limits on the size of input. Each is checked before the memory or time is spent."""

import os
import sys
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path

from saddlemesh.scenarios.errors import InputError, Key

MEGABYTE = 1_000_000

DEVICES = {"sim": 10_000, "zmq": 256, "compose": 128}  # by mode
LINKS = 500_000
DIMENSION = 10_000_000
RUNS_PER_STUDY = 100_000

# The limits on bytes apply to a file, and again to its unpacked content.
YAML_BYTES = 4 * MEGABYTE
YAML_NESTING = 32
YAML_VALUES = 1_000_000  # with every alias written out
YAML_CHARACTERS = 16_000_000  # of its keys and text, with every alias written out
TOPOLOGY_BYTES = 32 * MEGABYTE
TEXT_BYTES = 256 * MEGABYTE
ARRAY_BYTES = 2_000 * MEGABYTE
PACKING_RATIO = 1_000  # of a compressed file's content to the file, unless the content is small
SMALL_UNPACKED_BYTES = 32 * MEGABYTE

# Somewhat less than a run was measured to take for each variable of each device: 250 bytes under
# `metric: none`, and 1,300 under `diagonal`.
_BYTES_PER_VARIABLE = 200
DIAGONAL_BYTES_PER_VARIABLE = 1_000
_CONTAINER_LIMIT_FILE = Path("/sys/fs/cgroup/memory.max")


def check_devices(count: int, mode: str, key: Key = ()) -> None:
    """Raise InputError if `mode` cannot run this many devices."""
    if count > DEVICES[mode]:
        fix = "use fewer" if count > DEVICES["sim"] else "use fewer, or --mode sim"
        raise InputError(
            f"{count:,} devices are over the limit of {DEVICES[mode]:,} in {mode} mode; {fix}",
            key,
        )


def check_links(count: int) -> None:
    """Raise InputError if a graph cannot have this many links."""
    if count > LINKS:
        raise InputError(f"{count:,} links are over the limit of {LINKS:,}; use fewer")


def check_dimension(count: int, key: Key = ()) -> None:
    """Raise InputError if a device cannot have this many variables."""
    if count > DIMENSION:
        raise InputError(f"{count:,} variables are over the limit of {DIMENSION:,}", key)


def check_dense(entries: int, what: str, key: Key = ()) -> None:
    """Raise InputError if this many float64 entries exceed the limit. `what` names the array."""
    if 8 * entries > ARRAY_BYTES:
        raise InputError(f"{what} would take {describe_excess(8 * entries, ARRAY_BYTES)}", key)
    check_memory(8 * entries, what, key)


def check_variables(count: int, fix: str, key: Key = ()) -> None:
    """Raise InputError if the devices cannot have this many variables together."""
    what = f"{count:,} variables on all devices together"
    try:
        check_dense(count, what)
        check_memory(_BYTES_PER_VARIABLE * count, what)
    except InputError as error:
        raise InputError(f"{error.message}; {fix}", key) from None


def check_memory(size_bytes: int, what: str, key: Key = ()) -> None:
    """Raise InputError if this process cannot have this much memory."""
    if size_bytes > MEGABYTE and size_bytes > (most_bytes := _memory_bytes()):
        excess = describe_excess(size_bytes, int(most_bytes))
        raise InputError(f"{what} would take {excess} on this process's memory", key)


def _memory_bytes() -> float:
    """The least of the machine's memory, the container's limit and `ulimit -v`."""
    if sys.platform == "win32":
        return inf
    import resource

    address_space_bytes = resource.getrlimit(resource.RLIMIT_AS)[0]  # negative if unlimited
    sizes = [*_installed_bytes(), address_space_bytes]
    return min((size for size in sizes if size > 0), default=inf)


@cache
def _installed_bytes() -> list[int]:
    """The machine's memory and any container's limit. A long table asks for them many times."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        sizes.append(int(_CONTAINER_LIMIT_FILE.read_text()))
    return sizes


def describe_excess(size_bytes: int, limit_bytes: int) -> str:
    """A phrase such as `5 MB, over the limit of 4 MB`."""
    size_mb = -(-size_bytes // MEGABYTE)  # rounded up, so that it exceeds the limit as printed
    return f"{size_mb:,} MB, over the limit of {limit_bytes // MEGABYTE:,} MB"
