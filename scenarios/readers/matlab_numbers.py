"""Reads a row of a MATLAB matrix, whose cells may hold arithmetic such as `12/sqrt(3)`.

The arithmetic is parsed, and no code is run.
"""

import operator
import re
from collections import deque

import numpy as np

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.wording import describe_value

_TOKEN = re.compile(
    r"""(?x)
    (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    | \.?(?P<operator>[*/^]) | sqrt\( | \w+ | \S"""
)
_CONSTANTS = {
    "pi": np.pi,
    "eps": 2.0**-52,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
}
_SIGNS = {"+": 1.0, "-": -1.0}
_OPERATORS = (  # from the loosest to the tightest. MATLAB applies each from left to right
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": operator.pow},
)
_POWER_LEVEL = 2

_Tokens = deque[str | np.float64]


def read_row(text: str, place: str) -> list[float]:
    """The value of each cell. Raises InputError for a cell that is no arithmetic of numbers."""
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        return [read_scalar(cell, place) for cell in _cells(text)]


@np.errstate(all="ignore")
def read_scalar(text: str, place: str) -> float:
    """The value of one cell."""
    tokens = deque(map(_token, _TOKEN.finditer(text)))
    try:
        value = _expression(tokens, 0)
    except (IndexError, ValueError, RecursionError):
        value = None
    if value is None or tokens:
        raise InputError(
            f"{describe_value(text.strip())} is not a number, nor arithmetic of numbers with "
            "+ - * / ^ and sqrt; write its value",
            place=place,
        )
    return float(value)


def _cells(row: str) -> list[str]:
    """A space ends a cell, unless it is within parentheses or beside a binary operator.

    A sign after a space begins a cell only if no space follows: `1 -2` is two cells, `1 - 2` one.
    """
    cells: list[str] = []
    for part in row.split(","):
        depth = 0
        is_open = False  # the last cell ends in an operator
        for index, word in enumerate(part.split()):
            if index and (depth or is_open or re.match(r"\.?[*/^]|[+-]$", word)):
                cells[-1] += f" {word}"
            else:
                cells.append(word)
            depth += word.count("(") - word.count(")")
            is_open = word[-1] in "+-*/^"
    return cells


def _token(match: re.Match[str]) -> str | np.float64:
    if match["number"]:
        return np.float64(match[0].lower().replace("d", "e"))
    if match[0] in _CONSTANTS:
        return np.float64(_CONSTANTS[match[0]])
    return match["operator"] or match[0]


def _expression(tokens: _Tokens, level: int) -> np.float64:
    """Take operands that are joined by the operators of this level, or of a tighter one."""
    if level >= _POWER_LEVEL and tokens[0] in _SIGNS:  # -2^2 is -4, and 2^-1 is 0.5
        return _SIGNS[str(tokens.popleft())] * _expression(tokens, level)
    if level == len(_OPERATORS):
        return _operand(tokens)
    value = _expression(tokens, level + 1)
    while tokens and tokens[0] in _OPERATORS[level]:
        value = _OPERATORS[level][str(tokens.popleft())](value, _expression(tokens, level + 1))
    return value


def _operand(tokens: _Tokens) -> np.float64:
    token = tokens.popleft()
    if not isinstance(token, str):
        return token
    if token in ("(", "sqrt("):
        value = _expression(tokens, 0)
        if tokens.popleft() == ")":
            return value if token == "(" else np.float64(np.sqrt(value))
    raise ValueError(token)
