"""Finds names that are probably two spellings of one."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

_Name = TypeVar("_Name")

SPELL_ALIKE = "spell them alike, or set spelling: exact to keep them apart"

# Accents, invisible characters, what joins a word to the next, and the `.0` of an integer.
# A sign or a point among digits counts, and so does a hyphen at the end, as in the grade A-.
_IGNORED = re.compile(
    r"[\u0300-\u036f\xad\u200b-\u200f\u2060]"
    r"|(?<=[^\W\d_])[\s_.\u2010-\u2015-]+(?=\w)"
    r"|(?<=[0-9])\.0$"
)
_QUOTES = '"“” '
_STOPS = ".,;:!?。"


def find_two_spellings(names: Iterable[_Name]) -> tuple[_Name, _Name] | None:
    """The first two names that differ only in letter case, width, accents or punctuation."""
    first_spelling: dict[str, _Name] = {}
    for name in names:
        plain = _IGNORED.sub("", unicodedata.normalize("NFKD", str(name)).casefold())
        plain = plain.lstrip(_QUOTES).rstrip(_QUOTES + _STOPS)
        first = first_spelling.setdefault(plain or str(name), name)
        if first != name:
            return first, name
    return None
