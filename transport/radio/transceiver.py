"""A node's end of the flooding channel: it waits for the duty cycle and its turn, then sends.

A radio and the air exchange signals, of which only the payload takes airtime. A device's radio also
counts how long it listens or sleeps, for its energy.
"""

import struct
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from math import inf
from random import Random

from saddlemesh.transport.clocks.clock import timeout_margin_s
from saddlemesh.transport.context import Counters, NodeContext, TraceRow
from saddlemesh.transport.purposes import ROUND_PURPOSES, Purpose
from saddlemesh.transport.radio.access import AccessSchedule, DutyCycle
from saddlemesh.transport.radio.lora import RX2_DELAY_S
from saddlemesh.transport.radio.settings import FloodChannel, RadioSettings
from saddlemesh.transport.wire.frames import BODY, CRC_SIZE, FrameKind, Framer, Wire

SIGNAL = struct.Struct("<BHBd")  # signal, node, channel, time; the payload follows
SIGNAL_PAYLOAD = slice(BODY + SIGNAL.size, -CRC_SIZE)  # within a frame
SHORTEST_FRAME = BODY + SIGNAL.size + CRC_SIZE

Outgoing = tuple[bytes, Purpose]  # a payload, and what it is for


class Signal(IntEnum):
    """A radio sends those that begin with S, and the air the rest."""

    SEND = 1  # transmit the payload
    SENSE = 2  # is the channel in use?
    HEARD = 3  # the payload of another node
    CLEAR = 4
    BUSY = 5
    SEND_TO = 6  # transmit the payload for the signal's node alone


