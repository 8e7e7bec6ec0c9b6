"""Frames that must be dropped and counted."""

from zlib import crc32

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlemesh.agents.node.messages import read_message
from saddlemesh.transport.context import Counters
from saddlemesh.transport.wire.frames import BODY, FrameKind, Framer
from tests.transport.harness import RUN, frame_of


def with_version(frame, version):
    changed = frame[:2] + bytes([version]) + frame[3:-4]
    return changed + crc32(changed).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("frame", "reason", "warning"),
    [
        (frame_of()[:-1], "malformed", ""),
        (frame_of(sender=7), "stranger", ""),
        (frame_of(run=b"scenrun2"), "other_run", "another run"),
        (frame_of(run=b"elserun1"), "other_scenario", "another scenario"),
        (with_version(frame_of(), 1), "other_version", "frame version 1"),
    ],
)
def test_foreign_frame_is_dropped_and_counted(frame, reason, warning, caplog):
    counters = Counters()
    framer = Framer(FrameKind.ROUND, RUN, 0, [1], counters)
    assert framer.sender(frame_of()) == 1
    assert framer.sender(frame) is None
    assert counters.rejected == {reason: 1}
    assert warning in caplog.text


@settings(max_examples=400)
@given(st.binary(max_size=120))
def test_no_byte_string_passes_or_crashes_the_framer(junk):
    for frame in (junk, frame_of()[:BODY] + junk):
        counters = Counters()
        framer = Framer(FrameKind.CONTROL, RUN, 0, [1], counters)
        assert read_message(framer, frame) is None
        assert sum(counters.rejected.values()) == 1
