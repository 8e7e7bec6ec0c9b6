"""Array files."""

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
    if path.suffix.lower() not in (".npy", ".npz"):
        table = Table(path)
        return table.numbers(range(table.width))
    try:
        if zipfile.is_zipfile(path):
            return _read_archive(path, key)
        with path.open("rb") as file:
            return _read_npy(file)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is not a sound NumPy file ({error}); save it again") from None


def _read_archive(path: Path, key: str | None) -> Operator:
    with zipfile.ZipFile(path) as archive:
        limits.check_dense(sum(item.file_size for item in archive.infolist()) // 8, str(path))
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if {"format", "shape", "data"} <= set(names):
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
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, _ = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    limits.check_dense(prod(shape), "the array")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
