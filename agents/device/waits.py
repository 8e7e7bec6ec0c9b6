"""Adds up how long a device waits for each channel."""

from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.radio.transceiver import Transceiver

NEIGHBORS = "neighbors"
FLOOD = "flood"
MAJORITY = "majority"  # the device is in a part of the mesh that is too small to go on
SCHEDULE = "schedule"  # it has finished, but the members are due to change
OFF = "off"  # it has not joined yet, or is down after a crash


class WaitTimer:
    """A wait for a flood is split into the radio's own duty cycle and the rest."""

    def __init__(self, context: NodeContext, radio: Transceiver) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._radio = radio
        self.channel = ""  # one of the names above, during a wait
        self._since = 0.0
        self._duty_wait_s = 0.0  # the radio's total at that time

    def begin(self, channel: str) -> None:
        """Start to wait for that channel."""
        self.channel = channel
        self._since = self._clock.now()
        if channel == FLOOD:
            self._duty_wait_s = self._radio.duty_wait_s()

    def end(self) -> None:
        """Add any wait to the counters, and stop."""
        now = self._clock.now()
        waited_s = now - self._since
        if self.channel in (NEIGHBORS, MAJORITY, SCHEDULE):
            self._counters.neighbors_s += waited_s
        elif self.channel == OFF:
            self._counters.down_s += waited_s
        elif self.channel == FLOOD:
            duty_wait_s = self._radio.duty_wait_s() - self._duty_wait_s
            self._counters.duty_wait_s += duty_wait_s
            self._counters.flood_s += waited_s - duty_wait_s
        self.channel = ""

    def update_counters(self) -> None:
        """Add any wait under way to the counters, up to now."""
        if channel := self.channel:
            self.end()
            self.begin(channel)
