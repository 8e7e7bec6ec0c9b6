"""Reads a text file, whichever compression, encoding and line ends it was saved with."""

import codecs
import logging
import re
from pathlib import Path

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.content import read_unpacked
from saddlemesh.scenarios.wording import printable

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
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
# Four non-ASCII characters in a row: common in Cyrillic or CJK code pages, rare in Windows-1252.
_NON_LATIN_TEXT = re.compile(rb"(?:[\x80-\xc1\xc4-\xff][@-~]?){4}")
_UTF8_ACCENTED_LETTER = re.compile(rb"\xc3[\x80-\xbf]")

_log = logging.getLogger("saddlemesh")


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text, with `\\n` for every line end. Raises InputError if it is not text."""
    return decode_text(read_unpacked(path, limit_bytes), path)


def decode_text(raw: bytes, path: Path) -> str:
    """As `read_text`, for content that has been read from `path` already."""
    for start, explanation in _BINARY_FORMATS.items():
        if re.match(start, raw):
            raise InputError(f"this is {explanation}", place=str(path))
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("this is not text, or it is damaged; save it as UTF-8", place=str(path))
    # Python's csv module writes \r\r\n on Windows, unless the file is opened with newline="".
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "")  # files that were joined have a byte-order mark each
    return text.removesuffix("\x1a")  # DOS's end of file


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:  # UTF-16 without a mark
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    place = f"{path}:{line}"
    if _NON_LATIN_TEXT.search(raw):
        message = "%s: read as Windows-1252, so names may look wrong; save it as UTF-8"
        _log.warning(message, printable(place))
    elif _UTF8_ACCENTED_LETTER.search(raw):
        raise InputError("this line is not UTF-8, as others are; save it again", place=place)
    return raw.decode("cp1252", "backslashreplace")
