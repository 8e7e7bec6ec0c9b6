"""Reads the tables of a MATPOWER case file.

Such a file is a MATLAB program, and some compute with their tables after listing them, for example
to convert ohms to per unit. Those are refused, since the listed numbers are then not the case.
The package matpowercaseframes is not used, because it reads them without that code, and so gives
case33bw a thousand times its load.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.wording import describe_value

_TEXT_OR_COMMENT = re.compile(
    r"""(?ms)'[^'\n]*'|"[^"\n]*"|^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|[%#][^\n]*"""
)
_STATEMENT = re.compile(
    r"""(?x)[\s;,]*(?:
        function\s+\[?\s*(?P<output>\w+)\s*\]?\s*=\s*(?P<function>[\w.-]+)[^\n]*
        | (?P<end>end|endfunction|return)\b
        | (?P<struct>\w+)\.(?P<field>[\w.]+)\s*=\s*
          (?:\[(?P<table>[^\[\]]*)\] | \{[^{}]*\} | (?P<scalar>[^\s;,\[{]+))[ \t]*(?=[;,\n]|\Z)
    )"""
)
_TABLES = ("bus", "gen", "branch", "gencost")
_DESCRIPTIVE = ("areas", "version")  # fields that say nothing about the problem


class CaseTable(NamedTuple):
    """A matrix of a case. Rows that are shorter than the longest end in NaN."""

    values: Matrix
    places: list[str]  # `file:line` of each row


class Case(NamedTuple):
    """A case file's content."""

    name: str  # of its function
    base_mva: float
    tables: dict[str, CaseTable]  # those of bus, gen, branch and gencost that it has
    other_fields: dict[str, str]  # the `file:line` of each other field that holds numbers


def read_case(path: Path) -> Case:
    """Raises InputError, with the line, for anything but numbers assigned to the case's fields."""
    if path.suffix.lower() == ".mat":
        raise InputError(
            "this is MATLAB's binary format; savecase('name.m', mpc) writes it as text",
            place=str(path),
        )
    text = _TEXT_OR_COMMENT.sub(_blank, read_text(path, limits.TEXT_BYTES))
    name = ""
    base_mva = np.nan
    tables = {}
    other_fields: dict[str, str] = {}
    struct = "mpc"
    position = 0
    while (statement := _STATEMENT.match(text, position)) and not statement["end"]:
        field = statement["field"]
        table = statement["table"]
        if field and (statement["struct"] != struct or (field in _TABLES and table is None)):
            break
        position = statement.end()
        if statement["function"]:
            name = statement["function"]
            struct = statement["output"]
        elif field == "baseMVA":
            (base_mva,) = _numbers([statement["scalar"] or ""], _place(path, text, position))
        elif field in _TABLES:
            tables[field] = _table(table, path, 1 + text.count("\n", 0, statement.start("table")))
        elif field not in _DESCRIPTIVE and (table or statement["scalar"] or "").strip(" \t\n'"):
            place = _place(path, text, statement.start("field"))
            other_fields.setdefault(field.partition(".")[0], place)
    has_ended = statement is not None and statement["end"]
    if not has_ended and (rest := text[position:].lstrip(" \t\n;,")):
        raise InputError(
            f"cannot read {describe_value(rest.splitlines()[0].strip())}; only plain numbers "
            "assigned as in mpc.bus = [...]; are read, which MATPOWER's savecase writes",
            place=_place(path, text, len(text) - len(rest)),
        )
    if not 0 < base_mva < np.inf:
        raise InputError("it has no positive mpc.baseMVA; add one, such as 100", place=str(path))
    return Case(name, base_mva, tables, other_fields)


def _blank(match: re.Match[str]) -> str:
    """What stands for a text or a comment. It keeps the line numbers."""
    return "''" if match[0][0] in "'\"" else "\n" * match[0].count("\n")


def _place(path: Path, text: str, position: int) -> str:
    line = 1 + text.count("\n", 0, position)
    return f"{path}:{line}"


def _table(text: str, path: Path, first_line: int) -> CaseTable:
    rows = []
    places = []
    pending = ""
    for number, line in enumerate(text.split("\n"), first_line):
        line, continues, _ = line.partition("...")
        pending += f" {line}"
        if continues:
            continue
        for row in pending.split(";"):
            if words := row.replace(",", " ").split():
                places.append(f"{path}:{number}")
                rows.append(_numbers(words, places[-1]))
        pending = ""
    width = max(map(len, rows), default=0)
    limits.check_dense(len(rows) * width, f"a table of {path.name}")
    values = np.full((len(rows), width), np.nan)
    for row_values, numbers in zip(values, rows, strict=True):
        row_values[: len(numbers)] = numbers
    return CaseTable(values, places)


def _numbers(words: list[str], place: str) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError as error:
        word = str(error).partition(": ")[2]
        raise InputError(f"{word} is not a plain number; write its value", place=place) from None
