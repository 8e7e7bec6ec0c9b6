"""LIBSVM's sparse rows: `label index:value index:value …`, with indices from 1."""

import re
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.table import to_number
from saddlemesh.scenarios.wording import describe_value

_ROW = re.compile(r"(?m)^[ \t]*[^\s,;#]+([ \t]+[0-9]+:[^\s:;]+)+[ \t]*(#.*)?$")
_SAMPLE_CHARS = 1_000_000


class SparseRows(NamedTuple):
    """The content of a LIBSVM file."""

    rows: Operator  # column j is index j, so column 0 is empty in a file that counts from 1
    labels: list[str]
    lines: list[int]  # of each row in the file, from 1


def is_libsvm(text: str) -> bool:
    """Whether any line near the start has the form of a LIBSVM row."""
    return bool(_ROW.search(text[:_SAMPLE_CHARS]))


def parse_libsvm(text: str, path: Path) -> SparseRows:
    """Parse a file's text, skipping blank lines and `#` comments. `path` is for error messages."""
    values = array("d")
    indices = array("q")
    row_ends = array("q", [0])
    labels = []
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        try:
            label, entries = _parse_row(words)
        except ValueError as error:
            raise InputError(f"row {number}: {error}", place=f"{path}:{number}") from None
        labels.append(label)
        lines.append(number)
        indices.extend(entries.keys())
        values.extend(entries.values())
        row_ends.append(len(values))
    shape = (len(labels), max(indices, default=0) + 1)
    rows = csr_array((np.array(values), np.array(indices), np.array(row_ends)), shape=shape)
    rows.sort_indices()
    return SparseRows(rows, labels, lines)


def _parse_row(words: list[str]) -> tuple[str, dict[int, float]]:
    label, *pairs = words
    if ":" in label:
        raise ValueError("the label is missing; put it first")
    entries = dict(map(_parse_entry, pairs))
    if len(entries) < len(pairs):
        raise ValueError("an index appears twice; keep one")
    return label, entries


def _parse_entry(word: str) -> tuple[int, float]:
    index, _, text = word.partition(":")
    value = to_number(text)
    if not index.isdecimal() or value is None:
        raise ValueError(f"{describe_value(word)} is not index:number; correct it")
    if len(index) > 12 or int(index) > limits.DIMENSION:  # `int` refuses very long text
        raise ValueError(f"index {index[:20]} is over the limit of {limits.DIMENSION:,}")
    return int(index), value
