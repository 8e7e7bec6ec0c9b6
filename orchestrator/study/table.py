"""A study's table: what each point spent to reach the tolerance, over its seeds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saddlemesh.orchestrator.results.description import amount, duration
from saddlemesh.orchestrator.results.result import FINISHED
from saddlemesh.orchestrator.study.folder import TO_TOLERANCE, StudyFolder

COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "iteration": ("iterations", lambda value: f"{value:,.0f}"),
    "emulated_seconds": ("emulated time", duration),
    "bytes": ("bytes", lambda value: amount(value, "B")),
    "airtime_seconds": ("airtime", duration),
    "energy_joules": ("energy", lambda value: amount(value, "J")),
}


@dataclass(frozen=True)
class PointSummary:
    labels: dict[str, str]
    runs: int
    failures: list[str]  # each failed run's seed, status and message
    spent: dict[str, list[float]]  # by the runs that got there
    final_errors: list[float]

    @property
    def reached(self) -> int:
        return len(self.spent["iteration"])


def standings(folder: StudyFolder) -> list[PointSummary]:
    table = []
    for point, labels in enumerate(folder.manifest["points"]):
        runs = {seed: run for seed in folder.manifest["seeds"] if (run := folder.load(point, seed))}
        costs = [folder.to_tolerance(*run) for run in runs.values()]
        failures = [
            f"seed {seed}, {summary['status']}: {summary['message']}"
            for seed, (summary, _) in runs.items()
            if summary["status"] not in FINISHED
        ]
        spent = {k: [c[f"to_tolerance.{k}"] for c in costs if c["reached"]] for k in TO_TOLERANCE}
        errors = [
            np.inf if (e := summary.get("error")) is None else e for summary, _ in runs.values()
        ]
        table.append(PointSummary(labels, len(runs), failures, spent, errors))
    return table


def as_text(table: list[PointSummary]) -> tuple[list[str], list[list[str]]]:
    """The heads and the rows, with medians. A cost that is zero throughout is left out."""
    used = [key for key in COLUMNS if any(any(row.spent[key]) for row in table)]
    heads = [*table[0].labels, "reached", *(COLUMNS[key][0] for key in used), "final error"]
    return heads, [
        [
            *row.labels.values(),
            f"{row.reached} of {row.runs}"
            + (f", {len(row.failures)} failed" if row.failures else ""),
            *(COLUMNS[k][1](float(np.median(row.spent[k]))) if row.reached else "–" for k in used),
            f"{np.median(row.final_errors):.1e}" if row.runs else "–",
        ]
        for row in table
    ]
