"""Reads the records of formats 1 and 2. Format 1 stored each under its module and class."""

from collections.abc import Callable
from typing import Any

import numpy as np

Unpack = Callable[[Any], Any]  # the codec's, which decodes one stored value

TAGS_BY_NAME = {
    "bundle.AirBundle": "air_bundle",
    "bundle.DeviceBundle": "device_bundle",
    "bundle.Fault": "device_fault",
    "bundle.ObserverBundle": "observer_bundle",
    "bundle.Terms": "run_config",
    "channels.AirSettings": "air_settings",
    "channels.FloodChannel": "flood_channel",
    "channels.NeighborChannel": "neighbor_channel",
    "channels.RadioSettings": "radio_settings",
    "checkpoint.Checkpoint": "checkpoint",
    "checkpoint.Mark": "snapshot",
    "cones.NonnegativeCone": "cone.nonnegative",
    "cones.SecondOrderCone": "cone.second_order",
    "cones.SemidefiniteCone": "cone.semidefinite",
    "cones.ZeroCone": "cone.zero",
    "constraints.Affine": "constraint.affine",
    "constraints.Ellipsoid": "constraint.ellipsoid",
    "constraints.Margins": "constraint.margins",
    "costs.Diagonal": "cost.diagonal",
    "costs.Huber": "cost.huber",
    "costs.LeastSquares": "cost.least_squares",
    "costs.Logistic": "cost.logistic",
    "costs.Quadratic": "cost.quadratic",
    "costs.Ridged": "cost.ridged",
    "curve.Keys": "keys",
    "dapdb.Constants": "dapdb.constants",
    "dapdb.State": "dapdb.iterate",
    "datos.State": "datos.state",
    "duty.DutyCycle": "duty_cycle",
    "extra.State": "extra.state",
    "flood.Results": "flood_results",
    "gradient_tracking.State": "gradient_tracking.state",
    "impairments.Burst": "burst_loss",
    "impairments.Impairments": "impairments",
    "lora.Modem": "modem",
    "network.Place": "place",
    "plugin.Plugin": "plugin",
    "plugin.UserConstraint": "constraint.user",
    "plugin.UserCost": "cost.user",
    "plugin.UserProx": "prox.user",
    "point.Point": "point",
    "primal_dual.Run": "dapdb.scalar_run",
    "primal_dual.Steps": "dapdb.steps",
    "problem.LocalProblem": "problem",
    "prox.Ball": "prox.ball",
    "prox.Box": "prox.box",
    "prox.Chain": "prox.chain",
    "prox.GroupLasso": "prox.group_lasso",
    "prox.L1": "prox.l1",
    "prox.Simplex": "prox.simplex",
    "prox.SquaredL2": "prox.squared_l2",
    "prox.Zero": "prox.zero",
    "reports.Counts": "work_counts",
    "restarts.Anchor": "dapdb.restart_point",
    "rounds.Backlog": "backlog",
    "solver.Method": "method",
    "solver.Progress": "progress",
    "tally.Tally": "counters",
    "tally.Traffic": "traffic",
}

# By tag, the fields that have had another name since.
_FIELDS = {
    "air_bundle": {"terms": "config"},
    "checkpoint": {
        "fired": "fault_ends",
        "life": "incarnation",
        "mark": "snapshot",
        "tally": "counters",
    },
    "counters": {"held_s": "duty_wait_s", "late_s": "lag_s"},
    "dapdb.iterate": {"heard": "received"},
    "dapdb.restart_point": {"pull": "consensus_term"},
    "dapdb.scalar_run": {"anchor": "restart_point", "now": "iterate"},
    "dapdb.steps": {"search": "backtracking"},
    "device_bundle": {"terms": "config"},
    "observer_bundle": {"terms": "config"},
    "point": {"force": "adjoint_term"},
}


def migrate(
    version: int, tag: str, values: dict[str, Any], unpack: Unpack
) -> tuple[str, dict[str, Any]]:
    """The tag and the fields that a record of an earlier format has now."""
    if version == 1:
        # A name without a module is that of a user's class.
        tag = TAGS_BY_NAME[tag] if "." in tag else f"user.{tag}"
        renamed = _FIELDS.get(tag, {})
        values = {renamed.get(field, field): value for field, value in values.items()}
    values = dict(values)
    match tag:
        case "method" if not isinstance(values["algorithm"], str):
            values["confirm"] = False  # a user's algorithm had no test of optimality
        case "run_config":
            values["frame_bytes"] *= 2  # a packet now also carries a check's message
        case "checkpoint":  # the rounds and the floods begin again; see `Snapshot.released`
            del values["backlog"], values["floods"], values["finished_s"]
        case "snapshot":
            values = {"released": values["progress"], "counts": values["counts"]}
        case "progress":
            values |= _progress_fields(values["state"], unpack)
        case "verdict.history":
            mesh_scales = values.pop("mesh_scales")
            values["scales"] = mesh_scales and _fields(mesh_scales)["scales"]
    return tag, values


def _progress_fields(state: Any, unpack: Unpack) -> dict[str, Any]:
    """A state in a metric becomes a warm start, since its iteration has changed."""
    match state:
        case ["record", "dapdb.scalar_run", fields]:
            return {"history": fields.pop("history")}
        case ["record", "admm.run", fields]:
            return {"state": ["record", "warm_start", _admm_warm_start(fields, unpack)]}
        case ["record", "dapdb.metric_run", fields]:
            if paused := _fields(fields["period"])["paused"]:  # for the search
                fields = _fields(_fields(paused)["run"])
            return {"state": ["record", "warm_start", _dapdb_warm_start(fields, unpack)]}
    return {}


def _admm_warm_start(run: dict[str, Any], unpack: Unpack) -> dict[str, Any]:
    iterate = _fields(run["iterate"])
    x = _fields(iterate["local"])["x"]
    return {"x": x, **_links(_fields(run["weights"]), unpack(iterate["u"]), unpack)}


def _dapdb_warm_start(run: dict[str, Any], unpack: Unpack) -> dict[str, Any]:
    iterate = _fields(run["iterate"])
    metric = _fields(_fields(run["period"])["metric"])
    point = unpack(iterate["at"])
    theta, u = np.split(point.theta, [point.theta.size - point.x.size])
    if balance := unpack(metric["balance"]):
        theta = balance.original_multipliers(theta)
    s = unpack(iterate["s"])
    neighbor_s = unpack(iterate["received"])[:, : s.size]
    links = _links(metric, s - neighbor_s, unpack)
    return {"x": point.prox_point, "theta": theta, "u": u, **links}


def _links(weights: dict[str, Any], differences: Any, unpack: Unpack) -> dict[str, Any]:
    """Each link's M, and its multiplier, which was stored as λ₀ + M·difference."""
    M = unpack(weights["M"])
    products = M * differences if M.ndim == 2 else np.einsum("lij,lj->li", M, differences)
    return {"lambdas": unpack(weights["lambdas"]) + products, "M": M}


def _fields(record: list[Any]) -> dict[str, Any]:
    """The fields of a record as the codec stores it, before they are decoded."""
    fields: dict[str, Any] = record[2]
    return fields
