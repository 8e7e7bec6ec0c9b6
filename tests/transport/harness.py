"""A clock that moves only when told to, and a network whose frames a test delivers or drops."""

import asyncio
import heapq
from itertools import count
from types import SimpleNamespace

from saddlemesh.transport.consensus.base import FloodResults, ProtocolSetup
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.context import Counters, NodeContext
from saddlemesh.transport.neighbor.link import neighbor_links
from saddlemesh.transport.neighbor.packet import unpack_header
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.neighbor.settings import PERFECT, NeighborChannel
from saddlemesh.transport.neighbor.state import Backlog
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.radio.access import DutyCycle
from saddlemesh.transport.radio.air import Air
from saddlemesh.transport.radio.settings import AirSettings, FloodChannel
from saddlemesh.transport.radio.transceiver import Transceiver
from saddlemesh.transport.wire.frames import FrameKind, Framer

RUN = b"scenrun1"
# On a perfect link with a clock of 1 ms resolution, before any round trip is measured
ACK_DELAY_S = 0.025
RESEND_S = 0.05
DEVICES = 3  # of a RadioMesh


def frame_of(body=b"hello", sender=1, run=RUN, kind=FrameKind.ROUND, to=0):
    return Framer(kind, run, sender, [to], Counters()).pack(to, body)


class ManualClock:
    resolution_s = 1e-3

    def __init__(self):
        self._now = 0.0
        self._timers = []
        self._order = count()

    def now(self):
        return self._now

    def call_at(self, when, callback, *args):
        heapq.heappush(self._timers, (when, next(self._order), callback, args))

    deliver_at = call_at

    def stall(self, seconds):
        """Moves the time without firing a timer, as for a process that is stopped."""
        self._now += seconds

    def advance(self, seconds=0.0):
        """Fires the timers that fall due, in order."""
        end = self._now + seconds
        while self._timers and self._timers[0][0] <= end + 1e-12:
            when, _, callback, args = heapq.heappop(self._timers)
            self._now = max(self._now, when)
            callback(*args)
        self._now = end


class HeldNetwork:
    """Every frame stays in `in_flight` until the test delivers or drops it."""

    def __init__(self):
        self.clock = ManualClock()
        self.counters = {}
        self.in_flight = []  # the sender, the receiver and the frame
        self.receivers = {}
        self._incarnations = {}

    def node(self, id):
        """A context and a wire. A second call for one id restarts the node."""
        incarnation = self._incarnations.get(id, -1) + 1
        self._incarnations[id] = incarnation

        def send(peer, frame):
            if self._incarnations[id] == incarnation:
                self.in_flight.append((id, peer, frame))

        def listen(receive):
            self.receivers[id] = receive

        self.counters[id] = Counters()
        context = NodeContext(id, RUN, 1, self.clock, self.counters[id], incarnation)
        return context, SimpleNamespace(send=send, listen=listen)

    def rounds(self, id, neighbors, backlog=None, cls=Rounds, link=PERFECT, shared=False):
        context, wire = self.node(id)
        impairments = dict.fromkeys(neighbors, link)
        channel = NeighborChannel(impairments, impairments, shared=shared)
        links = neighbor_links(context, impairments, wire.send)
        return cls(context, channel, wire, backlog or Backlog(), links)

    def take(self, sender=None):
        """Removes the frames in flight, or one sender's, and returns them."""
        taken = [item for item in self.in_flight if sender in (None, item[0])]
        self.in_flight = [item for item in self.in_flight if item not in taken]
        return taken

    def deliver(self, frames=None):
        """Delivers those frames, or all that are in flight."""
        for _, receiver, frame in self.take() if frames is None else frames:
            self.receivers[receiver](frame)

    async def run(self, seconds, step_s=0.005, lose=lambda sender, receiver, frame: False):
        """Moves the clock in steps, and after each delivers all frames but those to lose."""
        for _ in range(round(seconds / step_s)):
            await asyncio.sleep(0)
            self.clock.advance(step_s)
            self.deliver([item for item in self.take() if not lose(*item)])
        await asyncio.sleep(0)


def rounds_in(frames):
    """The round of each packet's payload."""
    return [unpack_header(frame)[1] for _, _, frame in frames]


def acks_in(frames):
    return [unpack_header(frame)[2] for _, _, frame in frames]


class IdleHost:
    purpose = Purpose.ITERATION

    async def spend_compute_time(self):
        pass

    def begin_flood_wait(self):
        pass

    def end_wait(self):
        pass


class RadioMesh(HeldNetwork):
    def __init__(self, name, flood=None):
        super().__init__()
        self.flood = flood or FloodChannel(name, DEVICES)
        self.protocol = PROTOCOLS[name]
        self.start_air()
        self.devices = [self.start_device(id) for id in range(DEVICES)]

    def start_air(self):
        context, wire = self.node(DEVICES)
        Air(context, AirSettings(self.flood), wire, self.protocol.gateway)

    def start_device(self, id):
        context, wire = self.node(id)
        radio = Transceiver(context, self.flood, wire, DutyCycle())
        setup = ProtocolSetup(context, IdleHost(), 1, None, self.flood, radio, FloodResults())
        return self.protocol(setup)

    def ask(self, *counts):
        pairs = zip(self.devices, counts, strict=False)
        return [asyncio.create_task(device.max_count(count)) for device, count in pairs]

    def resent(self):
        return [self.counters[id].flood.resent for id in range(DEVICES)]


def answers(tasks):
    return [task.result() if task.done() else None for task in tasks]
