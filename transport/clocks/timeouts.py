"""The rules for resend timers, which both channels follow."""

from saddlemesh.transport.clocks.clock import Clock

_PROMPT_RESENDS = 8  # before the wait begins to grow
_GROWTH = 1.5
_LEAST_MARGIN_S = 1e-3


def timeout_margin_s(clock: Clock, lossy: bool) -> float:
    """What a timer adds to the round trip. Without injected loss, a late packet is rarely lost."""
    return clock.resolution_s * (1 if lossy else 50)


def delayed_margin_s(clock: Clock) -> float:
    """The margin on a lossy link whose emulated delay absorbs most of a real host's lateness."""
    return min(clock.resolution_s, max(clock.resolution_s / 4, _LEAST_MARGIN_S))


def backoff_s(wait_s: float, timeouts: int, clock: Clock) -> float:
    """The wait after that many timeouts in a row.

    Loss here is not a sign of congestion, so only a long silence slows the resends down.
    """
    if timeouts <= _PROMPT_RESENDS:
        return wait_s
    grown_s = wait_s * _GROWTH ** min(timeouts - _PROMPT_RESENDS, 40)
    return max(wait_s, min(grown_s, 250 * clock.resolution_s))
