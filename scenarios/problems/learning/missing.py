"""Missing values in a table: refused, dropped with their rows, or left to be filled in."""

from collections.abc import Callable, Sequence

import numpy as np

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.learning.columns import (
    ChosenColumns,
    holds_numbers,
    ignore_advice,
)
from saddlemesh.scenarios.problems.learning.keys import DataKeys
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.numbers import MISSING_NUMBER, MISSING_TEXT
from saddlemesh.scenarios.readers.tables.numeric import Mask, is_among
from saddlemesh.scenarios.wording import describe_value, format_count, listed

_WARNING_SHARE = 0.25  # of the rows, from which dropping them gets a warning


def rows_to_keep(file: ChosenColumns, gaps: Mask, keys: DataKeys, classify: bool) -> Mask:
    """Apply the `missing` key to a table. `gaps` marks the missing cells of its features."""
    table = file.table
    unlabelled = _missing_labels(file, keys, classify)
    if keys.missing is None:
        _refuse_first(file, gaps, unlabelled, keys)
        return ~unlabelled
    if count := int(unlabelled.sum()):
        text = f"dropped {count:,} of {format_count(len(table), 'row')}, whose label is missing"
        _report_for(count / len(table))(table.path, text)
    counts = gaps[~unlabelled].sum(axis=0)
    if keys.missing == "mean":
        _report_filled(file, counts.tolist(), len(table) - count, keys)
        return ~unlabelled

    dropped = gaps.any(axis=1) & ~unlabelled
    kept: Mask = ~dropped & ~unlabelled
    if dropped.any():
        text = (
            f"dropped {dropped.sum():,} of {format_count(len(table), 'row')}, for missing values "
            f"in {_by_column(file, counts.tolist())}"
        )
        share = 1 - kept.mean()
        if share >= _WARNING_SHARE:
            text += f"; {_advice_to_keep_rows(file, gaps, unlabelled, keys)}"
        if not kept.any():
            raise InputError(f"no row is left: {text}", place=str(table.path))
        _report_for(share)(table.path, text)
    return kept


def _report_for(share: float) -> Callable[..., None]:
    return remarks.warn if share >= _WARNING_SHARE else remarks.note


def _missing_labels(file: ChosenColumns, keys: DataKeys, classify: bool) -> Mask:
    cells = file.table.cells[:, file.label]
    if not classify:
        return is_among(cells, MISSING_NUMBER)
    labels = set(cells.tolist())
    markers = set(MISSING_NUMBER if holds_numbers(cells) and len(labels) > 2 else MISSING_TEXT)
    markers.discard(str(keys.positive))
    if keys.missing is None and len(labels) == 2 and "" not in labels:
        for label in labels & markers:
            text = f"the label {label} is read as a class; if it means missing, one class is left"
            remarks.warn(file.table.path, text)
        markers = set()
    return is_among(cells, list(markers))


def _refuse_first(file: ChosenColumns, gaps: Mask, unlabelled: Mask, keys: DataKeys) -> None:
    table = file.table
    affected = gaps.any(axis=1) | unlabelled
    if not affected.any():
        return
    row = int(affected.argmax())
    column = file.features[gaps[row].argmax()] if gaps[row].any() else file.label
    cell = table.cells[row, column]
    if column == file.label:
        cause = f"the label {describe_value(cell)} is missing" if cell else "the label is empty"
    elif not cell:
        cause = "the cell is empty"
    elif holds_numbers(table.cells[:, column]):
        cause = f"{describe_value(cell)} is not a finite number"
    else:
        cause = f"{describe_value(cell)} means a missing value"
    extent = f"values are missing in {affected.sum():,} of {format_count(len(table), 'row')}"
    fix = "set missing: drop, or missing: mean"
    if gaps.any(axis=1).mean() >= _WARNING_SHARE and len(table) >= 20:
        fix += f"; {_advice_to_keep_rows(file, gaps, unlabelled, keys)}"
    raise table.cell_error(row, column, f"{cause}, and {extent}; {fix}")


def _advice_to_keep_rows(file: ChosenColumns, gaps: Mask, unlabelled: Mask, keys: DataKeys) -> str:
    shares = gaps.mean(axis=0)
    sparse = shares >= _WARNING_SHARE
    if not sparse.any() or sparse.all():
        return "missing: mean keeps the rows"
    kept = (~gaps[:, ~sparse].any(axis=1) & ~unlabelled).sum()
    columns = [column for column, own in zip(file.features, sparse, strict=True) if own]
    return f"to keep {format_count(kept, 'row')}, set {ignore_advice(file.table, columns, keys)}"


def _report_filled(file: ChosenColumns, counts: list[int], rows: int, keys: DataKeys) -> None:
    if not any(counts):
        return
    text = (
        f"filled in {format_count(sum(counts), 'missing value')} with the mean of the training "
        f"rows, in {_by_column(file, counts)}"
    )
    if sparse := [c for c, count in zip(file.features, counts, strict=True) if 2 * count > rows]:
        advice = ignore_advice(file.table, sparse, keys)
        remarks.warn(file.table.path, f"{text}; to leave out what is mostly missing, set {advice}")
    else:
        remarks.note(file.table.path, text)


def _by_column(file: ChosenColumns, counts: Sequence[int]) -> str:
    """Such as `age (177) and port (2)`, with the largest count first."""
    order = np.argsort(np.negative(counts), kind="stable")
    names = [file.table.column_name(column) for column in file.features]
    return listed((f"{names[i]} ({counts[i]:,})" for i in order if counts[i]), most=6)
