"""The caps, as the kernel's files state them."""

import sys

import pytest

from saddlemesh.scenarios import limits, memory
from saddlemesh.scenarios.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="no cap is known there")

MEMINFO = (
    "MemTotal: 4000000 kB\nMemAvailable: 1500000 kB\nSwapTotal: 1000000 kB\nSwapFree: 500000 kB"
)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    def write(files):
        for name, text in {"proc/meminfo": MEMINFO, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    memory._limited_cgroups.cache_clear()
    yield write
    memory._limited_cgroups.cache_clear()


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/",
            "cgroup/memory.max": 500_000_000,
            "cgroup/memory.stat": "anon 200000000\nfile 290000000",
        },
        {
            "proc/self/cgroup": "0::/user.slice/job",
            "cgroup/user.slice/job/memory.max": "max",
            "cgroup/user.slice/memory.max": 500_000_000,
            "cgroup/user.slice/memory.stat": "anon 200000000",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f",
            "cgroup/memory/memory.limit_in_bytes": 500_000_000,
            "cgroup/memory/memory.stat": "rss 1\ntotal_cache 290000000\ntotal_rss 200000000",
        },
    ],
    ids=["version 2", "a group above", "version 1"],
)
def test_containers_cap_counts_what_is_in_use_but_not_cached_files(kernel, files):
    kernel(files)
    limits.check_memory(299_000_000, "it")
    with pytest.raises(InputError) as caught:
        limits.check_memory(301_000_000, "it", ("problem",), "use less")
    assert str(caught.value) == (
        "problem: it would take 301 MB, which with the 200 MB in use is over the limit of 500 MB "
        "on this process's memory (the container's); use less"
    )


def test_machines_cap_includes_its_swap(kernel):
    kernel({})
    limits.check_memory(2_000_000_000, "it")
    with pytest.raises(InputError, match=r"3,072 MB in use .* 5,120 MB .*\(the machine's\)"):
        limits.check_memory(2_100_000_000, "it")


def test_unforeseen_exhaustion_is_refused_by_the_caps_name(kernel):
    kernel({})
    refused = memory.exhaustion_refused("loading", "use less")
    with pytest.raises(InputError, match=r"loading ran out .* 5,120 MB .*; use less"), refused:
        bytearray(2**62)
