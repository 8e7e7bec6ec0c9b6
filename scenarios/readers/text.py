"""Reads a text file, whichever compression and line ends it was saved with."""

import codecs
import re
from pathlib import Path

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.content import read_unpacked
from saddlemesh.scenarios.repetition import repeats_0_1

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What a file is and what to do about it, by the pattern of its first bytes.
_BINARY_FORMATS = {
    rb"PK\x03\x04": "a workbook; save it as plain text",
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it",
    rb"PAR1\x15|ARROW1\0|\x89HDF": "a Parquet, Arrow or HDF5 file; save it as CSV",
    rb"\x93NUMPY": "NumPy's binary format, which only an array may have; name it .npy, unpacked",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as text",
}
_SET_ENCODING = "set encoding; for Excel's CSV in Western Europe and the Americas, encoding: cp1252"


def read_text(path: Path, limit_bytes: int, encoding: str | None = None) -> str:
    """A file's text, with `\\n` for every line end. Raises InputError if it is not text.

    A byte-order mark overrules `encoding`. None is UTF-8, for a file that has no such key.
    """
    return decode_text(read_unpacked(path, limit_bytes), path, encoding)


def decode_text(raw: bytes, path: Path, encoding: str | None) -> str:
    """As `read_text`, for content that has been read from `path` already."""
    for start, explanation in _BINARY_FORMATS.items():
        if re.match(start, raw):
            raise InputError(f"this is {explanation}", place=str(path))
    marked = next((own for mark, own in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    codec = marked or encoding or "utf-8"
    fix = "save it as UTF-8" + (f", or {_SET_ENCODING}" if encoding and not marked else "")
    try:
        text = _decode_as_0_1(raw, codec) if repeats_0_1() and not marked else raw.decode(codec)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        message = f"this line is not {codec.upper()} text; {fix}"
        raise InputError(message, place=f"{path}:{line}") from None
    if "\0" in text:
        raise InputError(f"this is not text, or it is damaged; {fix}", place=str(path))
    # Python's csv module writes \r\r\n on Windows, unless the file is opened with newline="".
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "")  # files that were joined have a byte-order mark each
    return text.removesuffix("\x1a")  # DOS's end of file


def _decode_as_0_1(raw: bytes, codec: str) -> str:
    """Release 0.1.0 guessed the encoding of a file without a byte-order mark."""
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode(codec)
    except UnicodeDecodeError:
        return raw.decode("cp1252", "backslashreplace")
