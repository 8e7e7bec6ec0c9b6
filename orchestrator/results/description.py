"""Puts a run's summary and its figures into words, for the terminal and the HTML pages."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.scenarios.errors import format_count, listed
from saddlemesh.transport.clocks.wall import LAG_WALL_S

HOST_LAG_WARNING = (
    "the host could not keep up, so this run's times, energy and resends are void, though its "
    "answer is not; use sim mode, or a lower time_scale"
)
MOST_NAMES = 6  # of devices or links, in one phrase
_MAX_EPOCH_LINES = 12
_MOST_SOLUTION_ENTRIES = 12
_ENERGY_COMPONENTS = {
    "processors": ("computing", "idle"),
    "WiFi": ("wifi_sending", "wifi_listening", "wifi_sleep"),
    "LoRa": ("lora_sending", "lora_listening", "lora_sleep"),
}
_METRICS = {
    "matrix": "matrix, learned by the devices",
    "diagonal": "diagonal, learned by the devices",
    "none": "none: one step for all variables",
}
# The least duration that is shown in a unit, the unit's length, and its symbol.
_TIME_UNITS = (
    (172_800, 86_400, "d"),
    (7200, 3600, "h"),
    (120, 60, "min"),
    (1, 1, "s"),
    (1e-3, 1e-3, "ms"),
)
_SI_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"))


def status_clause(outcome: Outcome, iterations: int) -> str:
    """How a run ended, such as `The mesh converged after 80 iterations`."""
    return f"{outcome.clause} {format_count(iterations, 'iteration')}"


def has_succeeded(summary: Record) -> bool:
    """Whether the run did what was asked."""
    return Outcome.of(summary).is_success(summary.get("stop_tolerance", 0.0))


def headline(summary: Record) -> str:
    """The report's first sentence: how the run ended, when, and how near the optimum."""
    if "loop" in summary:
        return _loop_headline(summary)
    outcome = Outcome.of(summary)
    gap = summary["suboptimality"]
    sentence = status_clause(outcome, summary["iterations"])
    if summary["emulated_seconds"]:
        sentence += f" in {format_duration(summary['emulated_seconds'])} of emulated time"
    if (members := len(summary.get("members", ()))) and members < summary["devices"]:
        sentence += f", on {members} of its {summary['devices']} devices"
    if gap is not None and (outcome.is_normal or outcome is Outcome.INACCURATE):
        sentence += f", with a relative gap of {format_error(gap)} to CVXPY's optimum"
    return sentence + "."


def _loop_headline(summary: Record) -> str:
    outcome = Outcome.of(summary)
    loop = summary["loop"]
    if outcome is Outcome.COMPLETED:
        sentence = f"The loop completed {describe_length(summary)}"
    else:
        sentence = f"{outcome.clause} {describe_length(summary)}"
    if (excess := loop["excess_cost"]) is not None:
        share = format_excess(excess).lstrip("+-")
        side = "below" if excess < 0 else "above"
        sentence += f", at a cost {share} {side} the central controller's"
    if missed := loop["missed_deadlines"]:
        sentence += f", with {format_count(missed, 'missed deadline')}"
    return sentence + "."


def describe_length(summary: Record) -> str:
    """How far a run got, such as `80 iterations`, `24 periods` or `3 of 24 periods`."""
    if "loop" not in summary:
        return format_count(summary["iterations"], "iteration")
    loop = summary["loop"]
    planned = format_count(loop["planned_periods"], "period")
    is_whole = loop["periods"] == loop["planned_periods"]
    return planned if is_whole else f"{loop['periods']:,} of {planned}"


def summary_lines(
    summary: Record, values: Mapping[str, Vector] | None = None
) -> Iterator[tuple[str, str]]:
    """The label and the text of each line that applies to this run. `values` are the result's."""
    neighbor = summary["channels"]["neighbor"]
    flood = summary["channels"]["flood"]
    yield from _loop_lines(summary) if "loop" in summary else _answer_lines(summary, values or {})
    emulated = format_duration(summary["emulated_seconds"])
    wall = format_duration(summary["wall_seconds"])
    yield "time", f"{emulated} emulated, {wall} wall"
    if metric := summary.get("metric"):
        is_fixed_penalty = metric == "none" and summary.get("local_solves")
        yield "metric", "none: a fixed penalty" if is_fixed_penalty else _METRICS[metric]
    yield from _epoch_lines(summary.get("epochs", ()))
    yield "work", _describe_work(summary)
    yield "neighbour", _describe_traffic(neighbor, "lost", "predicted")
    if wifi := summary.get("wifi"):
        yield "WiFi", _describe_wifi(wifi)
    yield "flood", _describe_traffic(flood, "receptions lost", "collided")
    if flood["airtime_seconds"]:
        yield "LoRa", f"{format_duration(flood['airtime_seconds'])} on air"
    if summary["energy_joules"]:
        yield "energy", _describe_energy(summary)
    yield from _cost_lines(summary)
    dropped = {"overflowed": summary["overflowed"], **summary["rejected"]}
    if any(dropped.values()):
        yield "dropped", ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n)
    for note in summary.get("notes", ()):
        yield "note", note
    if host_lagged(summary):
        yield "host lag", HOST_LAG_WARNING


