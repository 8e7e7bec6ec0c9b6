"""Makes report.html for one run."""

from pathlib import Path

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.plotting import X_AXIS_LABELS, plot_errors
from saddlemesh.orchestrator.report.costs import add_wait_figure, purpose_tables
from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.report.periods import add_period_figures
from saddlemesh.orchestrator.report.plots import plot_device_bars, plot_epoch_optima, plot_mesh
from saddlemesh.orchestrator.report.redaction import public_message, public_settings
from saddlemesh.orchestrator.report.solution import ReportTable, add_solution
from saddlemesh.orchestrator.results import description
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.scenarios.errors import format_count
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE

_TIME_LABELS = {
    "compute_seconds": "computing",
    "neighbor_wait_seconds": "waiting for neighbours",
    "flood_wait_seconds": "waiting for the flood",
    "duty_cycle_seconds": "held by the duty cycle",
    "down_seconds": "down",
}
_ENERGY_LABELS = {
    "wifi_listening_joules": "WiFi listening",
    "wifi_sending_joules": "WiFi sending",
    "lora_listening_joules": "LoRa listening",
    "lora_sending_joules": "LoRa sending",
    "computing_joules": "computing",
}
_RESTING_COLUMNS = ("idle_joules", "wifi_sleep_joules", "lora_sleep_joules")
_MAX_SCENARIO_CHARACTERS = 20_000
_MAX_EPOCH_ROWS = 50


def run_report_files(result: Result, folder: Path) -> dict[str, bytes]:
    """report.html and figures/, by their paths in the folder. A figure with no data is left out."""
    figures = FigureWriter()
    caption = "A link's colour is the share of packets that it lost."
    if "members" in result.summary and len(result.summary["members"]) < len(result.x):
        caption += " Grey devices are out at the end."
    if result.summary.get("slowest_link"):
        caption += " The arrow marks the slow link."
    with figures.figure("overview", "mesh", caption) as axes:
        plot_mesh(axes, result)
    is_loop = "loop" in result.summary
    if is_loop:
        tables = []
        add_period_figures(figures, result.tables["periods"])
    else:
        tables = _add_epochs(figures, result) + add_solution(figures, result)
        _add_convergence_figures(figures, result)
        _add_step_figures(figures, result)
    tables += purpose_tables(result.summary)
    _add_device_figures(figures, result)
    add_wait_figure(figures, result)

    summary = result.summary
    devices = format_count(summary["devices"], "device")
    links = format_count(summary["links"], "link")
    message = public_message(summary)
    if message != summary["message"]:
        message += " summary.json has the whole message."
    shown = {**summary, "notes": _public_notes(summary)}
    if not is_loop:
        shown["epochs"] = ()  # they have a table
    return figures.files(
        "run.html",
        summary=summary,
        headline=description.headline(summary),
        message=message,
        succeeded=description.has_succeeded(result.summary),
        summary_lines=list(description.summary_lines(shown, result.values)),
        tables=tables,
        mesh_size=f"{devices}, {links}",
        scenario=public_settings(folder / SCENARIO_FILE)[:_MAX_SCENARIO_CHARACTERS],
    )


def _public_notes(summary: Record) -> list[str]:
    """A note on how a file was read may quote its cells, or name a column that was left out."""
    notes = list(summary.get("public_notes", ()))
    if others := len(summary.get("notes", ())) - len(notes):
        notes.append(f"summary.json has {format_count(others, 'note')} on the input")
    return notes


def _add_convergence_figures(figures: FigureWriter, result: Result) -> None:
    for column, label in X_AXIS_LABELS.items():
        if result.metrics[column][-1]:
            caption = f"The errors against {label}. A zero is not drawn."
            with figures.figure("Convergence", f"convergence-{column}", caption) as axes:
                plot_errors(axes, result.metrics, column)


def _add_step_figures(figures: FigureWriter, result: Result) -> None:
    metrics = result.metrics
    iterations = metrics["iteration"]
    if (metrics["tau_max"] > 0).any():
        caption = "The step τ, from the shortest to the longest."
        with figures.figure("Steps", "steps", caption) as axes:
            axes.fill_between(iterations, metrics["tau_min"], metrics["tau_max"], alpha=0.25)
            axes.semilogy(iterations, metrics["tau_max"])
            axes.set(xlabel="iterations", ylabel="step τ")
    if result.summary["backtracking_iterations"]:
        caption = "Iterations in which some device cut its step, so far."
        with figures.figure("Steps", "backtracking", caption) as axes:
            axes.step(iterations, metrics["backtracking_iterations"], where="post")
            axes.set(xlabel="iterations", ylabel="iterations that backtracked", ylim=0)


def _add_device_figures(figures: FigureWriter, result: Result) -> None:
    device_names = [row["device"] for row in result.devices]

    def column(key: str) -> Vector:
        return np.array([row[key] for row in result.devices], float)

    def add_bars(name: str, caption: str, y_label: str, parts: dict[str, Vector]) -> None:
        if any(values.any() for values in parts.values()):
            with figures.figure("Time and energy", name, caption) as axes:
                plot_device_bars(axes, device_names, parts, y_label)

    times = {label: column(key) for key, label in _TIME_LABELS.items()}
    add_bars("time", "Where each device's time went.", "emulated seconds", times)

    airtimes = {"airtime": column("airtime_seconds")}
    add_bars("airtime", "How long each LoRa radio was sending.", "airtime (s)", airtimes)

    if "energy" in result.summary:
        energies = {label: column(key) for key, label in _ENERGY_LABELS.items()}
        energies["idle and asleep"] = np.sum([column(key) for key in _RESTING_COLUMNS], axis=0)
    else:  # a result of an earlier release
        energies = {"LoRa radio": column("energy_joules")}
    caption = "Where each device's energy went."
    if hungriest := result.summary.get("hungriest_device"):
        caption += f" On equal batteries, device {hungriest['device']} would run out first."
    add_bars("energy", caption, "joules", energies)


def _add_epochs(figures: FigureWriter, result: Result) -> list[ReportTable]:
    """Add the figure of the epochs, and return their table. A run with one epoch has neither."""
    epochs = result.summary.get("epochs", ())
    if len(epochs) < 2:
        return []
    if any(epoch["optimum"] is not None for epoch in epochs):
        caption = "The objective of the members. A dotted line marks the start of an epoch."
        with figures.figure("Convergence", "epochs", caption) as axes:
            plot_epoch_optima(axes, result)
    pairs = zip(epochs, description.describe_changes(epochs), strict=True)
    rows = [_epoch_row(index, *pair) for index, pair in enumerate(pairs)]
    caption = "Each epoch's last objective, against CVXPY's optimum for its members."
    if len(rows) > _MAX_EPOCH_ROWS:
        caption += " summary.json has the earlier epochs too."
    cells = [list(row.values()) for row in rows[-_MAX_EPOCH_ROWS:]]
    return [ReportTable(list(rows[0]), cells, caption)]


def _epoch_row(index: int, epoch: Record, change: str) -> dict[str, str]:
    """Its cells by heading."""
    began_s = epoch["began_seconds"]
    gap = epoch["suboptimality"]
    return {
        "epoch": str(index),
        "began": "–" if began_s is None else description.format_duration(began_s),
        "change": change,
        "devices": str(len(epoch["members"])),
        "iterations": f"{epoch['iterations']:,}",
        "objective": "–" if epoch["objective"] is None else f"{epoch['objective']:.7g}",
        "optimum": "–" if epoch["optimum"] is None else f"{epoch['optimum']:.7g}",
        "gap": "–" if gap is None else description.format_error(gap),
    }
