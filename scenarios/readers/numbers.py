"""Numbers as people write them: with either decimal mark, in groups of thousands, or missing."""

import re
from collections.abc import Iterable
from math import isfinite
from typing import Literal, NamedTuple

DecimalMark = Literal[".", ","]

# What R, pandas, NumPy, spreadsheets, databases and public data sets write for a missing value.
MISSING_TEXT = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "?")
# Among numbers these are missing too. Among text, "None" and "-" may be categories.
MISSING_NUMBER = (*MISSING_TEXT, "None", "none", "na", "NAN", "-nan", "-", "--", "–", "—", ".")
# What a spreadsheet shows for a formula that fails.
CELL_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")
TRUTH_VALUES = {"true": 1.0, "false": 0.0}  # by the cell in lower case
DATE_OR_TIME = re.compile(
    r"(?i)\d{4}[-/.]\d\d?([-/.]\d\d?)?([ T].*)?|\d\d?[-/. ](\d\d?|[a-z]{3})[-/. ]\d{2,4}( .*)?"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?"
)

_GROUP_SPACES = " \xa0\u2009\u202f'’"
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}(?P<group>[{other}{_GROUP_SPACES}])[0-9]{{3}}"
        rf"(?:(?P=group)[0-9]{{3}})*(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_EITHER_MARK = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECORATED = re.compile(r"[-+−(]*[$€£¥]?\s*[-+−]?[.,]?[0-9][0-9.,'\s]*[%$€£¥]?\)?")


def to_number(cell: str, mark: DecimalMark | None = None) -> float | None:
    """The finite number in a cell, or None. Without `mark`, a comma must be clearly decimal."""
    text = cell.replace("−", "-")
    if mark is None:
        mark = "," if "," in text and mark_shown_by(text) == "," else "."
        if "," in text and is_ambiguous(text):
            return None
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped["group"], "")
    if "_" in text or (mark == "," and "." in text):  # `float` would read 1_000 as a number
        return None
    try:
        value = float(text.replace(mark, "."))
    except ValueError:
        return None
    return value if isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number under either decimal mark."""
    return to_number(cell, ".") is not None or ("," in cell and to_number(cell, ",") is not None)


def is_whole(cell: str) -> bool:
    """Whether a cell holds an integer in plain digits."""
    return bool(re.fullmatch(r"-?[0-9]{1,18}", cell))


def is_measured(cell: str) -> bool:
    """Whether a cell holds a number other than a plain integer, and so is hardly a name."""
    return is_number(cell) and not is_whole(cell)


def resembles_number(cell: str) -> bool:
    """Whether a cell is a number or nearly one, such as `$5`, `12%` or `inf`."""
    is_infinite = cell.lstrip("+-").lower() in ("inf", "infinity")
    return is_infinite or is_number(cell) or bool(_DECORATED.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether the mark in a cell may be decimal or group thousands, as in `1,200` and `1.200`."""
    return bool(_EITHER_MARK.fullmatch(cell))


def mark_shown_by(cell: str) -> DecimalMark | None:
    """The decimal mark that a cell needs to be a number, or None if either or neither will do."""
    with_point = to_number(cell, ".") is not None
    with_comma = "," in cell and to_number(cell, ",") is not None
    if with_point and not is_ambiguous(cell) and ("." in cell or "," in cell):
        return "."
    return "," if with_comma and not with_point else None


class MarkEvidence(NamedTuple):
    """For each mark, the index of the first cell that shows it to be decimal, or may do so."""

    certain: dict[str, int]
    ambiguous: dict[str, int]


def gather_marks(cells: Iterable[str]) -> MarkEvidence:
    """What the cells of one file say about its decimal mark."""
    evidence = MarkEvidence({}, {})
    for index, cell in enumerate(cells):
        if "," not in cell and ("." not in cell or "." in evidence.certain):
            continue
        if is_ambiguous(cell):
            evidence.ambiguous.setdefault(cell[-4], index)
        elif mark := mark_shown_by(cell):
            evidence.certain.setdefault(mark, index)
    return evidence
