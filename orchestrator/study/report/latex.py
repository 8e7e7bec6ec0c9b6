"""Writes a table as LaTeX that pdflatex compiles with no package but booktabs."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from math import ceil
from textwrap import wrap

from saddlemesh.orchestrator.study.report.cells import Column
from saddlemesh.scenarios.errors import printable

_MOST_LINES = 56  # of one tabular, which cannot break across pages
_MOST_WIDTH = 126  # in characters. That is about 7 inches, or both columns of a paper
_LABEL_CHARACTERS = 22  # a longer label takes several lines
_DETAIL_WIDTH = 0.85  # of a character in the smaller line
_HEADING_CHARACTERS = 9
# Each character, followed by its command.
_IN_FORMULA = (
    r"\backslash ~sim ×times ·cdot ±pm ≤leq ≥geq ≠neq ≈approx ∞infty →rightarrow ←leftarrow ∈in "
    r"↔leftrightarrow ∇nabla ∂partial √surd ‖| ℓell µmu …ldots ∑Sigma ÷div ϵepsilon ϕphi ςvarsigma"
)
_LETTERS = "ßss øo ØO æae ÆAE œoe ŒOE łl ŁL ıi"
# Mostly as formulas, since the symbols of text need fonts that a small TeX has only as bitmaps.
_SYMBOLS = {
    **{character: rf"\{character}" for character in "%&#_"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: rf"$\{character}$" for character in "${}"},
    **{character: f"{{{character}}}" for character in "[*`"},  # `\\` would take [ and * as its own
    **{character: f"$^{digit}$" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{pair[0]: f"$\\{pair[1:]}$" for pair in _IN_FORMULA.split()},
    **{pair[0]: f"{{\\{pair[1:]}}}" for pair in _LETTERS.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # TeX has no commands for these
    "^": r"\^{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "⁻": "$^-$",
    "°": r"$^\circ$",
    "‘": "{`}",
    "’": "'",
    "“": "``",
    "”": "''",
    "\u00a0": "~",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_LETTER = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_EXPONENT = re.compile(r"(?<=[\d\]])e([+-]\d+)")


def latex_table(columns: Sequence[Column], comment: str) -> str:
    """Tabulars to `\\input`, after `comment`. A table that is larger than a page is split."""
    lines = [f"% {line}" for line in wrap(escape(comment), 96)]
    lines.append(r"% It needs \usepackage{booktabs}. With graphicx, it shrinks to fit the line.")
    tabulars = []
    for part in _narrow_parts(columns):
        rows = [list(_lines(part, row)) for row in range(len(part[0].cells))]
        size = ceil(len(rows) / ceil(sum(map(len, rows)) / _MOST_LINES))
        for first in range(0, len(rows), size):
            body = [line for row in rows[first : first + size] for line in row]
            tabulars.append("\n".join(_tabular(part, body)))
    if len(tabulars) > 1:
        lines.append(f"% It has {len(tabulars)} parts. Give each a float, or input it outside any.")
    return "\n".join(lines) + "\n" + "\n\n".join(tabulars) + "\n"


def _tabular(columns: Sequence[Column], body: list[str]) -> list[str]:
    alignment = "".join("l" if column.is_text else "r" for column in columns)
    return [
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}\setbox0=\hbox{%",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        " & ".join(map(_heading, columns)) + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}%",
        r"\ifdefined\resizebox\ifdim\wd0>\linewidth",
        r"\setbox0=\hbox{\resizebox{\linewidth}{!}{\box0}}\fi\fi",
        r"\noindent\box0\par\smallskip\endgroup",
    ]


def _narrow_parts(columns: Sequence[Column]) -> list[list[Column]]:
    """Groups of columns that each fit a page's width. Each begins with the points' labels."""
    labels = [column for column in columns if column.is_label]
    parts = [list(labels)]
    for column in columns[len(labels) :]:
        if len(parts[-1]) > len(labels) and sum(map(_width, [*parts[-1], column])) > _MOST_WIDTH:
            parts.append(list(labels))
        parts[-1].append(column)
    return parts


def _width(column: Column) -> float:
    """In characters, with the space to the next column."""
    lines = _heading_lines(column)
    lines += [line for cell in column.cells for line in _wrapped(cell.text)]
    details = [_DETAIL_WIDTH * len(cell.detail) for cell in column.cells]
    return 1.5 + max([*map(len, lines), *details])


def _wrapped(text: str) -> list[str]:
    """The lines of a cell. A character's code counts with its whole length."""
    codes = {own: escape(own) for own in text if own not in _ACCENTS}
    spelled = (codes[own] if codes.get(own, "").startswith("(U+") else own for own in text)
    return wrap("".join(spelled), _LABEL_CHARACTERS)


def escape(text: str) -> str:
    """The text in ASCII. A character that TeX's own fonts lack becomes its code, as in U+4E2D."""
    pieces: list[str] = []
    for whole in printable(text):
        for character in whole if whole in _SYMBOLS else unicodedata.normalize("NFD", whole):
            if character in _ACCENTS and pieces:
                pieces[-1] = _accented(pieces[-1], _ACCENTS[character])
            else:
                pieces.append(_escape_character(character))
    return re.sub(r"(?<=-)(?=-)", "{}", "".join(pieces)) if "--" in text else "".join(pieces)


def _accented(letter: str, accent: str) -> str:
    if letter.isalpha():
        return f"\\{accent}{{{letter}}}"
    in_formula = {"^": "hat", "~": "tilde", "=": "bar", ".": "dot"}.get(accent)
    is_formula = letter.startswith("$") and in_formula
    return f"$\\{in_formula}{{{letter[1:-1]}}}$" if is_formula else letter


def _escape_character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii():
        return character
    greek = _GREEK_LETTER.fullmatch(unicodedata.name(character, ""))
    if greek and "Α" <= character <= "ω":
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
    return f"(U+{ord(character):04X})"


def _heading(column: Column) -> str:
    words = _heading_lines(column)
    if len(words) <= 1:
        return escape("".join(words))
    side = "l" if column.is_text else "r"
    stacked = r" \\ ".join(map(escape, words))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _heading_lines(column: Column) -> list[str]:
    heading = "ack." if column.key == "acknowledgement" else column.heading
    return wrap(heading, _HEADING_CHARACTERS, break_long_words=False)


def _lines(columns: Sequence[Column], row: int) -> Iterator[str]:
    """One point's row: its values, and below them their details and the rest of long labels."""
    stacks = []
    for column in columns:
        text, detail = column.cells[row]
        write = escape if column.is_text else _number
        stack = [write(line) for line in _wrapped(text)]
        stacks.append([*stack, rf"{{\scriptsize {write(detail)}}}"] if detail else stack)
    height = max(map(len, stacks))
    for line in range(height):
        cells = [stack[line] if line < len(stack) else "" for stack in stacks]
        yield " & ".join(cells) + (r" \\[2pt]" if line == height - 1 > 0 else r" \\")


def _number(text: str) -> str:
    """With true minus signs, and with `1.2e-07` as a power of ten."""

    def power(match: re.Match[str]) -> str:
        exponent = int(match[1])
        return rf"${{\cdot}}10^{{{exponent}}}$" if exponent else ""

    signed = re.sub(r"(?<!e)-", "−", text)
    return _EXPONENT.sub(power, escape(signed).replace("{[}", "["))
