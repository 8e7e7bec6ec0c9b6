"""Rewrites the text of an edge list as a plain table, line for line."""

import ast
import re
from pathlib import Path
from typing import Any

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.graphs.listing import Attributes
from saddlemesh.scenarios.readers.numbers import CELL_ERRORS
from saddlemesh.scenarios.readers.tables.delimited import detect_separator
from saddlemesh.scenarios.repetition import repeats_0_1
from saddlemesh.scenarios.wording import describe_value

_ARROW = re.compile(r"(<->|<-->|-->|->|<-|--|→|←|↔)")
_TRAILING_COMMENT = re.compile(r'[ \t]#([ \t](?![0-9]+([,;|\t]|$))[^"]*)?$')  # not `Node # 1`
_HASH_TARGET = re.compile(r"(?m)^#?\w[^\s,;]*[,;\t ]#\w")  # a link to a device such as #2
_DICT_START = re.compile(r"""[\s,;|]\{(?=\s*['"}0-9])""")
# A name such as (0, 1), which networkx gives the nodes of a grid.
_TUPLE = re.compile(r'(?:^|(?<=[\s,;|]))(\((?:[^()"]|\([^()"]*\))*\))(?=$|[\s,;|])')
_NUMPY_SCALAR = re.compile(r"(np|numpy)\.(float|u?int|str_)[0-9]*")
_SAMPLE_LINES = 60
_BLOCK_CHARS = 4_000
_SPARE_LINES = 100  # for a header and titles


def plain_table(text: str, path: Path) -> tuple[str, dict[int, Attributes]]:
    """The text as `split_text` needs it, and by line the dicts that networkx ends lines with."""
    if text.count("\n") > limits.LINKS:
        _check_size(text, path)
    lines = text.split("\n")
    if text.startswith("%%MatrixMarket"):
        _drop_size_line(lines, path)
    if "#" in text or "%" in text:
        lines = _with_plain_comments(lines, has_hash_names=bool(_HASH_TARGET.search(text)))
    dicts = split_off_dicts(lines, path) if "{" in text else {}
    sample = [line for line in lines[:_SAMPLE_LINES] if line.strip() and not line.startswith("# ")]
    if sample and all(re.fullmatch(r"[^;]*[\s,][^;]*;\s*", line) for line in sample):
        lines = [line.rstrip().removesuffix(";") for line in lines]
    if sample and all(map(_ARROW.search, sample)) and not _has_separator(sample):
        lines = list(map(_with_spaced_arrow, lines))
    # Links as Python prints them.
    if sample and all(_TUPLE.fullmatch(line.strip().rstrip(",")) for line in sample):
        lines = [_TUPLE.sub(lambda link: link[0][1:-1].replace("'", '"'), own) for own in lines]
    if "(" in text:
        lines = [line if '"' in line else _TUPLE.sub(_quote_tuple, line) for line in lines]
    return "\n".join(lines) + "\n", dicts


def _check_size(text: str, path: Path) -> None:
    """Count the devices and links of a long file, which is much faster than reading it."""
    separator = detect_separator(text[:_BLOCK_CHARS].split("\n"))
    devices: set[str] = set()
    links: set[int] = set()
    for block in re.finditer(rf"(?s).{{1,{_BLOCK_CHARS}}}[^\n]*", text):
        lines = (line for line in block[0].split("\n") if line[:1] not in "#%")
        rows = [line.split(None if separator == " " else separator, 3) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        second = 2 if rows and len(rows[0]) > 2 and _ARROW.fullmatch(rows[0][1]) else 1
        devices.update(row[0] for row in rows)
        # The sum is the same for both directions.
        links.update(hash(row[0]) + hash(row[second]) for row in rows if len(row) > second)
        for noun, found, limit in (
            ("links", links, limits.LINKS),
            ("devices", devices, limits.DEVICES["sim"]),
        ):
            if len(found) > limit + _SPARE_LINES:
                count = text.count("\n")
                message = f"its {count:,} lines have more {noun} than the limit of {limit:,}"
                raise InputError(f"{message}; use fewer", place=str(path))


def _drop_size_line(lines: list[str], path: Path) -> None:
    """Matrix Market lists a sparse matrix's entries below a line with its size."""
    if "coordinate" not in lines[0]:
        raise InputError("this Matrix Market file is dense; save it as sparse", place=str(path))
    for index, line in enumerate(lines):
        if line.strip() and not line.startswith("%"):
            lines[index] = ""
            return


def _with_plain_comments(lines: list[str], has_hash_names: bool) -> list[str]:
    """Begin each comment with `# `, and remove those that end a line."""
    signs = "%" if has_hash_names else ("%", "#")
    cells = () if repeats_0_1() else CELL_ERRORS
    return [
        f"# {line.lstrip('%# ')}"
        if line.startswith(signs) and not line.startswith(cells)
        else _TRAILING_COMMENT.sub("", line)
        for line in lines
    ]


def _has_separator(lines: list[str]) -> bool:
    """If so, an arrow is within a cell, such as a link's own name."""
    return all(re.search(r"[,;|\t].", _ARROW.sub("", line).rstrip("; ")) for line in lines)


def _with_spaced_arrow(line: str) -> str:
    """`a->b;` becomes `a -> b`."""
    return _ARROW.sub(r" \1 ", line).strip().removesuffix(";")


def _quote_tuple(match: re.Match[str]) -> str:
    return f'"{match[0]}"' if "," in match[0] else match[0]


def split_off_dicts(lines: list[str], path: Path) -> dict[int, Attributes]:
    """Remove the dicts that end the lines, and return them by line."""
    dicts = {}
    for index, line in enumerate(lines):
        start = _DICT_START.search(line)
        if not start or not line.rstrip().endswith("}") or line.startswith("# "):
            continue
        written = line[start.start() + 1 :].strip()
        try:
            dicts[index + 1] = {} if written == "{}" else _parse_dict(written)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            message = f"{describe_value(written)} is not a dict of plain values; correct it"
            raise InputError(message, place=f"{path}:{index + 1}") from None
        lines[index] = line[: start.start()]
    return dicts


def _parse_dict(text: str) -> Attributes:
    tree = ast.parse(text, mode="eval").body
    if not isinstance(tree, ast.Dict) or None in tree.keys:
        raise ValueError(text)
    pairs = zip(tree.keys, tree.values, strict=True)
    return {str(_plain_value(key)): _plain_value(value) for key, value in pairs if key}


def _plain_value(node: ast.expr) -> Any:
    """A literal, also inside a NumPy scalar such as np.float64(3.0). Any other stays text."""
    if isinstance(node, ast.Call) and _NUMPY_SCALAR.fullmatch(ast.unparse(node.func)):
        (node,) = node.args
    try:
        return ast.literal_eval(node)
    except ValueError:
        return ast.unparse(node)
