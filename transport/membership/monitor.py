"""Keeps one device's view current, by beacons on each of its links.

    Event                                          Handler
    a beacon is due                                _on_tick
      a neighbour has been silent for too long     _flip_link, to down
    a beacon arrives                               on_frame
      both ends of a link that is down hear        _flip_link, to up

Silence is counted in ticks and not in seconds. So a device that was itself paused, by its host or
by a long computation, evicts nobody for that. It tells its neighbours how long the pause was, and
they then wait that much longer for it. On a shared medium only the idle part of a tick counts,
since a beacon may be waiting in a queue.

Handlers of arriving frames set timers but send nothing, so a wire may deliver from within `send`.
"""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import floor, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.membership.view import (
    ENTRY,
    TAG_BYTES,
    View,
    is_up,
    merged,
    packed,
    tag_of,
)
from saddlemesh.transport.neighbor.link import Link
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.purposes import MEMBERSHIP_LABEL
from saddlemesh.transport.records import record
from saddlemesh.transport.wire.frames import BODY, CRC_SIZE, FrameKind, Framer

BEACON_BYTES = 64  # typically, with its frame
_BEACON_HEADER = struct.Struct(f"<{TAG_BYTES}sI?f")

MIN_BEACONS = 10  # that must be missed in a row before an eviction
_MIN_TICK_RESOLUTIONS = 10  # a real host cannot keep to shorter ticks
_PAUSE_MEMORY = 10  # a pause is reported for this many times its length


class Beacon(NamedTuple):
    """The packet by which a device tells a neighbour that it is alive, and what its view is.

    Its layout is

        the tag of the sender's view, 4 bytes
        u32  the version of the link between the two, in that view
        u8   whether the sender hears the receiver
        f32  the sender's longest recent pause, in seconds
        the view, unless the receiver is known to have it
    """

    tag: bytes
    link_version: int
    hears_receiver: bool
    pause_s: float
    view: View

    def encode(self) -> bytes:
        return _BEACON_HEADER.pack(*self[:-1]) + packed(self.view)


def decode_beacon(body: bytes, links: int) -> Beacon:
    """The inverse of `Beacon.encode`, in a topology of that many links. Raises ValueError."""
    try:
        tag, link_version, hears_receiver, pause_s = _BEACON_HEADER.unpack_from(body)
        view = tuple(ENTRY.iter_unpack(body[_BEACON_HEADER.size :]))
    except struct.error:
        raise ValueError("the beacon is cut short") from None
    if not 0 <= pause_s < inf or any(link >= links or version >> 31 for link, version in view):
        raise ValueError("the beacon holds a number that is out of range")
    return Beacon(tag, link_version, hears_receiver, pause_s, view)


@record("membership_settings")
@dataclass(frozen=True, eq=False)
class MembershipSettings:
    """What a device is told: the whole topology, and the timing of the beacons."""

    links: NDArray[np.intp]  # a row for each link, with its lower end first
    first_view: View  # the links of devices that join later are down
    evict_after_s: float
    beacon_s: float  # between two beacons


def silence_limit_s(settings: MembershipSettings, clock: Clock) -> float:
    """How long a neighbour may be silent, apart from the delay of its beacons."""
    return max(settings.evict_after_s, MIN_BEACONS * _tick_s(settings, clock))


def _tick_s(settings: MembershipSettings, clock: Clock) -> float:
    return max(settings.beacon_s, _MIN_TICK_RESOLUTIONS * clock.resolution_s)


@dataclass(slots=True)
class _WatchedNeighbor:
    """What a device knows of one neighbour in the topology."""

    id: int
    link_index: int  # in the views
    transit_s: float  # of its beacons
    silent_ticks: float  # since its last beacon
    tag: bytes  # of its view
    pause_s: float = 0.0
    beacon_due: bool = False  # before the next tick