class Transceiver:
    """The radio of a device or of the gateway. A protocol connects to it with `attach`.

    With `ignores_slots` it sends as soon as the duty cycle allows, as a gateway always does.
    """

    def __init__(
        self,
        context: NodeContext,
        flood: FloodChannel,
        wire: Wire,
        duty: DutyCycle,
        ignores_slots: bool = False,
    ) -> None:
        self._context = context
        self._clock = context.clock
        self._counters = context.counters
        self._wire = wire
        self._duty = duty
        self._flood = flood
        self._air = flood.devices  # its node id
        self._ignores_slots = ignores_slots or context.id == self._air
        self._framer = Framer(FrameKind.RADIO, context.run, context.id, [self._air], self._counters)
        self._rng = Random(context.seed_for("radio"))
        self.detach()

        settings = flood.radio_of(context.id)
        self.settings = settings
        self._access = AccessSchedule(flood, flood.radio) if flood.radio else None
        self._windows_closed_s = 0.0 if context.id == self._air else flood.windows_closed_s
        self._listening = _listening_counter(flood, context.id, context.counters)
        margin_s = timeout_margin_s(self._clock, flood.lossy or bool(settings))
        self.timeout_s = flood.round_trip_s + 2 * margin_s  # for an answer, airtime aside

        self._pending = False  # a request is waiting for its turn
        self._channel = 0
        self._sensing_at: float | None = None
        self._earlier_duty_waits_s = 0.0
        self._duty_wait = (0.0, 0.0)  # when the latest one begins and ends
        self._cut_until: dict[int, float] = {}  # by sender
        self._last_heard = (0, 0.0, 0)  # a packet's sender, start and bytes of payload

        if settings and context.incarnation:  # it may have sent between its checkpoint and crash
            self._spend(settings, max(self._clock.now(), duty.ready_at), settings.longest_s)
        wire.listen(self._on_frame)

    def attach(
        self,
        next_payload: Callable[[], Outgoing | None],
        on_payload: Callable[[int, bytes], None],
        prefix: bytes = b"",
    ) -> None:
        """Set the protocol's two callbacks.

        `next_payload` is called at the moment of sending, and may return None to send nothing.
        `on_payload` gets the sender and the payload of each packet that is heard.
        Each packet begins with `prefix`, and a packet with another is ignored.
        """
        self._next_payload = next_payload
        self._on_payload = on_payload
        self._prefix = prefix

    def detach(self) -> None:
        """Send nothing, and ignore what is heard."""
        self.attach(lambda: None, lambda sender, payload: None)

    def request_send(self) -> None:
        """Send once, when allowed. Requests made while one is waiting merge with it."""
        if self._pending:
            return
        self._pending = True
        now = self._clock.now()
        allowed_at = max(now, self._duty.ready_at)
        self._earlier_duty_waits_s = self.duty_wait_s()
        self._duty_wait = (now, allowed_at)
        self._schedule(allowed_at, self._ignores_slots)

    def answer_in_window(self, answer: Callable[[], bytes | None]) -> None:
        """From within `on_payload`: send `answer()` in the sender's second receive window.

        Nothing is sent if the duty cycle forbids it then.
        """
        sender, start, size = self._last_heard
        uplink = self._flood.radio_of(sender)
        assert uplink is not None
        when = start + uplink.airtime_s(size) + RX2_DELAY_S
        self._clock.deliver_at(when, self._on_window, when, sender, answer)

    def duty_wait_s(self) -> float:
        """How long requests have waited for the duty cycle and the receive windows, so far."""
        since, until = self._duty_wait
        return self._earlier_duty_waits_s + min(self._clock.now(), until) - since

    def cut(self, sender: int, until: float) -> None:
        """Drop that sender's packets until then."""
        self._cut_until[sender] = max(until, self._cut_until.get(sender, until))

    def reject_payload(self) -> None:
        """Count a payload that the protocol cannot read."""
        self._framer.reject_body()

    def _schedule(self, when: float, ignores_slots: bool) -> None:
        radio = self.settings
        if radio is None or self._access is None:
            self._clock.deliver_at(when, self._send, when)
            return
        if ignores_slots:
            self._channel = self._rng.choice(radio.channels)
        else:
            when, self._channel = self._access.next_turn(self._context.id, when, self._rng)
        first_step = self._sense if radio.access == "listen_before_talk" else self._send
        self._clock.deliver_at(when, first_step, when)

    def _sense(self, when: float) -> None:
        self._sensing_at = when
        self._signal(Signal.SENSE, self._context.id, when)
        # If the air never answers, the channel counts as clear.
        self._clock.call_at(when + 250 * self._clock.resolution_s, self._on_sensed, when, False)

    def _on_sensed(self, when: float, busy: bool) -> None:
        if when != self._sensing_at or self.settings is None:
            return
        self._sensing_at = None
        when += 2 * self.settings.modem.symbol_s  # channel activity detection takes this long
        if busy:
            self._schedule(when, ignores_slots=False)
        else:
            self._clock.call_at(when, self._send, when)

    def _send(self, when: float) -> None:
        self._pending = False
        if outgoing := self._next_payload():
            self._transmit(when, *outgoing, None)

    def _on_window(self, when: float, device: int, answer: Callable[[], bytes | None]) -> None:
        if self.settings and when >= self._duty.ready_at and (payload := answer()) is not None:
            self._channel = self.settings.channels[0]
            self._transmit(when, payload, Purpose.ACKNOWLEDGEMENT, device)

    def _transmit(
        self, when: float, payload: bytes, purpose: Purpose, receiver: int | None
    ) -> None:
        """The packet is stamped with the scheduled time, so a late host causes no collision."""
        id = self._context.id
        own_bytes = len(payload)
        payload = self._prefix + payload
        size = len(payload)
        airtime_s = 0.0
        if radio := self.settings:
            size += radio.overhead
            airtime_s = radio.airtime_s(len(payload))
            self._spend(radio, when, airtime_s)
        if self._listening:
            self._listening.on_packet(id, when, len(payload), when, own=True)
        self._counters.flood.sent += 1
        self._counters.flood.bytes += size
        self._counters.airtime_s += airtime_s
        header_bytes = size - own_bytes if purpose in ROUND_PURPOSES else 0
        self._counters.count_sent(purpose, 1, size, header_bytes)
        row = TraceRow(
            when, "flood", id, None, size, "sent", airtime_s, purpose.value, header_bytes, 0
        )
        self._context.add_to_trace(row)
        if receiver is None:
            self._signal(Signal.SEND, id, when, payload)
        else:
            self._signal(Signal.SEND_TO, receiver, when, payload)

    def _spend(self, radio: RadioSettings, start: float, airtime_s: float) -> None:
        duty = self._duty
        duty.spend(radio, start, airtime_s)
        duty.ready_at = max(duty.ready_at, start + airtime_s + self._windows_closed_s)

    def _signal(self, signal: Signal, node: int, when: float, payload: bytes = b"") -> None:
        body = SIGNAL.pack(signal, node, self._channel, when) + payload
        self._wire.send(self._air, self._framer.pack(self._air, body))

    def _on_frame(self, frame: bytes) -> None:
        if self._framer.sender(frame) is None:
            return
        if len(frame) < SHORTEST_FRAME:
            self._framer.reject_body()
            return
        signal, sender, _, when = SIGNAL.unpack_from(frame, BODY)
        if signal != Signal.HEARD:
            self._on_sensed(when, signal == Signal.BUSY)
        elif self._cut_until and self._clock.now() < self._cut_until.get(sender, -inf):
            self._counters.flood.lost += 1
        else:
            self._on_heard(sender, when, frame[SIGNAL_PAYLOAD])

    def _on_heard(self, sender: int, start: float, payload: bytes) -> None:
        self._counters.flood.delivered += 1
        self._last_heard = (sender, start, len(payload))
        if self._listening:
            self._listening.on_packet(sender, start, len(payload), self._clock.now(), own=False)
        if payload.startswith(self._prefix):
            self._on_payload(sender, payload.removeprefix(self._prefix))


