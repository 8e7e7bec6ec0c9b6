"""Reads the rows of one sheet of an .xlsx workbook, with openpyxl."""

import io
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.process_state import warnings_muted
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.tables.source import NumberedRow, RowSource, trimmed
from saddlemesh.scenarios.wording import describe_value, listed, normalize_name, suggestion

_SAMPLE_ROWS = 20
# What openpyxl raises for a damaged file. Its XML parsers raise kinds of SyntaxError.
_WORKBOOK_ERRORS = (
    OSError,
    EOFError,
    LookupError,
    SyntaxError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def split_workbook(
    content: bytes, path: Path, sheet: int | str | None, column_names: Collection[str]
) -> RowSource:
    """The rows of `sheet`, or else of the only sheet that has a table or one of `column_names`."""
    import openpyxl  # here, because it is slow to import

    with _reading(path):
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    by_title = {own.title: own for own in sheets.worksheets}
    if sheet is None:
        title = _only_table(by_title, path, column_names)
    else:
        title = _named_sheet(list(by_title), sheet, path)
    return RowSource(_rows(by_title[title], path), f"sheet {describe_value(title)}")


def _named_sheet(titles: list[str], sheet: int | str, path: Path) -> str:
    for title in titles:
        if normalize_name(title) == normalize_name(sheet):
            return title
    if isinstance(sheet, int) and 1 <= sheet <= len(titles):
        return titles[sheet - 1]
    message = f"{path} has no sheet {describe_value(sheet)}; {suggestion(sheet, titles)}"
    raise InputError(message, ("sheet",))


def _only_table(by_title: dict[str, Any], path: Path, column_names: Collection[str]) -> str:
    def rank(title: str) -> tuple[bool, ...]:
        sample = [cells for _, cells in islice(_rows(by_title[title], path), _SAMPLE_ROWS)]
        wide = [cells for cells in sample if sum(map(bool, cells)) > 1]
        has_name = any(normalize_name(cell) in column_names for cells in wide for cell in cells)
        return bool(sample), by_title[title].sheet_state == "visible", len(wide) > 1, has_name

    ranks = {title: rank(title) for title in by_title}
    best = [title for title in ranks if ranks[title] == max(ranks.values())]
    filled = [title for title in ranks if ranks[title][0]]
    if not filled:
        raise InputError("the workbook has no rows", place=str(path))
    if len(best) > 1:
        message = f"{path} has tables on several sheets; choose {listed(best, 'or')}"
        raise InputError(message, ("sheet",))
    if len(filled) > 1:
        remarks.note(path, f"of its sheets, only {best[0]} is read; `sheet` chooses another")
    return best[0]


def _rows(sheet: Any, path: Path) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # some programs state too small a size
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _reading(path):
            batch = list(islice(rows, _SAMPLE_ROWS))
        if not batch:
            return
        for line, values in batch:
            if cells := trimmed(list(map(_cell_text, _up_to_last(values)))):
                yield line, cells


def _up_to_last(values: Sequence[object]) -> Sequence[object]:
    """A cell that is only formatted can make a row thousands of empty cells long."""
    filled = (index for index, value in enumerate(values, 1) if value is not None)
    return values[: max(islice(filled, len(values) - values.count(None)), default=0)]


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = str(value)
    # A stored number is certain, so 1.234 gets a form that cannot be taken for thousands.
    return f"{text}0" if isinstance(value, float) and text[-4:-3] == "." else text


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings_muted():  # openpyxl warns of styles that it lacks
            yield
    except _WORKBOOK_ERRORS as error:
        message = f"cannot read the workbook ({error}); save it again"
        raise InputError(message, place=str(path)) from None
