"""Reads and writes the CSV and JSON files of results, and says which could not be written."""

import csv
import errno
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.agents.storage.store import write_file
from saddlemesh.scenarios.errors import UNPRINTABLE, InputError, listed
from saddlemesh.scenarios.problems.instance import Answer

_FORMAT = 2  # of the result files. In 1, the errors depended on the problem's units
VERSIONS = {"format": _FORMAT, "saddlemesh": RELEASE}  # each JSON file begins with these
Record = dict[str, Any]  # a JSON object, or a CSV row by column

_VALUES_FILE = "values.json"  # with any tables, the solution in the user's own terms
_TEXT_COLUMNS = ("device", "sender", "receiver", "channel", "status")
_FORMULA_PREFIXES = ("=", "+", "-", "@", "'")
# An unprintable character in a CSV file, or a backslash that would otherwise begin one.
_ESCAPE = re.compile(r"\\(x(?:[0189][0-9a-f]|7f|5c)|u(?:202[89a-e]|206[6-9]|d[89a-f][0-9a-f]{2}))")
_FIXES = {
    errno.ENOSPC: "free some space there",
    errno.EDQUOT: "free some space there",
    errno.EFBIG: "raise the limit on a file's size",
}
_OTHER_FOLDER = "choose another folder"


class UnwritableError(InputError):
    """A file cannot be written, and no result is lost by stopping at once."""

    @classmethod
    def of(cls, error: OSError, other_fix: str = _OTHER_FOLDER) -> "UnwritableError":
        """The error that names the file of `error`."""
        file = error.filename or "a file"
        return cls(f"cannot write {file} {_cause_and_fix(error)}, or {other_fix}")


@contextmanager
def refused_if_unwritable(other_fix: str = _OTHER_FOLDER) -> Iterator[None]:
    """Turn an OSError from the block's writes into an UnwritableError."""
    try:
        yield
    except OSError as error:
        raise UnwritableError.of(error, other_fix) from None


class WriteFailures:
    """The files that could not be written, so that one failure costs no other file."""

    def __init__(self) -> None:
        self.causes: dict[Path, str] = {}

    @contextmanager
    def of(self, path: Path) -> Iterator[None]:
        """If the block raises, record that `path` is missing, and go on."""
        try:
            yield
        except Exception as error:
            self.causes[path] = _cause_and_fix(error)

    def describe(self) -> str:
        """The files by cause, each cause with its fix."""
        by_cause: dict[str, list[Path]] = {}
        for path, cause in self.causes.items():
            by_cause.setdefault(cause, []).append(path)
        parts = [f"cannot write {listed(own, most=6)} {cause}" for cause, own in by_cause.items()]
        return "; ".join(parts)


def _cause_and_fix(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return f"({error.strerror}); {_FIXES.get(error.errno, 'make that folder writable')}"
    return f"({failure_message(error)})"


def write_json(path: Path, data: Mapping[str, Any], indent: int | None = 2) -> None:
    """Write `data` as a JSON object, after the `VERSIONS`."""
    versioned = without_non_finite({**VERSIONS, **data})
    text = json.dumps(versioned, indent=indent, ensure_ascii=False)
    # Within strings, `dumps` has escaped every line break, but not all that is unprintable.
    text = UNPRINTABLE.sub(lambda own: "\n" if own[0] == "\n" else json.dumps(own[0])[1:-1], text)
    write_file(path, f"{text}\n".encode())


def read_json(path: Path) -> Record:
    """Read a file of `write_json`. Raises InputError if it is damaged or of another format."""
    try:
        data = json.loads(path.read_bytes())
        version = data["format"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"it is missing or damaged ({error})", place=str(path)) from None
    if version not in (1, _FORMAT):
        message = f"it has format {version}, and this saddlemesh reads {_FORMAT}; upgrade it"
        raise InputError(message, place=str(path))
    return dict(data)


def without_non_finite(value: Any) -> Any:
    """A copy of nested dicts and lists with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: without_non_finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_non_finite(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a header and the rows. NaN becomes an empty cell."""
    write_file(path, _as_csv(columns, rows))


def _as_csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_escape_cell, columns))
    writer.writerows(map(_escape_cell, row) for row in rows)
    return text.getvalue().encode()


def write_records(path: Path, records: Sequence[Record]) -> None:
    """Write a CSV file with a column for every key that any record has."""
    write_file(path, records_as_csv(records))


def records_as_csv(records: Sequence[Record]) -> bytes:
    """The content of the file of `write_records`."""
    columns = list(dict.fromkeys(key for record in records for key in record))
    return _as_csv(columns, ([record.get(key) for key in columns] for record in records))


def read_records(path: Path) -> list[Record]:
    """Read one of a run's CSV files. Raises InputError if it is missing or damaged."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            return [{key: _parse_cell(key, cell) for key, cell in row.items()} for row in rows]
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"it is missing or damaged ({error})", place=str(path)) from None


def _escape_cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str):
        text = value if value.isprintable() and "\\" not in value else _escape_text(value)
        return f"'{text}" if text.startswith(_FORMULA_PREFIXES) else text
    is_nan = value != value
    return "" if is_nan else value


def _escape_text(text: str) -> str:
    """Unlike `printable`, it can be undone, so different names stay different."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"

    return UNPRINTABLE.sub(escape, _ESCAPE.sub(r"\\x5c\1", text))


def _parse_cell(column: str, cell: str) -> object:
    if column in _TEXT_COLUMNS:
        return _ESCAPE.sub(lambda match: chr(int(match[1][1:], 16)), cell.removeprefix("'"))
    return int(cell) if cell.isdecimal() else float(cell or "nan")


def answer_files(answer: Answer) -> list[str]:
    """The names of an answer's files. A problem that has no named values has none."""
    return [_VALUES_FILE, *(f"{name}.csv" for name in answer.tables)] if answer.values else []


def write_answer_file(path: Path, answer: Answer) -> None:
    """Write the one of `answer_files` that `path` names."""
    if path.name != _VALUES_FILE:
        write_records(path, answer.tables[path.stem])
        return
    content = {
        "values": {name: value.tolist() for name, value in answer.values.items()},
        "prices": [price.tolist() for price in answer.prices],
        "tables": list(answer.tables),
    }
    write_json(path, content, indent=None)


def read_answer(folder: Path) -> Answer:
    """What `write_answer_file` wrote. Raises InputError if a file is damaged."""
    path = folder / _VALUES_FILE
    if not path.exists():
        return Answer({}, [], {})
    content = read_json(path)
    try:
        values = {name: np.array(value, float) for name, value in content["values"].items()}
        prices = [np.array(price, float) for price in content["prices"]]
        table_files = {name: folder / f"{Path(name).name}.csv" for name in content["tables"]}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"it is damaged ({error!r})", place=str(path)) from None
    return Answer(values, prices, {name: read_records(own) for name, own in table_files.items()})
