"""report.html for one run."""

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from saddlemesh.orchestrator.report.page import AXES, COLOURS, FigureWriter, literal
from saddlemesh.orchestrator.results.description import counted, facts, verdict
from saddlemesh.orchestrator.results.result import FINISHED, Result
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE
from saddlemesh.transport.radio.lora import energy_j

_ERRORS = {
    "suboptimality": "suboptimality",
    "consensus_error": "consensus error",
    "violation": "violation",
}
_TIMES = {
    "compute_seconds": "computing",
    "neighbor_wait_seconds": "waiting for neighbours",
    "flood_wait_seconds": "waiting for the flood",
    "duty_cycle_seconds": "held by the duty cycle",
    "down_seconds": "down",
}
_NAMED = 30  # devices; more are not labelled
_SHOWN_SCENARIO = 20_000  # characters


def write_run_report(result: Result, folder: Path) -> None:
    figures = FigureWriter(folder)
    summary = result.summary
    metrics = result.metrics
    caption = "A link's colour is the share of packets that it lost."
    with figures.figure("overview", "mesh", caption) as axes:
        _mesh(axes, result)
    for column, label in AXES.items():
        if metrics[column][-1]:
            caption = f"The errors against {label}. A zero is not drawn."
            with figures.figure("Convergence", f"convergence-{column}", caption) as axes:
                _convergence(axes, result, column)
    if (metrics["tau_max"] > 0).any():
        with figures.figure(
            "Steps", "steps", "The step τ, from the shortest to the longest."
        ) as axes:
            axes.fill_between(
                metrics["iteration"], metrics["tau_min"], metrics["tau_max"], alpha=0.25
            )
            axes.semilogy(metrics["iteration"], metrics["tau_max"])
            axes.set(xlabel="iterations", ylabel="step τ")
    if summary["backtracking_iterations"]:
        caption = "Iterations in which some device cut its step, so far."
        with figures.figure("Steps", "backtracking", caption) as axes:
            axes.step(metrics["iteration"], metrics["backtracking_iterations"], where="post")
            axes.set(xlabel="iterations", ylabel="iterations that backtracked", ylim=0)
    _costs(figures, result)
    scenario = folder / SCENARIO_FILE
    figures.publish(
        "run.html",
        summary=summary,
        verdict=verdict(summary),
        fine=result.status in FINISHED,
        facts=list(facts(summary)),
        mesh=f"{counted(summary['devices'], 'device')}, {counted(summary['links'], 'link')}",
        scenario=scenario.read_text("utf-8")[:_SHOWN_SCENARIO] if scenario.is_file() else "",
    )


def _convergence(axes: Axes, result: Result, column: str) -> None:
    for (key, label), colour in zip(_ERRORS.items(), COLOURS, strict=False):
        values = result.metrics[key]
        if (shown := (values > 0) & (values < 1e300)).any():
            axes.semilogy(
                result.metrics[column], np.where(shown, values, np.nan), colour, label=label
            )
    axes.set_xlabel(AXES[column])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    if axes.lines:
        axes.legend()


def _mesh(axes: Axes, result: Result) -> None:
    at = {row["device"]: (row["x"], row["y"]) for row in result.devices}
    sent = Counter[tuple[str, ...]]()
    lost = Counter[tuple[str, ...]]()
    for link in result.links:
        if link["channel"] == "neighbor":
            ends = tuple(sorted((link["sender"], link["receiver"])))
            sent[ends] += link["sent"] + link["duplicated"]
            lost[ends] += link["lost"]
    losses = np.array([100 * lost[ends] / max(sent[ends], 1) for ends in sent])
    few = len(at) <= _NAMED
    lines = LineCollection(
        [[at[end] for end in ends] for ends in sent],
        array=losses,
        cmap=LinearSegmentedColormap.from_list("loss", ["#b9c6d0", COLOURS[4], "#a02c00"]),
        norm=Normalize(0, max(5.0, losses.max(initial=0.0))),
        linewidths=2.2 if few else min(1.0, 200 / len(sent)),
    )
    axes.add_collection(lines)
    axes.figure.colorbar(lines, ax=axes, label="packets lost (%)", shrink=0.8)
    inside = few and all(len(name) <= 2 for name in at)
    size = 260 if inside else min(60, 3000 / len(at))
    x, y = zip(*at.values(), strict=True)
    axes.scatter(x, y, s=size, color=COLOURS[0], zorder=2, clip_on=False)
    for name, point in at.items() if few else ():
        lift, colour = (0, "white") if inside else (9, "black")
        style = {"ha": "center", "va": "center", "fontsize": 8, "color": colour}
        axes.annotate(literal(name, 14), point, (0, lift), textcoords="offset points", **style)  # type: ignore[arg-type]
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def _costs(figures: FigureWriter, result: Result) -> None:
    def column(key: str) -> np.ndarray:
        return np.array([row[key] for row in result.devices], float)

    def bars(name: str, caption: str, unit: str, parts: dict[str, np.ndarray]) -> None:
        if not any(values.any() for values in parts.values()):
            return
        with figures.figure("Time and energy", name, caption) as axes:
            count = len(result.devices)
            base = np.zeros(count)
            for (label, values), colour in zip(parts.items(), COLOURS, strict=False):
                if values.any() and count <= _NAMED:
                    axes.bar(range(count), values, 0.75, base, color=colour, label=label)
                elif values.any():
                    axes.fill_between(
                        range(count), base, base + values, step="mid", color=colour, label=label
                    )
                base = base + values
            if count <= _NAMED:
                names = [literal(row["device"], 12) for row in result.devices]
                axes.set_xticks(range(count), names, rotation=90 * (len("".join(names)) > 30))
            axes.set(xlabel="device", ylabel=unit, ylim=0)
            axes.grid(False, axis="x")
            if len(parts) > 1:
                axes.figure.legend(loc="outside upper center", ncols=2)

    times = {label: column(key) for key, label in _TIMES.items()}
    bars("time", "Where each device's time went.", "emulated seconds", times)
    airtime = column("airtime_seconds")
    bars("airtime", "How long each radio was sending.", "airtime (s)", {"airtime": airtime})
    sending = energy_j(1.0, 1.0) * airtime
    energy = {"sending": sending, "listening": column("energy_joules") - sending}
    bars(
        "energy", "The energy of each LoRa radio, which listens unless it sends.", "joules", energy
    )
