"""Names the constraints that the devices' certificate of infeasibility combines."""

from collections.abc import Sequence

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout, row_labels
from saddlemesh.scenarios.problems.instance import Instance, Readout
from saddlemesh.scenarios.wording import listed

_MOST_NAMES = 6


def describe_conflict(
    instance: Instance,
    readout: Readout | None,
    conflicts: Sequence[Vector | None],
    names: Sequence[int | str],
) -> str:
    """A sentence, or "" if there is no certificate. `conflicts` are those of the samples."""
    devices = []
    coupling_rows: set[int] = set()
    for rank, (problem, conflict) in enumerate(zip(instance.problems, conflicts, strict=True)):
        if conflict is None:
            return ""
        numbers = instance.coupling_rows[rank] if instance.coupling_rows else np.empty(0, np.intp)
        rows, coupling, bounds = np.split(
            conflict > 0, [problem.row_count - numbers.size, problem.row_count]
        )
        coupling_rows.update(numbers[coupling].tolist())
        if rows.any() or bounds.any():
            devices.append(names[rank])

    parts = []
    if isinstance(readout, ModelReadout) and coupling_rows:
        labels = row_labels(readout.models, "coupling constraint")
        parts.append(listed((labels[row] for row in sorted(coupling_rows)), most=_MOST_NAMES))
    if devices:
        noun = "device" if len(devices) == 1 else "devices"
        parts.append(f"the constraints and bounds of {noun} {listed(devices, most=_MOST_NAMES)}")
    return f"No point meets {' together with '.join(parts)}." if parts else ""
