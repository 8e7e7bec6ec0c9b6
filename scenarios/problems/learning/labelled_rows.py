"""The labelled rows of one or more files, as one matrix of features and one vector of targets."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.readers.libsvm import is_libsvm, parse_libsvm
from saddlemesh.scenarios.readers.table import Table, to_number
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.wording import describe_value, listed, normalize_name

_MAX_SPARSE_DENSITY = 0.5  # with a larger share of nonzeros, a dense matrix is smaller and faster


class LabelledRows(NamedTuple):
    """The content of one table or LIBSVM file."""

    rows: Operator
    labels: list[str]
    features: list[str]  # the names of the columns of `rows`; empty for a LIBSVM file
    label_error: Callable[[int, str], InputError]  # from a row's index and a message


def read_labelled_rows(
    path: Path, label: int | str | None, ignore: Sequence[int | str]
) -> LabelledRows:
    """Read a table or a LIBSVM file. `label` and `ignore` name columns of a table."""
    text = read_text(path, limits.TEXT_BYTES)
    if not is_libsvm(text):
        return _read_table(path, text, label, ignore)
    if label is not None or ignore:
        message = f"{path} is a LIBSVM file, which has no columns to name; remove this"
        raise InputError(message, ("ignore" if label is None else "label",))
    rows, labels, lines = parse_libsvm(text, path)

    def label_error(row: int, message: str) -> InputError:
        return InputError(f"row {lines[row]}: {message}", place=f"{path}:{lines[row]}")

    return LabelledRows(rows, labels, [], label_error)


def _read_table(
    path: Path, text: str, label: int | str | None, ignore: Sequence[int | str]
) -> LabelledRows:
    table = Table(path, [label] if isinstance(label, str) else [], text)
    if label is None:
        choices = listed(map(table.column_name, range(table.width)), "or", most=8)
        raise InputError(f"missing; name the column of labels: {choices}", ("label",))
    with under("label"):
        label_column = table.column_index(label)
    with under("ignore"):
        skipped = {label_column, *map(table.column_index, ignore)}
    columns = [column for column in range(table.width) if column not in skipped]
    if not columns:
        raise InputError("the table has no column of features", place=str(path))
    unnamed = [column + 1 for column in columns if table.header and not table.header[column]]
    if unnamed:
        raise InputError(
            f"column {unnamed[0]} of {path} has no name, as a row index would; name it, or "
            f"set ignore: {unnamed}"
        )
    rows = table.numbers(columns, "remove the row, or list the column under ignore")
    lines = []
    labels = []
    for line, cells in table.rows():
        lines.append(line)
        labels.append(cells[label_column])

    def label_error(row: int, message: str) -> InputError:
        return table.cell_error(lines[row], label_column, message)

    features = [table.column_name(column) for column in columns]
    return LabelledRows(rows, labels, features, label_error)


def stack_rows(files: list[LabelledRows]) -> tuple[Operator, list[str]]:
    """All rows, with the columns in the order of the first file, and the names of the columns."""
    features = files[0].features
    wanted = [normalize_name(name) for name in features]
    blocks = []
    for index, file in enumerate(files):
        names = [normalize_name(name) for name in file.features]
        if sorted(names) != sorted(wanted):
            differing = listed(sorted(set(names) ^ set(wanted)), most=5)
            raise InputError(
                f"this file and the first differ in their columns ({differing}); make them alike",
                ("paths", index),
            )
        if names == wanted:
            blocks.append(file.rows)
        else:
            order = [names.index(name) for name in wanted]
            blocks.append(file.rows[:, order])
    if features:
        return np.vstack(blocks), features
    return _stack_libsvm(blocks)


def _stack_libsvm(blocks: list[Operator]) -> tuple[Operator, list[str]]:
    width = max(block.shape[1] for block in blocks)
    for block in blocks:
        block.resize((block.shape[0], width))
    rows = sparse.vstack(blocks, format="csr")
    first_index = 0 if 0 in rows.indices else 1  # most files count from 1
    rows = rows[:, first_index:]
    if rows.nnz > _MAX_SPARSE_DENSITY * rows.shape[0] * rows.shape[1]:
        rows = rows.toarray()
    return rows, [str(j) for j in range(first_index, width)]


def binary_targets(
    files: list[LabelledRows], positive: int | str | None
) -> tuple[Vector, list[str]]:
    """−1 or +1 for each row, and the two labels that these stand for.

    `positive` is the label for +1. By default it is the later one in numeric or alphabetic order.
    """
    labels = _two_labels(files)
    negative_key, positive_key = sorted(labels)
    if positive is not None:
        wanted = _label_key(str(positive))
        if wanted not in labels:
            message = f"no row has this label; use {listed(labels.values(), 'or')}"
            raise InputError(message, ("positive",))
        if wanted == negative_key:
            negative_key, positive_key = sorted(labels, reverse=True)
    is_positive = [_label_key(label) == positive_key for file in files for label in file.labels]
    return np.where(is_positive, 1.0, -1.0), [labels[negative_key], labels[positive_key]]


def _two_labels(files: list[LabelledRows]) -> dict[tuple[bool, Any], str]:
    """The first spelling of each label, by its key. Raises InputError unless there are two."""
    labels: dict[tuple[bool, Any], str] = {}
    for file in files:
        for row, label in enumerate(file.labels):
            if not label:
                raise file.label_error(row, "the label is empty; give one, or remove the row")
            labels.setdefault(_label_key(label), label)
            if len(labels) > 2:
                first, second, third = map(describe_value, labels.values())
                message = f"{third} is a third label beside {first} and {second}; use two"
                raise file.label_error(row, message)
    if len(labels) < 2:
        raise InputError(f"every row has the label {listed(labels.values())}; two are needed")
    return labels


def _label_key(label: str) -> tuple[bool, Any]:
    """Equal for `+1`, `1` and `1,0`, and for `Yes` and `yes`. Numbers sort before text."""
    number = to_number(label)
    if number is not None:
        return False, number
    return True, " ".join(label.casefold().split())


def numeric_targets(files: list[LabelledRows]) -> Vector:
    """The label of each row as a number, for a regression."""
    targets = []
    for file in files:
        for row, label in enumerate(file.labels):
            target = to_number(label)
            if target is None:
                message = f"{describe_value(label)} is not a number; give one, or remove the row"
                raise file.label_error(row, message)
            targets.append(target)
    return np.array(targets)
