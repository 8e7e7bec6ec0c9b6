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
from saddlemesh.scenarios.wording import shown

_ROW = re.compile(r"(?m)^[ \t]*[^\s,;#]+([ \t]+[0-9]+:[^\s:;]+)+[ \t]*(#.*)?$")


class SparseRows(NamedTuple):
    rows: Operator  # column j is index j, so column 0 is empty in a file that counts from 1
    labels: list[str]
    lines: list[int]


def looks_sparse(text: str) -> bool:
    return bool(_ROW.search(text[:1_000_000]))


def parse_libsvm(text: str, path: Path) -> SparseRows:
    values = array("d")
    indices = array("q")
    ends = array("q", [0])
    labels = []
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            if ":" in words[0]:
                raise ValueError("the label is missing; put it first")
            row = dict(map(_entry, words[1:]))
            if len(row) < len(words) - 1:
                raise ValueError("an index appears twice; keep one")
        except ValueError as error:
            raise InputError(f"row {number}: {error}", place=f"{path}:{number}") from None
        labels.append(words[0])
        lines.append(number)
        indices.extend(row)
        values.extend(row.values())
        ends.append(len(values))
    shape = len(labels), max(indices, default=0) + 1
    rows = csr_array((np.array(values), np.array(indices), np.array(ends)), shape=shape)
    rows.sort_indices()
    return SparseRows(rows, labels, lines)


def _entry(word: str) -> tuple[int, float]:
    index, _, text = word.partition(":")
    if not index.isdecimal() or (value := to_number(text)) is None:
        raise ValueError(f"{shown(word)} is not index:number; correct it")
    if len(index) > 12 or int(index) > limits.DIMENSION:
        raise ValueError(f"index {index[:20]} is over the limit of {limits.DIMENSION:,}")
    return int(index), value
