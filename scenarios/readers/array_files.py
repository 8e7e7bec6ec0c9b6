"""Array files: NumPy's .npy and .npz, SciPy's sparse .npz, and tables of numbers."""

import zipfile
import zlib
from math import prod
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.table import Table
from saddlemesh.scenarios.wording import listed, suggestion


def read_array_file(path: Path, key: str | None) -> Operator:
    """The array in a file. `key` names one in an .npz file that holds several."""
    if path.suffix.lower() not in (".npy", ".npz"):
        table = Table(path)
        return table.numbers(range(table.width))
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
