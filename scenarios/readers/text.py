"""Reads a text file, whichever encoding and line ends it was saved with."""

import codecs
import logging
import re
from pathlib import Path

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import explain_missing_file

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The first bytes of zip (which .xlsx is), .xls, gzip and bzip2 files.
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"BZh9")
# Four non-ASCII characters in a row: common in Cyrillic or CJK code pages, rare in Windows-1252.
_NON_LATIN_TEXT = re.compile(rb"(?:[\x80-\xc1\xc4-\xff][@-~]?){4}")
_UTF8_ACCENTED_LETTER = re.compile(rb"\xc3[\x80-\xbf]")

_log = logging.getLogger("saddlemesh")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A file's content. Raises InputError if it is missing, unreadable or over the limit."""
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


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text, with `\\n` for every line end. Raises InputError if it is not text."""
    raw = read_bytes(path, limit_bytes)
    if raw.startswith(_ARCHIVE_SIGNATURES):
        raise InputError("this is a workbook or an archive; save it as plain text", place=str(path))
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("this is not text, or it is damaged; save it as UTF-8", place=str(path))
    # Python's csv module writes \r\r\n on Windows, unless the file is opened with newline="".
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # a byte-order mark; DOS's end of file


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
        _log.warning("%s: read as Windows-1252, so names may look wrong; save it as UTF-8", place)
    elif _UTF8_ACCENTED_LETTER.search(raw):
        raise InputError("this line is not UTF-8, as others are; save it again", place=place)
    return raw.decode("cp1252", "backslashreplace")
