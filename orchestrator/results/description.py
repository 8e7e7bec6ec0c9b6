"""A run's figures in words, for the terminal and the report alike."""

from collections.abc import Iterator

from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.result import FINISHED
from saddlemesh.transport.clocks.wall import LAG_WALL_S

_VERDICTS = {
    "converged": "The mesh converged after {}",
    "iteration_limit": "The mesh reached its limit of {}",
    "infeasible": "The mesh found the problem infeasible after {}",
    "bound_too_small": "The mesh stopped at a dual bound that is too small after {}",
    "inaccurate": "The mesh stopped with an inaccurate result after {}",
    "diverged": "The mesh diverged after {}",
    "interrupted": "The run was interrupted after {}",
}
_METRICS = {
    "matrix": "matrix, learned by the devices",
    "diagonal": "diagonal, learned by the devices",
    "none": "none: one step for all variables",
}


def duration(seconds: float) -> str:
    for size, unit in ((172_800, "d"), (7200, "h"), (120, "min"), (1, "s"), (1e-3, "ms")):
        if seconds >= size:
            return f"{_three(seconds / (size if size <= 1 else size / 2))} {unit}"
    return f"{_three(seconds * 1e6)} µs" if seconds else "0 s"


def amount(value: float, unit: str) -> str:
    for size, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{_three(value / size)} {prefix}{unit}"
    return f"{_three(value)} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def small(value: float | None) -> str:
    return "not finite" if value is None else f"{value:.1e}" if value else "0"


def opening(status: str, iterations: int) -> str:
    return _VERDICTS.get(status, "The run failed after {}").format(counted(iterations, "iteration"))


def verdict(summary: Record) -> str:
    sentence = opening(summary["status"], summary["iterations"])
    if summary["emulated_seconds"]:
        sentence += f" in {duration(summary['emulated_seconds'])} of emulated time"
    if summary["suboptimality"] is not None and summary["status"] in (*FINISHED, "inaccurate"):
        sentence += f", with a relative gap of {small(summary['suboptimality'])} to CVXPY's optimum"
    return sentence + "."


def facts(summary: Record) -> Iterator[tuple[str, str]]:
    neighbor = summary["channels"]["neighbor"]
    flood = summary["channels"]["flood"]
    objective = "not finite" if summary["objective"] is None else f"{summary['objective']:.9g}"
    if summary["optimum"] is None:
        yield "objective", f"{objective} (no central optimum: {summary['no_optimum_because']})"
    else:
        gap = small(summary["suboptimality"])
        yield "objective", f"{objective} (CVXPY {summary['optimum']:.9g}, gap {gap})"
    yield (
        "errors",
        f"consensus {small(summary['consensus_error'])}, violation {small(summary['violation'])}",
    )
    if score := summary["score"]:
        accuracy = score["metric"] == "accuracy"
        mesh, central = (
            "none" if value is None else format(value, ".1%" if accuracy else ".4f")
            for value in (score["mesh"], score["central"])
        )
        rows = counted(score["rows"], "held-out row")
        yield "accuracy" if accuracy else "R²", f"{mesh} on {rows} (central model {central})"
    emulated = duration(summary["emulated_seconds"])
    wall = duration(summary["wall_seconds"])
    yield "time", f"{emulated} emulated, {wall} wall"
    work = [
        f"{summary['gradient_calls']:,.0f} gradient calls per device",
        counted(summary["backtracking_iterations"], "iteration") + " backtracked",
        *(counted(summary[key], key[:-1]) for key in ("rollbacks", "restarts") if summary[key]),
    ]
    if metric := summary.get("metric"):
        yield "metric", _METRICS[metric]
    yield "work", ", ".join(work)
    yield "neighbour", _traffic(neighbor, "lost", "predicted")
    yield "flood", _traffic(flood, "receptions lost", "collided")
    if summary["energy_joules"]:
        airtime = duration(flood["airtime_seconds"])
        energy = amount(summary["energy_joules"], "J")
        yield "radio", f"{airtime} on air, {energy}"
    dropped = {"overflowed": summary["overflowed"], **summary["rejected"]}
    if any(dropped.values()):
        yield "dropped", ", ".join(f"{n:,} {why}" for why, n in dropped.items() if n)
    scale = summary["emulated_seconds"] / (summary["wall_seconds"] or 1.0)
    if summary["host_lag_seconds"] > scale * LAG_WALL_S / 2 > 0:
        advice = "use --mode sim, or a lower time_scale"
        yield "host lag", f"the host could not keep up, which inflates the times; {advice}"


def _traffic(channel: Record, lost: str, extra: str) -> str:
    parts = [f"{channel['sent']:,} sent", amount(channel["bytes"], "B")]
    parts += [f"{channel['lost']:,} {lost}", f"{channel['resent']:,} resent"]
    return ", ".join(parts + [f"{channel[extra]:,} {extra}"] * bool(channel[extra]))


def _three(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
