"""Formats numbers for people to read."""

# The least duration that is shown in a unit, the unit's length, and its symbol.
_TIME_UNITS = (
    (172_800, 86_400, "d"),
    (7200, 3600, "h"),
    (120, 60, "min"),
    (1, 1, "s"),
    (1e-3, 1e-3, "ms"),
)
_SI_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"))


def format_duration(seconds: float) -> str:
    """A duration in a unit that suits it, such as `90 s` or `2.5 min`."""
    for least_s, unit_s, symbol in _TIME_UNITS:
        if seconds >= least_s:
            return f"{_three_digits(seconds / unit_s)} {symbol}"
    return f"{_three_digits(seconds * 1e6)} µs" if seconds else "0 s"


def format_quantity(value: float, unit: str) -> str:
    """A value with an SI prefix on its unit, such as `1.5 kB`."""
    for factor, prefix in _SI_PREFIXES:
        if value >= factor:
            return f"{_three_digits(value / factor)} {prefix}{unit}"
    return f"{_three_digits(value)} {unit}"


def format_error(value: float | None) -> str:
    """An error such as `1.2e-07`. A summary holds None for a value that is not finite."""
    if value is None:
        return "not finite"
    return f"{value:.1e}" if value else "0"


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
