"""Array files: NumPy's .npy and .npz, SciPy's sparse .npz, and tables of numbers."""

import zipfile
import zlib
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import File
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.coordinates import CoordinatePair, find_axes
from saddlemesh.scenarios.readers.positions import HEADER_NAMES, read_coordinates
from saddlemesh.scenarios.readers.tables.header import column_rule, counts_up
from saddlemesh.scenarios.readers.tables.keys import TableKeys
from saddlemesh.scenarios.readers.tables.numeric import read_numbers
from saddlemesh.scenarios.readers.tables.table import Table, read_table
from saddlemesh.scenarios.readers.tables.totals import check_totals
from saddlemesh.scenarios.sources import read_once
from saddlemesh.scenarios.wording import listed, normalize_name, suggestion

_NUMPY_SUFFIXES = (".npy", ".npz")


class ArrayFile(TableKeys):
    """An array's file, with the keys that say how to read it."""

    shorthand = "path"

    path: File
    key: str | None = None  # the array, in an .npz file that holds several


def read_array_file(source: ArrayFile, has_known_length: bool) -> Operator:
    """The array in a file. `has_known_length` says that the caller checks a vector's length."""
    if source.path.suffix.lower() in _NUMPY_SUFFIXES:
        read = partial(_read_numpy_file, source.path, source.key)
        array = read_once(source.path, read, ("array", source.key))
        shape = " × ".join(f"{size:,}" for size in array.shape) or "one number"
        remarks.describe(source.path, f"{'sparse' if sparse.issparse(array) else 'NumPy'}, {shape}")
        return array
    if source.key is not None:
        raise InputError(f"{source.path} is a table, which holds one array; remove this", ("key",))
    table = read_table(source.path, source, column_rule())
    table.align_header()
    columns = _without_row_names(table)
    values = read_numbers(table, columns)
    if len(columns) < table.width:  # only then can a row have a label
        check_totals(table, columns, values)
    is_undecided = source.header is None and not table.header and not has_known_length
    if is_undecided and table.width == 1 < len(table) and table.cells[0, 0] == "0":
        message = "0 may be data, or the name that pandas gives a column; set header: true or false"
        remarks.refuse(table.cell_error(0, 0, message))
    return values


def read_positions_file(source: ArrayFile, unit: str | None) -> Operator:
    """As `read_array_file`, but a table's header may name its coordinates and their unit.

    With the key `unit`, the numbers are left in that unit. Otherwise they are metres.
    """
    if source.path.suffix.lower() in _NUMPY_SUFFIXES or source.key is not None:
        return read_array_file(source, has_known_length=True)
    table = read_table(source.path, source, column_rule((), HEADER_NAMES))
    table.align_header()
    axes = find_axes(table.header or ())
    if not axes:
        columns = _without_row_names(table)
        if len(columns) != 2:
            return read_numbers(table, columns)
        axes = CoordinatePair(columns[0], columns[1], geographic=False)
    return read_coordinates(table, axes, unit)


def _without_row_names(table: Table) -> list[int]:
    columns = table.filled_columns()
    first = table.cells[:, columns[0]].tolist()
    is_saved_index = normalize_name(table.column_name(columns[0])) == "unnamed:_0"
    if table.row_names_column() is not None or (is_saved_index and counts_up(first)):
        remarks.note(table.path, f"left out column {columns[0] + 1}, which holds row names")
        return columns[1:]
    return columns


def _read_numpy_file(path: Path, key: str | None) -> Operator:
    try:
        if zipfile.is_zipfile(path):
            return _read_npz(path, key)
        with path.open("rb") as file:
            return _read_npy(file)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is not a valid NumPy file ({error}); save it again") from None


def _read_npz(path: Path, key: str | None) -> Operator:
    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(item.file_size for item in archive.infolist())
        limits.check_dense(unpacked_bytes // 8, str(path))
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if {"format", "shape", "data"} <= set(names):  # as SciPy saves a sparse matrix
            matrix = sparse.load_npz(path)
            limits.check_dimension(max(matrix.shape))
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return matrix
        if key is None and len(names) != 1:
            raise InputError(f"{path} holds {listed(names)}; choose with {{path: …, key: …}}")
        if key is not None and key not in names:
            raise InputError(f"{path} has no array {key}; {suggestion(key, names)}", ("key",))
        with archive.open(f"{key or names[0]}.npy") as file:
            return _read_npy(file)


def _read_npy(file: IO[bytes]) -> Operator:
    """Check the size in the header before the array is allocated."""
    npy = np.lib.format
    version = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, _ = read_header(file)
    limits.check_dense(prod(shape), "the array")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
