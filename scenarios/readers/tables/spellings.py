"""Finds names that are probably two spellings of one."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

_Name = TypeVar("_Name")

SPELL_ALIKE = "spell them alike, or set spelling: exact to keep them apart"

# Accents, invisible characters, punctuation at either end, what joins two words, and `.0`.
# A sign or a point among digits counts, and so does a hyphen at the end, as in the grade A-.
_IGNORED = re.compile(
    r"""[\u0300-\u036f\xad\u200b-\u200f\u2060] | ^["“”\s]+ | [.,;:!?。"“”\s]+$
    | (?<=[^\W\d_]) [\s_.\u2010-\u2015-]+ (?=\w) | (?<=[0-9]) \.0$""",
    re.VERBOSE,
)


def find_two_spellings(names: Iterable[_Name]) -> tuple[_Name, _Name] | None:
    """The first two names that differ only in letter case, width, accents or punctuation."""
    first_spelling: dict[str, _Name] = {}
    for name in names:
        plain = _IGNORED.sub("", unicodedata.normalize("NFKD", str(name)).casefold())
        first = first_spelling.setdefault(plain or str(name), name)
        if first != name:
            return first, name
    return None
