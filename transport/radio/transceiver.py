"""A node's end of the flooding channel: it waits for the duty cycle and its turn, then sends."""

import struct
from collections.abc import Callable
from enum import IntEnum
from math import ceil, inf
from random import Random

from saddlemesh.transport.clocks.clock import slack_s
from saddlemesh.transport.context import FloodChannel, NodeContext, RadioSettings
from saddlemesh.transport.counters import TraceRow
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.wire.frames import BODY, FrameKind, Framer, Wire

# What a radio and the air tell each other. Only the payload after it is charged as airtime.
SIGNAL = struct.Struct("<BHBd")  # signal, node, channel, time
_GUARD = 1.05  # a slot is this much longer than the longest packet


class Signal(IntEnum):
    SEND = 1
    SENSE = 2
    HEARD = 3
    CLEAR = 4
    BUSY = 5


def frame_s(radio: RadioSettings, devices: int) -> float:
    """The time in which every device gets one turn."""
    slots = devices * radio.airtime_s(radio.longest) * _GUARD
    # Unslotted packets collide unless they are spread out far more thinly.
    return slots * 4 / len(radio.channels) if radio.access == "aloha" else slots


def cycle_s(radio: RadioSettings | None, devices: int) -> float:
    """The longest that a radio is usually kept from sending twice."""
    if radio is None:
        return 0.0
    paced = radio.airtime_s(min(radio.longest, 6 + devices // 8)) / radio.duty_cycle
    return frame_s(radio, devices) + (0.0 if radio.hourly else paced)


class Transceiver:
    """`compose` is asked for the payload at the moment of sending; `hear` gets the others'."""

    compose: Callable[[], bytes | None]
    hear: Callable[[int, bytes], None]

    def __init__(
        self,
        context: NodeContext,
        flood: FloodChannel,
        wire: Wire,
        duty: DutyCycle,
        eager: bool = False,
    ) -> None:
        self._context = context
        self._clock = context.clock
        self._counters = context.counters
        self._wire = wire
        self._air = flood.devices
        self.duty = duty
        gateway = context.id == flood.devices
        self.settings = settings = flood.downlink if gateway else flood.radio
        self._eager = eager or gateway  # it sends as soon as it may, and waits for no turn
        self._framer = Framer(FrameKind.RADIO, context.run, context.id, [self._air], self._counters)
        self._rng = Random(context.seed_for("radio"))
        self._frame_s = frame_s(settings, flood.devices) if settings else 0.0
        self._pending = False
        self._channel = 0
        self._sensing: float | None = None
        self._duty_wait_s = 0.0
        self._hold = (0.0, 0.0)
        self.hear = lambda sender, payload: None  # the `neighbor` protocol leaves the radio idle
        self._deaf: dict[int, float] = {}
        self.patience_s = flood.round_trip_s + 2 * slack_s(
            self._clock, flood.lossy or bool(settings)
        )
        if settings and context.incarnation:  # the last life may have sent since its checkpoint
            longest_s = settings.airtime_s(settings.longest)
            duty.spend(settings, max(self._clock.now(), duty.ready_at), longest_s)
        wire.listen(self._receive)

    def request(self) -> None:
        """Send once, when allowed. Requests made while one is waiting merge with it."""
        if self._pending:
            return
        self._pending = True
        now = self._clock.now()
        self._duty_wait_s = self.duty_wait_s()
        self._hold = (now, max(now, self.duty.ready_at))
        self._schedule(self._hold[1], self._eager)

    def duty_wait_s(self) -> float:
        """How long requests have waited for the duty cycle, so far."""
        since, until = self._hold
        return self._duty_wait_s + min(self._clock.now(), until) - since

    def cut(self, sender: int, until: float) -> None:
        self._deaf[sender] = max(until, self._deaf.get(sender, until))

    def reject(self) -> None:
        self._framer.reject()

    def _schedule(self, when: float, at_once: bool) -> None:
        radio = self.settings
        if radio and not at_once:
            if radio.access == "slotted":
                mine = self._frame_s * self._context.id / self._air
                when = mine + self._frame_s * ceil((when - mine) / self._frame_s)
            else:
                when += self._frame_s * self._rng.random()
        self._channel = self._rng.choice(radio.channels) if radio else 0
        listens = radio is not None and radio.access == "listen_before_talk"
        self._clock.happen_at(when, self._sense if listens else self._send, when)

    def _sense(self, when: float) -> None:
        self._sensing = when
        self._signal(Signal.SENSE, when)
        # Should the air never answer, the channel is as good as clear.
        self._clock.call_at(when + 250 * self._clock.grain_s, self._sensed, when, False)

    def _sensed(self, when: float, busy: bool) -> None:
        if when != self._sensing or self.settings is None:
            return
        self._sensing = None
        when += 2 * self.settings.modem.symbol_s  # what activity detection takes
        if busy:
            self._schedule(when, at_once=False)
        else:
            self._clock.call_at(when, self._send, when)

    def _send(self, when: float) -> None:
        """`when` is the time that was meant: the host may be late, and the air must not care."""
        self._pending = False
        if (payload := self.compose()) is None:
            return
        size = len(payload)
        airtime_s = 0.0
        if radio := self.settings:
            size, airtime_s = size + radio.overhead, radio.airtime_s(size)
            self.duty.spend(radio, when, airtime_s)
        self._counters.flood.sent += 1
        self._counters.flood.bytes += size
        self._counters.airtime_s += airtime_s
        self._context.record(
            TraceRow(when, "flood", self._context.id, None, size, "sent", airtime_s)
        )
        self._signal(Signal.SEND, when, payload)

    def _signal(self, signal: Signal, when: float, payload: bytes = b"") -> None:
        body = SIGNAL.pack(signal, self._context.id, self._channel, when) + payload
        self._wire.send(self._air, self._framer.pack(self._air, body))

    def _receive(self, frame: bytes) -> None:
        if self._framer.sender(frame) is None:
            return
        if len(frame) < BODY + SIGNAL.size + 4:
            self.reject()
            return
        signal, sender, _, when = SIGNAL.unpack_from(frame, BODY)
        if signal != Signal.HEARD:
            self._sensed(when, signal == Signal.BUSY)
        elif self._deaf and self._clock.now() < self._deaf.get(sender, -inf):
            self._counters.flood.lost += 1
        else:
            self._counters.flood.delivered += 1
            self.hear(sender, frame[BODY + SIGNAL.size : -4])