def _answer_lines(summary: Record, values: Mapping[str, Vector]) -> Iterator[tuple[str, str]]:
    yield "objective", _describe_objective(summary)
    if solution := _describe_solution(summary, values):
        yield "solution", solution
    consensus = format_error(summary["consensus_error"])
    violation = format_error(summary["violation"])
    yield "errors", f"consensus {consensus}, violation {violation}"
    if summary["score"]:
        yield _score_line(summary["score"])
    if prices := summary.get("prices"):
        yield "prices", listed(map(_describe_prices, prices), most=4)


def _loop_lines(summary: Record) -> Iterator[tuple[str, str]]:
    loop = summary["loop"]
    if not loop["periods"]:
        return
    cost = f"{loop['cost']:.6g}"
    violation = f"at most {loop['violation']:.3g}"
    if loop["central_cost"] is None:
        cost += f" (no central controller: {loop['no_central_because']})"
    else:
        excess = "" if loop["excess_cost"] is None else f", {format_excess(loop['excess_cost'])}"
        cost += f" (central controller {loop['central_cost']:.6g}{excess})"
        violation += f" (central controller {loop['central_violation']:.3g})"
    yield "cost", cost
    yield "violation", violation
    yield "periods", ", ".join(f"{n:,} ended as {status}" for status, n in loop["statuses"].items())
    iterations = summary["iterations"]
    yield "iterations", f"{iterations:,}, or {_three_digits(iterations / loop['periods'])} a period"
    yield "missed", format_count(loop["missed_deadlines"], "deadline")
    if late := loop["late_periods"]:
        fix = "set loop.deadline" if summary["mode"] == "sim" else "lower time_scale"
        began = f"{format_count(late, 'period')} began late, while the plant stood still"
        yield "late", f"{began}; lengthen loop.period, or {fix}"


def _cost_lines(summary: Record) -> Iterator[tuple[str, str]]:
    """Where the cost went. A result of an earlier release does not say."""
    if (hungriest := summary.get("hungriest_device")) and hungriest["energy_joules"]:
        joules = hungriest["energy_joules"]
        ratio = joules * summary["devices"] / summary["energy_joules"]
        energy = f"{format_quantity(joules, 'J')}, {ratio:.2f} times the mean"
        yield "hungriest", f"device {hungriest['device']}, with {energy}"
    for key in ("bytes", "rounds"):
        counts = Counter({name: own[key] for name, own in summary.get("purposes", {}).items()})
        if total := counts.total():
            shares = [f"{name} {format_share(n / total)}" for name, n in counts.most_common() if n]
            amount = format_quantity(total, "B") if key == "bytes" else f"{total:,}"
            yield key, f"{amount}: {', '.join(shares)}"
    if link := summary.get("slowest_link"):
        wait = f"{format_duration(link['wait_seconds'])}, {format_share(link['share'])} of the run"
        yield "slow link", f"from {link['sender']} to {link['receiver']}, waited for {wait}"


def _describe_solution(summary: Record, values: Mapping[str, Vector]) -> str:
    """The named `values`, or else the shared variables. Empty if that is long, or no solution."""
    arrays = values or {"": np.array(summary["solution"], float)}
    size = sum(array.size for array in arrays.values())
    if Outcome.of(summary).has_no_solution or not 0 < size <= _MOST_SOLUTION_ENTRIES:
        return ""
    texts = {name: _describe_array(array) for name, array in arrays.items()}
    return ", ".join(f"{name} = {text}" if name else text for name, text in texts.items())


def _describe_array(array: Vector) -> str:
    if array.ndim:
        return f"[{', '.join(map(_describe_array, array))}]"
    return f"{float(array):z.6g}" if np.isfinite(array) else "unknown"


def _epoch_lines(epochs: Sequence[Record]) -> Iterator[tuple[str, str]]:
    """A line for each epoch, if there are several. Of very many, only the last are shown."""
    if len(epochs) < 2:
        return
    changes = describe_changes(epochs)
    for index in range(len(epochs))[-_MAX_EPOCH_LINES:]:
        epoch = epochs[index]
        began = format_duration(epoch["began_seconds"] or 0.0)
        devices = format_count(len(epoch["members"]), "device")
        text = f"at {began}, {changes[index]}: {devices}, "
        text += format_count(epoch["iterations"], "iteration")
        if epoch["suboptimality"] is not None:
            text += f", gap {format_error(epoch['suboptimality'])} to their optimum"
        yield f"epoch {index}", text


def _describe_objective(summary: Record) -> str:
    objective = "not finite" if summary["objective"] is None else f"{summary['objective']:.9g}"
    if summary["optimum"] is None:
        return f"{objective} (no central optimum: {summary['no_optimum_because']})"
    gap = format_error(summary["suboptimality"])
    return f"{objective} (CVXPY {summary['optimum']:.9g}, gap {gap})"


def _describe_prices(prices: object) -> str:
    """The price of one constraint, or the range of its prices."""
    values = np.array(prices, float)
    if not values.size or not np.isfinite(values).all():
        return "unknown"
    return " to ".join(dict.fromkeys(f"{end:.5g}" for end in (values.min(), values.max())))


