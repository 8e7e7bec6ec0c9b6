"""What a run spent until its error stayed within a tolerance, for every tolerance at once.

A study measures every iteration. It stores the rows that the scenario asks for, and for each target
a *settling* table: each `bound` that the target never exceeds again, with the costs up to then.
"""

import numpy as np

from saddlemesh.agents.device.stepper import default_interval
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.scenarios.schema.plot import COSTS

Columns = dict[str, Vector]


@np.errstate(all="ignore")
def with_final_gap(metrics: Columns, summary: Record) -> Columns:
    """Without a reference optimum, a run that has converged is compared with its last objective."""
    if summary["optimum"] is not None or summary["status"] != Outcome.CONVERGED:
        return metrics
    last = metrics["objective"][-1]
    distances = np.abs(metrics["objective"] - last)
    gaps = np.where(distances == 0, 0.0, distances / abs(last))
    gaps[metrics["epoch"] < metrics["epoch"][-1]] = np.nan
    error = np.where(np.isnan(gaps), metrics["error"], np.maximum(metrics["error"], gaps))
    return metrics | {"suboptimality": gaps, "error": error}


def settling_tables(metrics: Columns, summary: Record) -> dict[str, Columns]:
    """The table of each target. A run that failed has none, and so reaches no tolerance."""
    if not Outcome.of(summary).is_normal:
        return {}
    is_last_epoch = metrics["epoch"] == metrics["epoch"][-1]  # the others solve other problems
    rows = {key: column[is_last_epoch] for key, column in metrics.items()}
    targets = {"measure": rows["measure"]} if "measure" in rows else {}
    if summary["optimum"] is not None:
        targets["error"] = rows["error"]
    elif summary["status"] == Outcome.CONVERGED:  # its last objective is known no better than this
        targets["error"] = np.maximum(rows["error"], summary["stop_tolerance"])
    return {target: _settling_table(values, rows) for target, values in targets.items()}


def _settling_table(values: Vector, rows: Columns) -> Columns:
    bounds = np.maximum.accumulate(np.where(np.isnan(values), np.inf, values)[::-1])[::-1]
    is_lower = bounds < np.r_[np.inf, bounds[:-1]]
    return {"bound": bounds[is_lower], **{key: rows[key][is_lower] for key in COSTS}}


def recorded_rows(metrics: Columns, summary: Record, every: int | None) -> Columns:
    """Those of every iteration's rows that a run with this `record.every` has."""
    iterations = metrics["iteration"]
    first_iterations = np.array([epoch["first_iteration"] for epoch in summary["epochs"]])
    in_epoch = iterations - first_iterations[metrics["epoch"].astype(int)]
    intervals = every or np.array(list(map(default_interval, in_epoch.tolist())))
    is_kept = (iterations % intervals == 0) | (np.diff(metrics["epoch"], prepend=0) > 0)
    is_kept[-1] = True
    return {key: column[is_kept] for key, column in metrics.items()}
