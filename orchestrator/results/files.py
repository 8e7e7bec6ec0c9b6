"""CSV and JSON files of results, written whole or not at all."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

from saddlemesh.scenarios.errors import InputError

FORMAT = 1
Record = dict[str, Any]

_TEXT_COLUMNS = ("device", "sender", "receiver", "channel")
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def write_atomically(path: Path, content: str) -> None:
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(content, encoding="utf-8", newline="")
    draft.replace(path)


def write_json(path: Path, data: Mapping[str, Any], indent: int | None = 2) -> None:
    text = json.dumps(finite({"format": FORMAT, **data}), indent=indent, ensure_ascii=False)
    write_atomically(path, text + "\n")


def read_json(path: Path) -> Record:
    try:
        data = json.loads(path.read_bytes())
        version = data["format"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"it is missing or damaged ({error})", place=str(path)) from None
    if version != FORMAT:
        fault = f"it has format {version}, and this saddlemesh reads {FORMAT}; upgrade it"
        raise InputError(fault, place=str(path))
    return dict(data)


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue())


def write_records(path: Path, records: Sequence[Record]) -> None:
    columns = list(dict.fromkeys(key for record in records for key in record))
    write_csv(path, columns, ([record.get(key) for key in columns] for record in records))


def read_records(path: Path) -> list[Record]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [{k: _value(k, cell) for k, cell in row.items()} for row in csv.DictReader(file)]
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"it is missing or damaged ({error})", place=str(path)) from None


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA) else value
    return "" if value != value else value


def _value(column: str, cell: str) -> object:
    if column in _TEXT_COLUMNS:
        return cell.removeprefix("'")
    return int(cell) if cell.isdecimal() else float(cell or "nan")
