"""Fits a user's text into a figure. All lengths are in points."""

import re
from collections import Counter
from functools import lru_cache
from math import inf

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from saddlemesh.orchestrator.study.factors import Factor
from saddlemesh.orchestrator.study.report.figures.roles import Setting
from saddlemesh.scenarios.errors import printable

SMALL_PT = 7  # ticks, titles and legends
LARGE_PT = 8  # the names of axes
LINE_PT = 9  # the height of a line of small text
_MOST_CHARACTERS = 70  # of a level's name
_HINTING = 1.04  # by which text in a PNG may be wider than its outline
_WORD = re.compile(r"[^ _/]*[ _/]*")  # a line may break after any of these


def width(text: str, size: float = SMALL_PT) -> float:
    """The width of the longest line."""
    return _HINTING * size * max(sum(map(_advance, line)) for line in text.split("\n"))


def wrap(text: str, room: float, size: float = SMALL_PT) -> str:
    """The text in lines of at most the width `room`. A word breaks only if it is wider."""
    lines = [""]
    for word in _WORD.findall(text):
        for piece in [word] if width(word.rstrip(), size) <= room else word:
            if lines[-1] and width((lines[-1] + piece).rstrip(), size) > room:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.strip() for line in lines)


def count_lines(text: str) -> int:
    """0 for an empty text."""
    return len(text.splitlines())


@lru_cache(maxsize=64)
def level_names(factor: Factor) -> dict[str, str]:
    """A name of bounded length for each level. Different levels get different names."""
    names = {level: _shortened(level) for level in factor.levels}
    uses = Counter(names.values())
    return {
        level: name if uses[name] == 1 else f"{name} ({number})"
        for number, (level, name) in enumerate(names.items(), start=1)
    }


def describe(factor: Factor, level: str) -> str:
    """A level with its factor, such as `loss 10%`. A variant's name stands alone."""
    name = level_names(factor)[level]
    if factor.key == "variant":
        return name
    has_units = not all(own[-1].isdigit() for own in factor.numbers)
    link = ": " if not factor.numbers else " " if has_units else " = "
    return printable(factor.name) + link + name


def title(setting: Setting, room: float) -> str:
    """The setting, with as many factors to a line as fit in every panel."""
    lines: list[list[str]] = []
    used = inf
    for factor, level in setting:
        widest = max(width(describe(factor, own) + ", ") for own in factor.levels)
        if used + widest > room + width(", "):
            lines.append([])
            used = 0
        lines[-1].append(describe(factor, level))
        used += widest
    return "\n".join(wrap(", ".join(parts), room) for parts in lines)


def _shortened(level: str) -> str:
    name = printable(level)
    if name.startswith("{") and name.endswith("}") and name != "{}":
        name = name[1:-1].removeprefix("kind: ").removeprefix("name: ")
    half = _MOST_CHARACTERS // 2
    return name if len(name) <= _MOST_CHARACTERS else f"{name[:half]}…{name[1 - half :]}"


@lru_cache(maxsize=4096)
def _advance(character: str) -> float:
    """A character's width in a font of size 1, with the space beside it."""

    def measure(text: str) -> float:
        font = FontProperties(size=100)
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 100

    return measure(f"|{character}|") - measure("||")
