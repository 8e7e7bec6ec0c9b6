"""Makes a study's report: its page, its figures, and its tables in CSV and LaTeX."""

from dataclasses import replace

from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.report.redaction import is_public_value, public_message
from saddlemesh.orchestrator.results.files import records_as_csv
from saddlemesh.orchestrator.study.factors import find_factors
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.report import wording
from saddlemesh.orchestrator.study.report.cells import breakdown_table, cost_table
from saddlemesh.orchestrator.study.report.figures.choice import add_figures
from saddlemesh.orchestrator.study.report.latex import latex_table
from saddlemesh.orchestrator.study.table import PointSummary, summarize_points, table_records
from saddlemesh.scenarios.schema.plot import matching

_BREAKDOWN = (
    "Medians over whole runs: the bytes and the rounds of each purpose, the link that was waited "
    "for the longest with its share of the time, and the device that used the most energy."
)
# They would make table.tex wider than a page, so it has only those that `plot` names.
_NOT_IN_LATEX = ("rounds", "airtime_seconds", "max_energy_joules", "gradient_calls", "local_solves")


def study_report_files(folder: StudyFolder) -> dict[str, bytes]:
    """The report of the runs finished so far, as files by their paths in the folder.

    It deletes those figures of the folder's last report that this one does not replace.
    """
    manifest = folder.manifest
    points = _with_public_labels(summarize_points(folder))
    figures = FigureWriter()
    notes = wording.notes(manifest, points) + add_figures(figures, folder, points)
    costs = cost_table(manifest, points)
    breakdown = breakdown_table(points)
    finals = "" if folder.is_loop else ", and final values over all"
    costs_caption = (
        f"Medians, with any quartiles in brackets. Costs to {wording.goal(manifest)} are over the "
        f"runs that reached it{finals}. {wording.definitions(manifest)}"
    )
    files = figures.files(
        "study.html",
        study=manifest,
        headline=wording.headline(manifest, points),
        costs=costs,
        costs_caption=costs_caption,
        breakdown=breakdown,
        breakdown_caption=_BREAKDOWN,
        failures=_failures(points),
        notes=notes,
    )
    files["table.csv"] = records_as_csv(table_records(points))
    left_out = set(_NOT_IN_LATEX) - set(matching(manifest["plot"].get("y"), _NOT_IN_LATEX))
    main_costs = [column for column in costs if column.key not in left_out]
    files["table.tex"] = latex_table(main_costs, costs_caption).encode()
    if breakdown:
        files["breakdown.tex"] = latex_table(breakdown, _BREAKDOWN).encode()
    figures.delete_stale(folder.path)
    return files


def _with_public_labels(points: list[PointSummary]) -> list[PointSummary]:
    """The points, with a number in place of each varied value that may hold data."""
    shown: dict[tuple[str, str], str] = {}  # by key and label
    for factor in find_factors([point.labels for point in points]):
        for number, label in enumerate(factor.levels, start=1):
            is_public = factor.key == "variant" or is_public_value(factor.key, label)
            shown[factor.key, label] = label if is_public else f"value {number}"
    return [
        replace(point, labels={key: shown[key, label] for key, label in point.labels.items()})
        for point in points
    ]


def _failures(points: list[PointSummary]) -> list[str]:
    return [
        f"{', '.join(point.labels.values()) or 'run'}: seed {seed}, {summary['status']}: "
        + public_message(summary)
        for point in points
        for seed, summary in point.failures.items()
    ]
