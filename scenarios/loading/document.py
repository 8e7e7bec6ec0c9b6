"""What the user wrote, and where: a tree of plain data that knows its file and lines."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.fields.values import Typed
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.readers.yaml import parse_yaml
from saddlemesh.scenarios.wording import folded, shown


@dataclass(frozen=True)
class Document:
    data: Any
    folder: Path  # what its paths are relative to
    file: str = ""
    lines: Mapping[Key, int] = field(default_factory=dict)
    overridden: tuple[tuple[Key, str], ...] = ()  # each with the place of the override

    @classmethod
    def read(cls, path: Path) -> "Document":
        data, lines = parse_yaml(read_text(path, limits.YAML_BYTES), str(path))
        if not isinstance(data, dict):
            found = "is empty" if data is None else f"holds {shown(data)}, not keys"
            raise InputError(
                f"the file {found}; `saddlemesh init NAME` writes one to start from",
                place=f"{path}:1",
            )
        return cls(data, path.absolute().parent, str(path), lines)

    def overriding(self, dotted: str, value: object, place: str = "override") -> "Document":
        key = tuple(part.strip() for part in dotted.split("."))
        if not all(key) or len(key) > limits.YAML_NESTING:
            raise InputError(f"{shown(dotted)} is not a key like neighbor.loss", place=place)
        try:
            data = _assign(self.data, key, value)
        except ValueError as error:
            raise InputError(str(error), key, place) from None
        return replace(self, data=data, overridden=((key, place), *self.overridden))

    def place(self, key: Key) -> str:
        wanted = _folded(key)
        for changed, place in self.overridden:
            if wanted[: len(changed)] == _folded(changed):
                return place
        if not self.file:
            return ""
        if key not in self.lines:
            lines = {_folded(path): n for path, n in self.lines.items() if len(path) <= len(key)}
            while wanted and wanted not in lines:
                wanted = wanted[:-1]
            return f"{self.file}:{lines.get(wanted, 1)}"
        return f"{self.file}:{self.lines[key]}"

    @contextmanager
    def located(self) -> Iterator[None]:
        """Gives the errors raised within it their file and line."""
        try:
            yield
        except InputError as error:
            place = error.place or self.place(error.key)
            raise InputError(error.message, error.key, place) from None


def parse_override(text: str) -> tuple[str, object]:
    """`KEY=VALUE` from the command line. The value is YAML."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{shown(text)} needs a value, as in neighbor.loss=10%", place="--set")
    try:
        return key, typed(parse_yaml(value, "--set")[0])
    except InputError as error:
        raise InputError(error.message, (key,), "--set") from None


def typed(value: object, folder: Path | None = None) -> Any:
    """Mark all text in `value`, so that as a path it is relative to `folder`, or to here."""
    if isinstance(value, dict):
        return {key: typed(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item, folder) for item in value]
    if type(value) is str:
        value = Typed(value)
        value.folder = folder or Path.cwd()
    return value


def _assign(node: Any, key: tuple[str, ...], value: object) -> Any:
    if not key:
        return value
    head = key[0]
    if isinstance(node, list | tuple):
        if not head.isdecimal() or int(head) >= len(node):
            raise ValueError(f"{head} is no place in this list; count from 0 to {len(node) - 1}")
        index = int(head)
        return [*node[:index], _assign(node[index], key[1:], value), *node[index + 1 :]]
    if node is not None and not isinstance(node, Mapping):
        raise ValueError(f"{shown(node)} has no key {head}; set the whole section, as {{…}}")
    node = dict(node or {})
    if head not in node and len(head) > 1:  # Q and q are different keys
        head = next((known for known in node if folded(known) == folded(head)), head)
    return {**node, head: _assign(node.get(head), key[1:], value)}


def _folded(key: Key) -> Key:
    return tuple(map(folded, key))
