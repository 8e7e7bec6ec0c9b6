"""The rules for resend timers, which both channels follow."""

from saddlemesh.transport.clocks.clock import Clock

_PROMPT_RESENDS = 8  # before the wait begins to grow
_GROWTH = 1.5
_LEAST_MARGIN_S = 1e-3


def timeout_margin_s(clock: Clock, lossy: bool, delayed: bool = False) -> float:
    """What a timer adds to the round trip. A `delayed` link's receiver holds each frame."""
    if not lossy:  # a late packet is rarely lost
        return 50 * clock.resolution_s
    if delayed:  # most of a real host's lateness passes within the delay
        return min(clock.resolution_s, max(clock.resolution_s / 4, _LEAST_MARGIN_S))
    return clock.resolution_s


def backoff_s(wait_s: float, timeouts: int, clock: Clock) -> float:
    """The wait after that many timeouts in a row.

    Loss here is not a sign of congestion, so only a long silence slows the resends down.
    """
    if timeouts <= _PROMPT_RESENDS:
        return wait_s
    grown_s = wait_s * _GROWTH ** min(timeouts - _PROMPT_RESENDS, 40)
    return max(wait_s, min(grown_s, 250 * clock.resolution_s))
