"""Reads a file's bytes within a limit, and unpacks them if they are compressed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import explain_missing_file
from saddlemesh.scenarios.sources import read_once
from saddlemesh.scenarios.wording import listed

_Stream = IO[bytes] | gzip.GzipFile

_BZIP2_START = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_ZIP_START = b"PK\x03\x04"
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_CHUNK_BYTES = 100_000
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,  # for a password, or a method that zipfile lacks
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@dataclass(frozen=True)
class Extract:
    """What a run used of a file. It is stored in place of that file."""

    name: str
    content: bytes

    @classmethod
    def of(cls, path: Path, suffix: str, text: str) -> "Extract":
        """An extract that is named after `path`."""
        return cls(_unpacked_path(path).stem + suffix, text.encode())


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A file's content. Raises InputError if it is missing, unreadable or over the limit."""
    return read_once(path, partial(_read_within, path, limit_bytes))


def _read_within(path: Path, limit_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(explain_missing_file(path))
        size_bytes = path.stat().st_size
        if size_bytes > limit_bytes:
            excess = limits.describe_excess(size_bytes, limit_bytes)
            raise InputError(f"the file has {excess}", place=str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror})", place=str(path)) from None


def read_unpacked(path: Path, limit_bytes: int) -> bytes:
    """The content of a plain, gzip, bzip2, xz or zip file. A workbook is returned as it is."""
    raw = read_bytes(path, limit_bytes)
    try:
        stream = _open_packed(raw, path, limit_bytes)
        if stream is None:
            return raw
        _measure(stream, len(raw), limit_bytes, path)
        stream.seek(0)
        content = stream.read()
    except _UNPACKING_ERRORS as error:
        message = f"cannot unpack it ({error}); copy it again, or unpack it yourself"
        raise InputError(message, place=str(path)) from None
    if is_workbook(content):
        raise InputError("this archive holds another, or a workbook; unpack it", place=str(path))
    return content


def is_workbook(content: bytes) -> bool:
    """Whether what `read_unpacked` returned is an .xlsx file."""
    return content.startswith(_ZIP_START)


def content_suffix(path: Path) -> str:
    """The suffix that tells the format, in lower case: `.csv` for `rows.CSV.gz`."""
    return _unpacked_path(path).suffix.lower()


def _unpacked_path(path: Path) -> Path:
    return Path(path.stem) if path.suffix.lower() in _PACKED_SUFFIXES else path


def _open_packed(raw: bytes, path: Path, limit_bytes: int) -> _Stream | None:
    if raw.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(raw))
    if raw.startswith(b"\xfd7zXZ\0"):
        return lzma.open(io.BytesIO(raw))
    if _BZIP2_START.match(raw):
        return bz2.open(io.BytesIO(raw))
    if not raw.startswith(_ZIP_START):
        return None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    _check_unpacked(sum(item.file_size for item in archive.infolist()), limit_bytes, path)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if "xl/workbook.xml" in names:
        return None
    if "mimetype" in names or "xl/workbook.bin" in names:
        raise InputError("this kind of workbook is not read; save it as .xlsx", place=str(path))
    if len(names) != 1:
        message = f"the archive holds {listed(names, most=5) or 'nothing'}; unpack it, and name one"
        raise InputError(message, place=str(path))
    return archive.open(names[0])


def _measure(stream: _Stream, packed_bytes: int, limit_bytes: int, path: Path) -> None:
    """Unpack a stream without keeping it, and raise InputError as soon as it is too large."""
    most_bytes = max(limits.PACKING_RATIO * packed_bytes, limits.SMALL_UNPACKED_BYTES)
    while stream.read(_CHUNK_BYTES):
        _check_unpacked(stream.tell(), limit_bytes, path)
        if stream.tell() > most_bytes:  # bzip2 takes seconds to reach the limit itself
            raise InputError(
                f"the file unpacks to over the limit of {limits.PACKING_RATIO:,} times its size; "
                "if it is genuine, unpack it yourself",
                place=str(path),
            )


def _check_unpacked(size_bytes: int, limit_bytes: int, path: Path) -> None:
    if size_bytes > limit_bytes:
        excess = limits.describe_excess(size_bytes, limit_bytes)
        raise InputError(f"the file unpacks to at least {excess}", place=str(path))
