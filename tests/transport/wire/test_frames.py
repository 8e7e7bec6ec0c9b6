"""Frames that must be dropped, and bytes that must not crash a decoder."""

import asyncio
import contextlib
import time
from zlib import crc32

import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlemesh.agents.device.reports import read_message
from saddlemesh.transport.clocks.wall import WallClock
from saddlemesh.transport.consensus.broadcast import Broadcast
from saddlemesh.transport.consensus.flooding import FloodResults
from saddlemesh.transport.consensus.packets import FloodPacket, decode_ballot, from_ordinal, ordinal
from saddlemesh.transport.consensus.speculative.protocol import Speculation
from saddlemesh.transport.context import AirSettings, FloodChannel, NeighborChannel, NodeContext
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.neighbor.impairments import PERFECT
from saddlemesh.transport.neighbor.predicted import PredictedRounds
from saddlemesh.transport.neighbor.reliable import Backlog, Rounds
from saddlemesh.transport.radio.air import Air
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.radio.transceiver import SIGNAL, Signal, Transceiver
from saddlemesh.transport.wire.curve import Keys, key_pair
from saddlemesh.transport.wire.frames import BODY, FrameKind, Framer
from saddlemesh.transport.wire.memory import MemoryWire, discard
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

RUN = b"scenrun1"


def sealed(body=b"hello", sender=1, run=RUN, kind=FrameKind.ROUND, to=0):
    return Framer(kind, run, sender, [to], Counters()).pack(to, body)


def with_version(frame, version):
    changed = frame[:2] + bytes([version]) + frame[3:-4]
    return changed + crc32(changed).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("frame", "reason", "warning"),
    [
        (sealed()[:-1], "malformed", ""),
        (sealed(sender=7), "stranger", ""),
        (sealed(run=b"scenrun2"), "other_run", "another run"),
        (sealed(run=b"elserun1"), "other_scenario", "another scenario"),
        (with_version(sealed(), 2), "other_version", "frame version 2"),
    ],
)
def test_foreign_frame_is_dropped_and_counted(frame, reason, warning, caplog):
    framer = Framer(FrameKind.ROUND, RUN, 0, [1], counters := Counters())
    assert framer.sender(sealed()) == 1
    assert framer.sender(frame) is None
    assert counters.rejected == {reason: 1}
    assert warning in caplog.text


@settings(max_examples=400)
@given(st.binary(max_size=120))
def test_no_byte_string_passes_or_crashes_the_envelope(junk):
    for frame in (junk, sealed()[:BODY] + junk):
        framer = Framer(FrameKind.CONTROL, RUN, 0, [1], counters := Counters())
        assert read_message(framer, frame) is None
        assert sum(counters.rejected.values()) == 1


@settings(max_examples=400)
@given(st.binary(max_size=80) | st.binary(min_size=38, max_size=80))
def test_no_body_in_a_sound_envelope_crashes_a_receiver(body):
    async def receive():
        context = NodeContext(0, RUN, 1, WallClock(1.0), Counters())
        channel = NeighborChannel({1: PERFECT}, {1: PERFECT})
        flood = FloodChannel("lorawan", 2)
        wires = [MemoryWire({0: discard, 1: discard, 2: discard}, None) for _ in range(5)]
        rounds = Rounds(context, channel, wires[0], Backlog())
        PredictedRounds(context, channel, wires[1], Backlog())
        Speculation(rounds, Transceiver(context, flood, wires[2], DutyCycle()), 1)
        Broadcast(
            context, flood, Transceiver(context, flood, wires[3], DutyCycle()), FloodResults()
        )
        Air(NodeContext(2, RUN, 1, context.clock, context.counters), AirSettings(flood), wires[4])
        for wire in wires[:2]:
            wire.receive(sealed(body))
        for content in (body, SIGNAL.pack(Signal.HEARD, 1, 0, 0.0) + body):
            for wire in wires[2:4]:
                wire.receive(sealed(content, 2, kind=FrameKind.RADIO))
            wires[4].receive(sealed(content, kind=FrameKind.RADIO, to=2))
        return context.counters

    counters = asyncio.run(receive())
    assert counters.neighbor[1].delivered + counters.rejected.get("malformed", 0) >= 2