class LinkMonitor:
    """Sends beacons on `links`, and calls `on_change` whenever `view` has changed.

    The `uninvited` neighbours get no beacon until `invite` is called, or until they send one.
    """

    def __init__(
        self,
        context: NodeContext,
        settings: MembershipSettings,
        channel: NeighborChannel,
        links: dict[int, Link],
        view: View,
        on_change: Callable[[], None],
        uninvited: Iterable[int] = (),
        idle_clock: Clock | None = None,
    ) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._idle_clock = idle_clock
        self._idle_at_last_tick = idle_clock.now() if idle_clock else 0.0
        self._settings = settings
        self._links = links
        self._on_change = on_change
        self._uninvited = set(uninvited)
        self._framer = Framer(FrameKind.ROUND, context.run, context.id, links, context.counters)
        self._tick_s = _tick_s(settings, self._clock)
        self._pause_s = 0.0
        self._pause_reported_until = 0.0
        self._set_view(view)

        self._neighbors: dict[int, _WatchedNeighbor] = {}
        for index in np.flatnonzero((settings.links == context.id).any(axis=1)).tolist():
            id = int(settings.links[index].sum()) - context.id
            transit_s = channel.incoming[id].transit_s(BEACON_BYTES)
            silent_ticks = 0 if is_up(self._versions.get(index, 0)) else inf
            self._neighbors[id] = _WatchedNeighbor(id, index, transit_s, silent_ticks, b"")
        now = self._clock.now()
        self._clock.call_at(now, self._on_tick, now)

    def on_frame(self, frame: bytes) -> None:
        """Take in a frame that belongs to no epoch."""
        sender = self._framer.sender(frame)
        if sender is None:
            return
        try:
            beacon = decode_beacon(frame[BODY:-CRC_SIZE], len(self._settings.links))
        except ValueError:
            self._framer.reject_body()
            return
        self._links[sender].traffic.delivered += 1
        self._on_beacon(self._neighbors[sender], beacon)

    def invite(self, neighbor: int) -> None:
        """Begin to send beacons to that neighbour."""
        self._uninvited.discard(neighbor)
        self._schedule_beacon(self._neighbors[neighbor])

    def _on_beacon(self, neighbor: _WatchedNeighbor, beacon: Beacon) -> None:
        self._uninvited.discard(neighbor.id)
        if not self._hears(neighbor):
            self._schedule_beacon(neighbor)  # so that it need not wait a tick to learn of that
        neighbor.silent_ticks = 0
        neighbor.tag = beacon.tag
        neighbor.pause_s = beacon.pause_s
        if beacon.view:
            self._adopt(merged(self.view, beacon.view))
        version = self._version(neighbor)
        # A beacon with an older version was sent before the link went down.
        if not is_up(version) and beacon.hears_receiver and beacon.link_version == version:
            self._flip_link(neighbor)

    def _on_tick(self, due: float) -> None:
        now = self._clock.now()
        self._record_pause(now - due, now)
        idle_share = self._idle_share_of_tick()
        for neighbor in self._neighbors.values():
            neighbor.silent_ticks += idle_share
            if is_up(self._version(neighbor)) and not self._hears(neighbor):
                self._flip_link(neighbor)
        for neighbor in self._neighbors.values():
            self._send_beacon(neighbor)
        # All devices tick at the same times, so the neighbours of a lost device evict it together.
        next_due = (floor(now / self._tick_s + 0.5) + 1) * self._tick_s
        self._clock.call_at(next_due, self._on_tick, next_due)

    def _idle_share_of_tick(self) -> float:
        if self._idle_clock is None:
            return 1.0
        before = self._idle_at_last_tick
        self._idle_at_last_tick = self._idle_clock.now()
        return min((self._idle_at_last_tick - before) / self._tick_s, 1.0)

    def _record_pause(self, pause_s: float, now: float) -> None:
        if now > self._pause_reported_until:
            self._pause_s = 0.0
        if pause_s > max(self._tick_s, self._pause_s / 2):
            self._pause_s = max(self._pause_s, pause_s)
            self._pause_reported_until = now + _PAUSE_MEMORY * self._pause_s

    def _hears(self, neighbor: _WatchedNeighbor) -> bool:
        """Whether the neighbour's last beacon is recent enough for it to stay."""
        limit_s = silence_limit_s(self._settings, self._clock)
        limit_s += neighbor.transit_s + 2 * neighbor.pause_s
        # The first tick may directly follow the beacon, and the last precede the next one.
        return (neighbor.silent_ticks - 2) * self._tick_s < limit_s

    def _version(self, neighbor: _WatchedNeighbor) -> int:
        return self._versions.get(neighbor.link_index, 0)

    def _flip_link(self, neighbor: _WatchedNeighbor) -> None:
        self._adopt(merged(self.view, [(neighbor.link_index, self._version(neighbor) + 1)]))

    def _adopt(self, view: View) -> None:
        if view == self.view:
            return
        self._set_view(view)
        for neighbor in self._neighbors.values():
            self._schedule_beacon(neighbor)
        self._on_change()

    def _set_view(self, view: View) -> None:
        self.view = view
        self._versions = dict(view)
        self._tag = tag_of(view)

    def _schedule_beacon(self, neighbor: _WatchedNeighbor) -> None:
        if not neighbor.beacon_due:
            neighbor.beacon_due = True
            self._clock.call_at(self._clock.now(), self._on_beacon_due, neighbor)

    def _on_beacon_due(self, neighbor: _WatchedNeighbor) -> None:
        if neighbor.beacon_due:  # else a tick has sent it
            self._send_beacon(neighbor)

    def _send_beacon(self, neighbor: _WatchedNeighbor) -> None:
        neighbor.beacon_due = False
        if neighbor.id in self._uninvited:
            return
        view = () if neighbor.tag == self._tag else self.view
        hears = self._hears(neighbor)
        beacon = Beacon(self._tag, self._version(neighbor), hears, self._pause_s, view)
        frame = self._framer.pack(neighbor.id, beacon.encode())
        self._links[neighbor.id].send(frame, len(frame), MEMBERSHIP_LABEL)
        self._counters.count_sent(MEMBERSHIP_LABEL.purpose, 1, len(frame))
