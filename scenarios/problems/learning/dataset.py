"""The `data` section: how labelled rows are held out, standardised and split among devices."""

from typing import Literal

import numpy as np
from pydantic import model_validator

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import Probability
from saddlemesh.scenarios.problems.learning import scaling
from saddlemesh.scenarios.problems.learning.keys import DataKeys
from saddlemesh.scenarios.problems.learning.labelled_rows import read_labelled_rows
from saddlemesh.scenarios.problems.learning.labels import binary_targets, numeric_targets
from saddlemesh.scenarios.problems.model import LinearModel
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.repetition import repeats_0_1
from saddlemesh.scenarios.wording import format_count

Shard = tuple[Operator, Vector]  # one device's rows and targets


class Data(DataKeys):
    """Labelled rows in tables or LIBSVM files. The format is detected from the content."""

    shorthand = "path"
    standardize: bool = False
    """Scale features to variance 1 over the training rows. Tables are also centred."""
    holdout: Probability = 0.0
    """The share of rows kept out of training, to score the model on. Each class gives its share."""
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
        if isinstance(self.missing_codes, list) and self.missing is None:
            raise InputError("this needs missing: drop, or missing: mean", ("missing_codes",))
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
        rows, features, columns, labels = read_labelled_rows(self, devices, classify)
        if classify:
            targets, classes = binary_targets(labels, self.positive, self.spelling == "exact")
        else:
            targets = numeric_targets(labels)
            classes = []

        shuffled = rng.permutation(targets.size)
        if classify and not repeats_0_1():
            held_out, training = _hold_out_by_class(shuffled, targets, self.holdout)
        else:
            held_out, training = np.split(shuffled, [round(self.holdout * targets.size)])
        if self.paths:
            assigned = _split_by_file(training, [len(file.texts) for file in labels])
        elif self.split == "by_label":
            assigned = _split_by_label(training, targets, devices, self.skew)
        else:
            assigned = np.array_split(training, devices)
        if not all(indices.size for indices in assigned):
            raise InputError(
                f"{training.size} training rows leave one of the {devices} devices without any; "
                "use fewer devices, or hold out less"
            )

        size = f"{format_count(training.size, 'row')} of {format_count(len(features), 'feature')}"
        remarks.describe(None, f"training on {size}, with {held_out.size:,} held out")

        fill = None
        if self.missing == "mean" and columns:
            fill = scaling.fill_with_means(rows, training, features)
        mean = np.zeros(len(features))
        scale = np.ones(len(features))
        if self.standardize:  # centring would make LIBSVM rows dense
            mean, scale = scaling.mean_and_scale(rows[training], center=bool(columns))
        standardized = scaling.standardized(rows, mean, scale)
        shards = [(standardized[indices], targets[indices]) for indices in map(np.sort, assigned)]
        return shards, LinearModel(
            features, classes, mean, scale, rows[held_out], targets[held_out], columns, fill
        )


def _hold_out_by_class(shuffled: Indices, targets: Vector, share: float) -> tuple[Indices, Indices]:
    """The held-out rows and the training rows. Both classes keep at least one for training."""
    rare, common = sorted((np.flatnonzero(targets[shuffled] == sign) for sign in (-1, 1)), key=len)
    of_rare = min(round(share * rare.size), rare.size - 1)
    of_common = min(round(share * targets.size) - of_rare, common.size - 1)
    is_held_out = np.zeros(targets.size, bool)
    is_held_out[np.r_[rare[:of_rare], common[:of_common]]] = True
    return shuffled[is_held_out], shuffled[~is_held_out]


def _split_by_file(training: Indices, rows_per_file: list[int]) -> list[Indices]:
    devices = len(rows_per_file)
    device_of_row = np.repeat(np.arange(devices), rows_per_file)
    return [training[device_of_row[training] == id] for id in range(devices)]


def _split_by_label(training: Indices, targets: Vector, devices: int, skew: float) -> list[Indices]:
    """Assign the share `skew` of the shuffled rows in the order of their targets."""
    skewed, rest = np.split(training, [round(skew * training.size)])
    skewed = skewed[np.argsort(targets[skewed], kind="stable")]
    skewed_parts = np.array_split(skewed, devices)
    # `array_split` puts its larger parts first, so reversing one split evens out the totals.
    random_parts = np.array_split(rest, devices)[::-1]
    return [np.concatenate(parts) for parts in zip(skewed_parts, random_parts, strict=True)]