def _score_line(score: Record) -> tuple[str, str]:
    is_accuracy = score["metric"] == "accuracy"
    label = "accuracy" if is_accuracy else "R²"
    number_format = ".1%" if is_accuracy else ".4f"

    def formatted(value: float | None) -> str:
        return "none" if value is None else format(value, number_format)

    mesh = formatted(score["mesh"])
    central = formatted(score["central"])
    rows = format_count(score["rows"], "held-out row")
    return label, f"{mesh} on {rows} (central model {central})"


def _describe_work(summary: Record) -> str:
    parts = [
        f"{summary['gradient_calls']:,.0f} gradient calls per device",
        format_count(summary["backtracking_iterations"], "iteration") + " backtracked",
    ]
    if solves := summary.get("local_solves"):
        parts = [f"{solves:,.0f} local solves and {parts[0]}"]
    if summary["rollbacks"]:
        parts.append(format_count(summary["rollbacks"], "rollback"))
    if summary["restarts"]:
        parts.append(format_count(summary["restarts"], "restart"))
    return ", ".join(parts)


def _describe_traffic(channel: Record, lost_label: str, optional_key: str) -> str:
    parts = [
        f"{channel['sent']:,} sent",
        format_quantity(channel["bytes"], "B"),
        f"{channel['lost']:,} {lost_label}",
        f"{channel['resent']:,} resent",
    ]
    if channel[optional_key]:
        parts.append(f"{channel[optional_key]:,} {optional_key}")
    return ", ".join(parts)


def _describe_wifi(wifi: Record) -> str:
    return (
        f"{format_count(wifi['frames'], 'frame')}, {wifi['collided']:,} collided, "
        f"{wifi['dropped']:,} dropped, {format_duration(wifi['airtime_seconds'])} on air"
    )


def _describe_energy(summary: Record) -> str:
    total = format_quantity(summary["energy_joules"], "J")
    if "energy" not in summary:  # a result of an earlier release
        return f"{total}, of the LoRa radios alone"
    shares = []
    for component, parts in _ENERGY_COMPONENTS.items():
        if joules := sum(summary["energy"][part] for part in parts):
            shares.append(f"{component} {format_quantity(joules, 'J')}")
    return f"{total}: {', '.join(shares)}"


def host_lagged(summary: Record) -> bool:
    """Whether the host's lateness has added much to the emulated time."""
    if summary["saddlemesh"] not in ("0.1.0", "unknown"):  # the latter is 0.1.0, not installed
        return bool(summary["host_lagged"])
    # That release has only the mean lag, which counts from half of the most that a clock allows.
    time_scale = summary["emulated_seconds"] / (summary["wall_seconds"] or 1.0)
    return bool(summary["host_lag_seconds"] > time_scale * LAG_WALL_S / 2 > 0)


def describe_changes(epochs: Sequence[Record]) -> list[str]:
    """For each epoch, how it differs from the one before, such as `3 and 5 left; 7 joined`."""
    changes = ["the start"]
    for before, epoch in pairwise(epochs):
        # The links of a device that has come or gone are not news.
        both = [name for name in epoch["members"] if name in before["members"]]
        back = [link for link in before["links_down"] if link not in epoch["links_down"]]
        parts = {
            "{} left": epoch["left"],
            "{} joined": epoch["joined"],
            "link {} down": [
                f"{a}–{b}" for a, b in epoch["links_down"] if [a, b] not in before["links_down"]
            ],
            "link {} up": [f"{a}–{b}" for a, b in back if a in both and b in both],
        }
        texts = [form.format(listed(own, most=MOST_NAMES)) for form, own in parts.items() if own]
        changes.append("; ".join(texts) or "the same members, after an interruption")
    return changes


def format_duration(seconds: float) -> str:
    """A duration in a unit that suits it, such as `90 s` or `2.5 min`."""
    for least_s, unit_s, symbol in _TIME_UNITS:
        if seconds >= least_s:
            return f"{_three_digits(seconds / unit_s)} {symbol}"
    return f"{_three_digits(seconds * 1e6)} µs" if seconds else "0 s"


def format_quantity(value: float, unit: str) -> str:
    """A value with an SI prefix on its unit, such as `1.5 kB`."""
    for factor, prefix in _SI_PREFIXES:
        if value >= 0.9995 * factor:  # which rounds to 1
            return f"{_three_digits(value / factor)} {prefix}{unit}"
    return f"{_three_digits(value)} {unit}"


def format_error(value: float | None) -> str:
    """An error such as `1.2e-07`. A summary holds None for a value that is not finite."""
    if value is None:
        return "not finite"
    return f"{value:.1e}" if value else "0"


def format_excess(share: float) -> str:
    """A share with its sign, such as `+0.25%`."""
    return f"{share:+z,.2%}" if abs(share) < 1 else f"{share:+,.0%}"


def format_share(share: float) -> str:
    """A share such as `14%`, or `0.03%` if it is small."""
    if 0 < share < 1e-4:
        return "under 0.01%"
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
