"""YAML 1.2 as plain data, with the line of every key and with limits on what it may expand to."""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, Key

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": float("nan")}
_WORDS |= {f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")}
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,29})")
_REAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+\.[0-9]*|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null")}


def parse_yaml(text: str, file: str) -> tuple[Any, dict[Key, int]]:
    """The data, and the line at which each key's path is written."""
    text = text.replace("\xa0", " ")  # what a copy from a web page brings along
    try:
        return _Builder(text, file).document()
    except InputError:
        if "\t" not in text or (re.search(r"(?m)^ ", text) and re.search(r"(?m)^ *\t+\S", text)):
            raise
    # YAML forbids tabs, but their meaning is plain unless spaces indent other lines.
    return _Builder(text.replace("\t", "  "), file).document()


class _Builder:
    def __init__(self, text: str, file: str) -> None:
        self._text = text
        self._file = file
        self._values = 0
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self._lines: dict[Key, int] = {}
        self._deepest = 0

    def document(self) -> tuple[Any, dict[Key, int]]:
        data = None
        try:
            for event in self._events:
                if isinstance(event, events.NodeEvent):
                    found = self._node(event, ())
                    if found is not None and data is not None:
                        self._refuse(event, "a second document starts here; remove the `---`")
                    data = data if found is None else found
        except MarkedYAMLError as error:
            self._malformed(error)
        except ReaderError as error:
            place = f"{self._file}:{self._text.count(chr(10), 0, error.position) + 1}"
            raise InputError("remove the control character in this line", place=place) from None
        except AssertionError:  # how the parser refuses an unknown %YAML directive
            raise InputError("remove the %YAML line", place=f"{self._file}:1") from None
        return data, self._lines

    def _node(self, event: Any, key: Key) -> Any:
        before = self._values
        deepest = self._deepest
        self._deepest = len(key)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(
                    event, f"*{event.anchor} has no finished &{event.anchor} above it", key
                )
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(key) + height)
        else:
            self._count(event, 1, len(key))
            value = self._value(event, key)
            if event.anchor:
                self._anchors[event.anchor] = value, self._values - before, self._deepest - len(key)
        self._deepest = max(self._deepest, deepest)
        return value

    def _value(self, event: Any, key: Key) -> Any:
        if event.tag and event.tag not in _TAGS:
            self._refuse(event, f"the tag {event.tag} is not supported; remove it", key)
        if isinstance(event, events.ScalarEvent):
            quoted = event.style or str(event.tag).endswith("str")
            return event.value if quoted else _plain(event.value)
        if isinstance(event, events.MappingStartEvent):
            return self._mapping(key)
        items: list[Any] = []
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            self._lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self._node(event, (*key, len(items))))
        return items

    def _mapping(self, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                self._refuse(event, "a key must be a plain word", key)
            inner = (*key, event.value)
            if event.value in own:
                self._refuse(event, f"line {self._lines[inner]} sets this too; keep one", inner)
            self._lines[inner] = event.start_mark.line + 1
            start = event
            own[start.value] = self._node(next(self._events), inner)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                self._refuse(start, "`<<` takes a section of keys, or a list of them", key)
            own = {**other, **own}
        return own

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values = self._values + values
        self._deepest = max(self._deepest, depth)
        if depth > limits.YAML_NESTING:
            self._refuse(event, f"this is nested deeper than the limit of {limits.YAML_NESTING}")
        if self._values > limits.YAML_VALUES:
            self._refuse(
                event,
                f"with its aliases written out, the file is over the limit of "
                f"{limits.YAML_VALUES:,} values; put large arrays in .npy files",
            )

    def _malformed(self, error: MarkedYAMLError) -> NoReturn:
        mark = error.problem_mark or error.context_mark
        message = f"this is not valid YAML ({error.problem}); check indents, colons and brackets"
        if error.context_mark and error.context_mark.line != mark.line:
            message += f" from line {error.context_mark.line + 1} on"
        if "\t" in self._text.split("\n")[min(mark.line, self._text.count("\n"))]:
            message = "tabs and spaces are mixed; indent with spaces only"
        raise InputError(message, place=f"{self._file}:{mark.line + 1}") from None

    def _refuse(self, event: Any, message: str, key: Key = ()) -> NoReturn:
        raise InputError(message, key, f"{self._file}:{event.start_mark.line + 1}")


def _plain(text: str) -> object:
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else _WORDS.get(text.lower(), text)
