"""The names and the sentences that a study's tables and figures share."""

from collections.abc import Sequence

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.description import HOST_LAG_WARNING, host_lagged
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study.table import PointSummary
from saddlemesh.scenarios.errors import format_count

_SCORE_NAMES = {"r2": "R²"}
LOOP_NAMES = {
    "cost": "cost",
    "excess_cost": "cost over central",
    "violation": "violation",
    "missed_deadlines": "missed deadlines",
}
_LOOP_DEFINITIONS = (
    "Cost is the plant's, summed over the periods, and violation its largest. Cost over central "
    "is the excess over the central controller's cost, as a share of that. A missed deadline is "
    "one device with no answer in one period."
)


def measure_name(manifest: Record) -> str:
    """The name of the user's measure, in words."""
    return str(manifest.get("measure") or "measure").replace("_", " ").strip()


def score_name(points: Sequence[PointSummary]) -> str:
    """What the held-out score is, such as `held-out accuracy`."""
    metrics = {score["metric"] for point in points for score in point.entries("score")}
    metric = metrics.pop() if len(metrics) == 1 else "score"
    return f"held-out {_SCORE_NAMES.get(metric, metric)}"


def goal(manifest: Record) -> str:
    """What a run must reach, such as `error 1e-06`."""
    if manifest.get("loop"):
        return "the end of the loop"
    name = f"{measure_name(manifest)} ≤" if manifest["target"] == "measure" else "error"
    return f"{name} {manifest['tolerance']:g}"


def headline(manifest: Record, points: Sequence[PointSummary]) -> str:
    """How many runs reached the tolerance, failed, and have yet to run."""
    finished = sum(point.runs for point in points)
    reached = sum(point.reached for point in points)
    failed = sum(len(point.failures) for point in points)
    remaining = len(points) * len(manifest["seeds"]) - finished
    sentence = f"{reached:,} of {format_count(finished, 'run')} reached {goal(manifest)}"
    if failed:
        sentence += f", and {failed:,} failed"
    if remaining:
        sentence += f"; {remaining:,} {'has' if remaining == 1 else 'have'} yet to run"
    return sentence + "."


def definitions(manifest: Record) -> str:
    """What the error and a cost mean in this folder."""
    if manifest.get("loop"):
        return _LOOP_DEFINITIONS
    if manifest.get("format") == 1:
        return (
            "An earlier release began this study. Its error is the largest of suboptimality, "
            "consensus error and violation, which is in the problem's own units. A cost is that "
            "of the first recorded iteration within the tolerance."
        )
    return (
        "Error is the largest of suboptimality, consensus error and infeasibility, which are all "
        "relative. A cost is that of the first iteration from which a run stays within the "
        "tolerance."
    )


def notes(manifest: Record, points: Sequence[PointSummary]) -> list[str]:
    """Warnings about runs whose costs are missing or void."""
    runs = [run for point in points for run in point.finished.values()]
    sentences = []
    if early := sum(run.summary["status"] == Outcome.CONVERGED and not run.costs for run in runs):
        finding = f"{format_count(early, 'run')} converged without reaching {goal(manifest)}"
        if manifest["target"] == "measure":
            finding += ", which even the optimum may miss"
        fix = "Lower stop.tolerance so that runs go on for longer, or raise the study's tolerance."
        sentences.append(f"{finding}. {fix}")
    if lagged := sum(host_lagged(run.summary) for run in runs if "saddlemesh" in run.summary):
        sentences.append(f"In {lagged:,} of these runs, {HOST_LAG_WARNING}.")
    return sentences
