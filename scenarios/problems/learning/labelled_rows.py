"""The labelled rows of one or more files, as one matrix of features and their labels."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from scipy import sparse

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.learning.columns import (
    ChosenColumns,
    align_features,
    choose_columns,
)
from saddlemesh.scenarios.problems.learning.encoding import encode_tables
from saddlemesh.scenarios.problems.learning.identifiers import without_identifiers
from saddlemesh.scenarios.problems.learning.keys import DataKeys
from saddlemesh.scenarios.problems.learning.labels import FileLabels
from saddlemesh.scenarios.problems.model import InputColumn
from saddlemesh.scenarios.process_state import collector_paused
from saddlemesh.scenarios.readers.content import is_workbook, read_unpacked
from saddlemesh.scenarios.readers.libsvm import SparseRows, is_libsvm, parse_libsvm
from saddlemesh.scenarios.readers.tables.header import column_rule
from saddlemesh.scenarios.readers.tables.numeric import MARKS
from saddlemesh.scenarios.readers.tables.table import read_table

_MAX_SPARSE_DENSITY = 0.5  # with a larger share of nonzeros, a dense matrix is smaller and faster
_FEWER = "use fewer devices or features"


class LabelledRows(NamedTuple):
    """The content of all files."""

    rows: Operator  # NaN where a mean is to be filled in
    features: list[str]  # the names of the columns of `rows`
    columns: list[InputColumn]  # of the tables; empty for LIBSVM files
    labels: list[FileLabels]


@collector_paused()
def read_labelled_rows(keys: DataKeys, devices: int, classify: bool) -> LabelledRows:
    """Read the section's tables or LIBSVM files."""
    files = read_files(keys)
    tables = [file for file in files if isinstance(file, ChosenColumns)]
    if not tables:
        return _stack_libsvm([file for file in files if isinstance(file, SparseRows)], devices)
    rows, columns, labels = encode_tables(tables, keys, classify)
    limits.check_variables(devices * rows.shape[1], _FEWER)
    features = [name for column in columns for name in column.features]
    return LabelledRows(rows, features, columns, labels)


def read_files(keys: DataKeys) -> Sequence[ChosenColumns | SparseRows]:
    """The LIBSVM files, or else the tables, with the same features in the same order."""
    files = [_read_file(path, keys) for path in keys.files]
    tables = [file for file in files if isinstance(file, ChosenColumns)]
    return without_identifiers(align_features(tables), keys) if tables else files


def _read_file(path: Path, keys: DataKeys) -> ChosenColumns | SparseRows:
    raw = read_unpacked(path, limits.TEXT_BYTES)
    content = raw if is_workbook(raw) else keys.decode(raw, path)
    del raw  # it may be large
    is_declared_table = keys.header is not None or keys.separator is not None
    if isinstance(content, bytes) or is_declared_table or not is_libsvm(content):
        rule = column_rule([keys.label] if isinstance(keys.label, str) else [])
        table = read_table(path, keys, rule, content)
        table.align_header()
        return choose_columns(table, keys)
    for key in ("label", "ignore", "features", "categorical", "sheet", "missing_codes"):
        if getattr(keys, key) not in (None, [], "auto"):
            message = f"{path} is a LIBSVM file, which has no columns to name; remove this"
            raise InputError(f"{message}, or set separator if it is a table", (key,))
    return parse_libsvm(content, path, MARKS.get(keys.decimal or ""))


def _stack_libsvm(files: list[SparseRows], devices: int) -> LabelledRows:
    width = max(file.rows.shape[1] for file in files)
    limits.check_variables(devices * width, _FEWER)
    for file in files:
        file.rows.resize((file.rows.shape[0], width))
    rows = sparse.vstack([file.rows for file in files], format="csr")
    first_index = 0 if 0 in rows.indices else 1  # most files count from 1
    rows = rows[:, first_index:]
    if rows.nnz > _MAX_SPARSE_DENSITY * rows.shape[0] * rows.shape[1]:
        rows = rows.toarray()
    labels = [FileLabels(file.labels, file.mark, file.row_error) for file in files]
    return LabelledRows(rows, [str(j) for j in range(first_index, width)], [], labels)
