"""Huge pages, as the kernel counts them."""

import mmap
import re
from pathlib import Path

import pytest

from saddlemesh.orchestrator.runners import huge_pages
from tests.meshes import until

MADV_COLLAPSE = 25
HUGE_PAGE_KB = 2048


def huge_kb():
    return int(re.search(r"AnonHugePages: +(\d+)", Path("/proc/self/smaps_rollup").read_text())[1])


@pytest.fixture(autouse=True)
def _skip_unless_the_kernel_collapses():
    if not huge_pages.has_huge_pages_on_request():
        pytest.skip("this system does not give huge pages on request")
    with mmap.mmap(-1, 4096 * HUGE_PAGE_KB, mmap.MAP_PRIVATE) as memory:
        memory.write(bytes(len(memory)))
        try:
            memory.madvise(MADV_COLLAPSE)
        except OSError:
            pytest.skip("this kernel refuses MADV_COLLAPSE")


def test_objects_of_a_large_mesh_move_into_huge_pages_and_keep_their_values(monkeypatch):
    monkeypatch.setattr(huge_pages, "_INTERVAL_S", 0.01)
    before_kb = huge_kb()
    objects = [str(number) for number in range(500_000)]  # about 30 MB
    with huge_pages.in_huge_pages(devices=10_000):
        assert until(lambda: huge_kb() > before_kb + 4 * HUGE_PAGE_KB, "huge pages")
    assert sum(map(int, objects)) == sum(range(500_000))
