"""The `data` section: labelled rows from files, held out, standardised and dealt to devices."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import File, Name, Probability
from saddlemesh.scenarios.problems.model import Model
from saddlemesh.scenarios.readers.libsvm import looks_sparse, parse_libsvm
from saddlemesh.scenarios.readers.table import Table, is_number, to_number
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.wording import folded, listed, shown

Share = tuple[Operator, Vector]  # one device's rows and targets

_DENSE = 0.5  # rows with more than this share of nonzeros are smaller and faster dense


class _LabelledRows(NamedTuple):
    rows: Operator
    labels: list[str]
    features: list[str]  # none in a LIBSVM file
    fault: Callable[[int, str], InputError]  # about the label of a row


class Data(Section):
    """Labelled rows in CSV or LIBSVM files. The format is told from the content."""

    shorthand = "path"
    path: File | None = None
    """One file, whose rows are dealt to the devices."""
    paths: Annotated[list[File], Field(min_length=1)] | None = None
    """Or one file for each device, in the devices' order."""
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
    """Deal the rows at random, or in the order of their labels."""
    skew: Probability = 1.0
    """Under `by_label`, the share of rows dealt in order; the rest go at random."""

    @model_validator(mode="after")
    def _check(self) -> "Data":
        if (self.path is None) == (self.paths is None):
            raise ValueError("give either path, for one file, or paths, for one on each device")
        if self.paths and self.split != "even":
            raise InputError("each device has its own file, so remove this", ("split",))
        if self.skew != 1 and self.split == "even":
            raise InputError("this needs split: by_label", ("skew",))
        return self

    def deal(
        self, devices: int, classify: bool, rng: np.random.Generator
    ) -> tuple[list[Share], Model]:
        if self.paths and len(self.paths) != devices:
            fault = f"{len(self.paths)} files for {devices} devices; give one for each"
            raise InputError(fault, ("paths",))
        files = [self._read(path) for path in (self.path, *(self.paths or ())) if path]
        rows, features = self._stack(files)
        targets, classes = self._classes(files) if classify else (_numbers(files), [])
        order = rng.permutation(targets.size)
        held, kept = np.split(order, [round(self.holdout * targets.size)])
        if self.paths:
            owner = np.repeat(np.arange(devices), [len(file.labels) for file in files])
            shares = [kept[owner[kept] == id] for id in range(devices)]
        elif self.split == "by_label":
            ranked, rest = np.split(kept, [round(self.skew * kept.size)])
            ranked = ranked[np.argsort(targets[ranked], kind="stable")]
            halves = np.array_split(ranked, devices), np.array_split(rest, devices)[::-1]
            shares = [np.concatenate(pair) for pair in zip(*halves, strict=True)]
        else:
            shares = np.array_split(kept, devices)
        if not all(share.size for share in shares):
            raise InputError(
                f"{kept.size} training rows leave one of the {devices} devices without any; "
                "use fewer devices, or hold out less"
            )
        mean, scale = self._moments(rows[kept], centre=bool(files[0].features))
        scaled = (
            rows @ sparse.diags_array(1 / scale) if sparse.issparse(rows) else (rows - mean) / scale
        )
        model = Model(features, classes, mean, scale, rows[held], targets[held])
        return [(scaled[own], targets[own]) for own in map(np.sort, shares)], model

    def _read(self, path: Path) -> _LabelledRows:
        text = read_text(path, limits.TEXT_BYTES)
        if looks_sparse(text):
            if self.label is not None or self.ignore:
                fault = f"{path} is a LIBSVM file, which has no columns to name; remove this"
                raise InputError(fault, ("ignore" if self.label is None else "label",))
            rows, labels, lines = parse_libsvm(text, path)

            def fault_at(row: int, message: str) -> InputError:
                return InputError(f"row {lines[row]}: {message}", place=f"{path}:{lines[row]}")

            return _LabelledRows(rows, labels, [], fault_at)

        table = Table(path, [self.label] if isinstance(self.label, str) else [], text)
        if self.label is None:
            columns = listed(map(table.name, range(table.width)), "or", most=8)
            raise InputError(f"missing; name the column of labels: {columns}", ("label",))
        with under("label"):
            label = table.column(self.label)
        with under("ignore"):
            skipped = {label, *map(table.column, self.ignore)}
        used = [column for column in range(table.width) if column not in skipped]
        if not used:
            raise InputError("the table has no column of features", place=str(path))
        if table.header and (unnamed := [c + 1 for c in used if not table.header[c]]):
            raise InputError(
                f"column {unnamed[0]} of {path} has no name, as a row index would; name it, or "
                f"set ignore: {unnamed}"
            )
        rows = table.numbers(used, "remove the row, or list the column under ignore")
        cells = [(line, row[label]) for line, row in table.rows()]
        return _LabelledRows(
            rows,
            [cell for _, cell in cells],
            [table.name(column) for column in used],
            lambda row, message: table.fault(cells[row][0], label, message),
        )

    def _stack(self, files: list[_LabelledRows]) -> tuple[Operator, list[str]]:
        first = files[0]
        names = list(map(folded, first.features))
        parts = []
        for index, file in enumerate(files):
            own = list(map(folded, file.features))
            if sorted(own) != sorted(names):
                odd = listed(sorted(set(own) ^ set(names)), most=5)
                fault = f"this file and the first differ in their columns ({odd}); make them alike"
                raise InputError(fault, ("paths", index))
            parts.append(file.rows if own == names else file.rows[:, [own.index(n) for n in names]])
        if first.features:
            return np.vstack(parts), first.features
        width = max(part.shape[1] for part in parts)
        for part in parts:
            part.resize((part.shape[0], width))
        rows = sparse.vstack(parts, format="csr")
        lowest = int(0 not in rows.indices)
        rows = rows[:, lowest:]
        dense = rows.nnz > _DENSE * rows.shape[0] * rows.shape[1]
        return rows.toarray() if dense else rows, [str(j) for j in range(lowest, width)]

    def _classes(self, files: list[_LabelledRows]) -> tuple[Vector, list[str]]:
        seen: dict[Any, str] = {}
        for file in files:
            for row, label in enumerate(file.labels):
                if not label:
                    raise file.fault(row, "the label is empty; give one, or remove the row")
                seen.setdefault(_label_key(label), label)
                if len(seen) > 2:
                    others = listed(map(shown, list(seen.values())[:2]))
                    raise file.fault(
                        row, f"{shown(label)} is a third label beside {others}; use two"
                    )
        if len(seen) < 2:
            raise InputError(f"every row has the label {listed(seen.values())}; two are needed")
        keys = sorted(seen)
        if self.positive is not None:
            if (positive := _label_key(str(self.positive))) not in seen:
                fault = f"no row has this label; use {listed(seen.values(), 'or')}"
                raise InputError(fault, ("positive",))
            keys.sort(key=lambda key: key == positive)
        signs = [_label_key(label) == keys[1] for file in files for label in file.labels]
        return np.where(signs, 1.0, -1.0), [seen[key] for key in keys]

    def _moments(self, rows: Operator, centre: bool) -> tuple[Vector, Vector]:
        width = rows.shape[1]
        if not self.standardize:
            return np.zeros(width), np.ones(width)
        mean = rows.mean(axis=0)
        spread = (rows**2).mean(axis=0) - mean**2 if sparse.issparse(rows) else rows.var(axis=0)
        scale = np.sqrt(np.where(spread > 1e-14 * mean**2, spread, 1.0))
        return mean if centre else np.zeros(width), scale


def _label_key(label: str) -> tuple[bool, Any]:
    """`+1`, `1` and `1,0` are one label, and so are `Yes` and `yes`."""
    if (number := to_number(label)) is not None:
        return False, number
    return True, " ".join(label.casefold().split())


def _numbers(files: list[_LabelledRows]) -> Vector:
    for file in files:
        for row, label in enumerate(file.labels):
            if not is_number(label):
                raise file.fault(
                    row, f"{shown(label)} is not a number; give one, or remove the row"
                )
    return np.array([to_number(label) for file in files for label in file.labels])
