"""A file's text, in whichever encoding and line ends it was saved."""

import codecs
import logging
import re
from pathlib import Path

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import missing_file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"BZh9")
_OTHER_SCRIPT = re.compile(rb"(?:[\x80-\xc1\xc4-\xff][@-~]?){4}")  # no Western word looks like this
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")

_log = logging.getLogger("saddlemesh")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(missing_file(path))
        if (size := path.stat().st_size) > limit_bytes:
            raise InputError(f"the file has {limits.over(size, limit_bytes)}", place=str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror})", place=str(path)) from None


def read_text(path: Path, limit_bytes: int) -> str:
    """With `\\n` for every line end."""
    raw = read_bytes(path, limit_bytes)
    if raw.startswith(_PACKED):
        raise InputError("this is a workbook or an archive; save it as plain text", place=str(path))
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("this is not text, or it is damaged; save it as UTF-8", place=str(path))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        place = f"{path}:{raw.count(10, 0, error.start) + 1}"
    if _OTHER_SCRIPT.search(raw):
        _log.warning("%s: read as Windows-1252, so names may look wrong; save it as UTF-8", place)
    elif _UTF8_LETTER.search(raw):
        raise InputError("this line is not UTF-8, as others are; save it again", place=place)
    return raw.decode("cp1252", "backslashreplace")