class _ReceiveWindows:
    """A radio of class A listens in two windows after each uplink, and to any downlink."""

    def __init__(self, counters: Counters, uplink: RadioSettings, downlink: RadioSettings) -> None:
        self._counters = counters
        self._downlink = downlink
        first = replace(downlink.modem, spreading_factor=uplink.modem.spreading_factor)
        self._windows_s = first.window_s + downlink.modem.window_s

    def on_packet(self, sender: int, start: float, payload: int, now: float, own: bool) -> None:
        """A packet with `payload` bytes was heard, or is being sent if it is the device's `own`."""
        self._counters.radio_window_s += (
            self._windows_s if own else self._downlink.airtime_s(payload)
        )


class _DutyCycleSleep:
    """A raw radio sleeps while the duty cycle silences it and all `audible` others.

    It knows that from the last packet that it heard of each, so it never sleeps through one.
    """

    def __init__(self, counters: Counters, radio: RadioSettings, audible: int) -> None:
        self._counters = counters
        self._radio = radio
        self._senders = audible + 1
        self._ready_at: dict[int, float] = {}  # by sender; the last to be heard comes last
        self._sleep = (0.0, 0.0)  # when the latest one begins and ends

    def on_packet(self, sender: int, start: float, payload: int, now: float, own: bool) -> None:
        """As `_ReceiveWindows.on_packet`."""
        since, until = self._sleep
        self._counters.radio_sleep_s += max(min(now, until) - since, 0.0)
        airtime_s = self._radio.airtime_s(payload)
        ready_at = self._ready_at
        ready_at.pop(sender, None)
        ready_at[sender] = start + airtime_s / self._radio.duty_cycle
        since = max(now, start + airtime_s, since)
        # The first sender is usually ready, which spares the look at all the others.
        all_silent = len(ready_at) >= self._senders and next(iter(ready_at.values())) > since
        self._sleep = (since, min(ready_at.values()) if all_silent else since)


def _listening_counter(
    flood: FloodChannel, node: int, counters: Counters
) -> _ReceiveWindows | _DutyCycleSleep | None:
    """What counts for that node. None without a radio, or if it always listens, as in class C."""
    radio = flood.radio_of(node)
    if radio is None or node == flood.devices:
        return None
    if flood.class_a and flood.downlink:
        return _ReceiveWindows(counters, radio, flood.downlink)
    if flood.audible and not radio.hourly:
        return _DutyCycleSleep(counters, radio, flood.audible)
    return None
