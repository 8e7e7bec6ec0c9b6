"""The `data` section: how labelled rows are held out, standardised and split among devices."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy import sparse

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import File, Name, Probability
from saddlemesh.scenarios.problems.learning import labelled_rows
from saddlemesh.scenarios.problems.model import LinearModel

Shard = tuple[Operator, Vector]  # one device's rows and targets
_Indices = NDArray[np.intp]  # of rows


class Data(Section):
    """Labelled rows in CSV or LIBSVM files. The format is detected from the content."""

    shorthand = "path"
    path: File | None = None
    """One file, whose rows are split among the devices."""
    paths: Annotated[list[File], Field(min_length=1)] | None = None
    """In place of `path`, one file for each device, in the devices' order."""
    label: Name | None = None
    """A table's column of labels, by name or by its number from 1."""
    ignore: list[Name] = Field(default_factory=list)
    """Columns that are not features."""
    positive: Name | None = None
    """The label that counts as +1. By default the later one in numeric or alphabetic order."""
    standardize: bool = False
    """Scale features to variance 1 over the training rows. Tables are also centred."""
    holdout: Probability = 0.0
    """The share of rows kept out of training, to score the model on."""
    split: Literal["even", "by_label"] = "even"
    """Assign the rows to the devices at random, or in the order of their labels."""
    skew: Probability = 1.0
    """Under `by_label`, the share of rows assigned in order. The rest are assigned at random."""

    @model_validator(mode="after")
    def _check_keys(self) -> "Data":
        if (self.path is None) == (self.paths is None):
            raise ValueError("give either path, for one file, or paths, for one on each device")
        if self.paths and self.split != "even":
            raise InputError("each device has its own file, so remove this", ("split",))
        if self.skew != 1 and self.split == "even":
            raise InputError("this needs split: by_label", ("skew",))
        return self

    def load(
        self, devices: int, rng: np.random.Generator, *, classify: bool
    ) -> tuple[list[Shard], LinearModel]:
        """Each device's training rows, and the model that holds the rest.

        With `classify` the targets are ±1. Otherwise they are the labels, which must be numbers.
        """
        if self.paths and len(self.paths) != devices:
            message = f"{len(self.paths)} files for {devices} devices; give one for each"
            raise InputError(message, ("paths",))
        paths = [self.path] if self.path else self.paths
        files = [
            labelled_rows.read_labelled_rows(path, self.label, self.ignore) for path in paths or ()
        ]
        rows, features = labelled_rows.stack_rows(files)
        if classify:
            targets, classes = labelled_rows.binary_targets(files, self.positive)
        else:
            targets = labelled_rows.numeric_targets(files)
            classes = []

        shuffled = rng.permutation(targets.size)
        held_out, training = np.split(shuffled, [round(self.holdout * targets.size)])
        if self.paths:
            assigned = _split_by_file(training, [len(file.labels) for file in files])
        elif self.split == "by_label":
            assigned = _split_by_label(training, targets, devices, self.skew)
        else:
            assigned = np.array_split(training, devices)
        if not all(indices.size for indices in assigned):
            raise InputError(
                f"{training.size} training rows leave one of the {devices} devices without any; "
                "use fewer devices, or hold out less"
            )

        is_table = bool(files[0].features)  # centring would make LIBSVM rows dense
        mean, scale = self._mean_and_scale(rows[training], center=is_table)
        if sparse.issparse(rows):
            standardized = rows @ sparse.diags_array(1 / scale)
        else:
            standardized = (rows - mean) / scale
        shards = [(standardized[indices], targets[indices]) for indices in map(np.sort, assigned)]
        return shards, LinearModel(
            features, classes, mean, scale, rows[held_out], targets[held_out]
        )

    def _mean_and_scale(self, rows: Operator, center: bool) -> tuple[Vector, Vector]:
        """What to subtract from each column, and what to divide it by."""
        width = rows.shape[1]
        if not self.standardize:
            return np.zeros(width), np.ones(width)
        mean = rows.mean(axis=0)
        variance = (rows**2).mean(axis=0) - mean**2 if sparse.issparse(rows) else rows.var(axis=0)
        varies = variance > 1e-14 * mean**2  # by more than rounding error
        scale = np.sqrt(np.where(varies, variance, 1.0))
        if not center:
            mean = np.zeros(width)
        return mean, scale


def _split_by_file(training: _Indices, rows_per_file: list[int]) -> list[_Indices]:
    devices = len(rows_per_file)
    device_of_row = np.repeat(np.arange(devices), rows_per_file)
    return [training[device_of_row[training] == id] for id in range(devices)]


def _split_by_label(
    training: _Indices, targets: Vector, devices: int, skew: float
) -> list[_Indices]:
    """Assign the share `skew` of the shuffled rows in the order of their targets."""
    skewed, rest = np.split(training, [round(skew * training.size)])
    skewed = skewed[np.argsort(targets[skewed], kind="stable")]
    skewed_parts = np.array_split(skewed, devices)
    # `array_split` puts its larger parts first, so reversing one split evens out the totals.
    random_parts = np.array_split(rest, devices)[::-1]
    return [np.concatenate(parts) for parts in zip(skewed_parts, random_parts, strict=True)]
