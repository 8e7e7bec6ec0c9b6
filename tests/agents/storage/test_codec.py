"""The codec and the checkpoint file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saddlemesh.agents.device.reports import WorkCounts
from saddlemesh.agents.storage import codec
from saddlemesh.agents.storage.store import RunFile

PACKETS = {7: b"ab", 8: b"", 9: b"cde"}
SAMPLE = codec.dumps({1: (np.arange(3.0), b"x", {2}), 2: PACKETS, "counts": WorkCounts(1, 2, 3, 4)})


def test_values_come_back_as_they_went():
    back = codec.loads(SAMPLE, [WorkCounts])
    assert back["counts"] == WorkCounts(1, 2, 3, 4)
    assert (back[1][0].tolist(), *back[1][1:]) == ([0, 1, 2], b"x", {2})
    assert back[2] == PACKETS


def test_only_listed_types_are_rebuilt():
    with pytest.raises(ValueError, match="damaged"):
        codec.loads(SAMPLE, [])


def test_later_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="upgrade"):
        codec.loads(SAMPLE[:3] + bytes([codec.VERSION + 1]) + SAMPLE[4:], [WorkCounts])


@given(st.integers(0, len(SAMPLE)), st.binary(max_size=8), st.integers(0, 8))
def test_damage_raises_nothing_but_value_error(at, junk, cut):
    try:
        back = codec.loads(SAMPLE[:at] + junk + SAMPLE[at + cut :], [WorkCounts])
    except ValueError:
        return
    assert isinstance(back, dict)


def test_store_keeps_runs_apart_and_notices_damage(tmp_path):
    path = tmp_path / "checkpoint"
    RunFile(path, b"run one.", sync=True).write(b"state")
    assert RunFile(path, b"run one.", sync=True).read() == b"state"
    assert RunFile(path, b"run two.", sync=True).read() is None
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="damaged"):
        RunFile(path, b"run one.", sync=True).read()