@given(st.floats(allow_nan=False), st.floats(allow_nan=False), st.integers(0, 2**31))
def test_floats_flood_exactly_and_in_order(a, b, round):
    ballot = decode_ballot(FloodPacket(round, ordinal(b), ordinal(a), 5).encode())
    assert (ballot.round, from_ordinal(ballot.value), from_ordinal(ballot.previous)) == (
        round,
        a,
        b,
    )
    assert (ballot.value < ballot.previous) == (a < b)


class Door:
    """Node 0's guarded port, which lets in nodes 1 and 2."""

    def __init__(self, stack):
        self.pairs = [key_pair() for _ in range(4)]
        self.counters = Counters()
        self.got = []
        self.stack = stack
        self.context = stack.enter_context(zmq.Context())
        keys = Keys(*self.pairs[0], {n: self.pairs[n][0] for n in (1, 2)})
        self.receiver_socket = stack.enter_context(
            contextlib.closing(ReceiveSocket(self.counters, 1000, keys))
        )
        self.number = self.receiver_socket.bind()
        self.port = Port(self.receiver_socket, FrameKind.ROUND, 1000)
        self.port.listen(self.got.append)

    def client(self, kind, node=None):
        socket = self.stack.enter_context(self.context.socket(kind))
        socket.linger = 0
        if node is not None:
            socket.curve_publickey, socket.curve_secretkey = (k.encode() for k in self.pairs[node])
            socket.curve_serverkey = self.pairs[0][0].encode()
        socket.connect(f"tcp://127.0.0.1:{self.number}")
        return socket

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self.receiver_socket.count_refusals()
            self.receiver_socket.wait(0.05)


@pytest.mark.parametrize("node", [None, 3], ids=["no key", "key not on the list"])
def test_outsider_gets_no_frame_in_and_reads_none(node):
    with contextlib.ExitStack() as stack:
        door = Door(stack)
        with contextlib.suppress(zmq.Again):
            door.client(zmq.PUSH, node).send(sealed(b"outsider"), zmq.NOBLOCK)
        door.until(lambda: door.counters.rejected.get("no_key"))
        reader = door.client(zmq.PULL, node)
        door.client(zmq.PUSH, 1).send(sealed())
        door.until(lambda: door.got)
        assert door.got == [sealed()]
        assert not reader.poll(200)


def test_member_cannot_speak_for_another_or_send_too_much():
    with contextlib.ExitStack() as stack:
        door = Door(stack)
        member = door.client(zmq.PUSH, 2)
        for frame in (sealed(sender=1), sealed(bytes(1500), 2), sealed(sender=2)):
            member.send(frame)
        door.until(lambda: door.got)
        assert door.got == [sealed(sender=2)]
        assert door.counters.rejected == {"impostor": 1, "oversize": 1}


def test_channels_share_a_socket_and_frames_wait_for_their_listener():
    with contextlib.ExitStack() as stack:
        door = Door(stack)
        heard = []
        radio = Port(door.receiver_socket, FrameKind.RADIO, 1000)
        member = door.client(zmq.PUSH, 1)
        for kind in (FrameKind.RADIO, 9, FrameKind.ROUND):
            member.send(sealed(kind=kind))
        door.until(lambda: door.got)
        radio.listen(heard.append)
        radio.replay()
        assert (door.got, heard) == ([sealed()], [sealed(kind=FrameKind.RADIO)])
        assert door.counters.rejected == {"malformed": 1}


def test_queue_to_a_peer_that_never_reads_is_bounded():
    deaf = ReceiveSocket(Counters(), 8_000_000)
    own = ReceiveSocket(Counters(), 8_000_000)
    port = Port(own, FrameKind.ROUND, 8_000_000)
    port.connect(1, "127.0.0.1", deaf.bind())
    for _ in range(200):
        port.send(1, bytes(1_000_000))
    for end in (port, own, deaf):
        end.close()
    assert own.counters.overflowed > 100
