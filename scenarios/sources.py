"""Keeps what a scenario has read, so that a later change to a file changes no run or result.

It is kept per context, because files are also read inside pydantic's validators.
"""

import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class Sources:
    """The files and the code that a scenario came from."""

    contents: dict[tuple[Path, object], Any] = field(default_factory=dict)  # by file and part
    has_code: bool = False  # of the user's, which may read any file

    @contextmanager
    def active(self) -> Iterator[None]:
        """Keep what the block reads, and let it read nothing twice."""
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)

    def without(self, paths: Iterable[Path]) -> "Sources":
        """A copy for a changed scenario, which reads these files again."""
        dropped = set(paths)
        return Sources({key: own for key, own in self.contents.items() if key[0] not in dropped})

    def are_public(self) -> bool:
        """Whether every user of this machine may read all of them."""
        return not self.has_code and all(is_public(path) for path, _ in self.contents)


_active: ContextVar[Sources | None] = ContextVar("sources", default=None)


def read_once(path: Path, read: Callable[[], T], part: object = None) -> T:
    """What `read` returned when the active scenario first read this part of the file."""
    sources = _active.get() or Sources()
    if (path, part) not in sources.contents:
        sources.contents[path, part] = read()
    content: T = sources.contents[path, part]
    return content


def note_code() -> None:
    """Record that the active scenario runs code of the user's."""
    if sources := _active.get():
        sources.has_code = True


def is_public(path: Path) -> bool:
    """Whether every user of this machine may reach the file and read it."""
    path = path.resolve()
    return _allows(path, stat.S_IRGRP | stat.S_IROTH) and all(
        _allows(folder, stat.S_IXGRP | stat.S_IXOTH) for folder in path.parents
    )


def _allows(path: Path, permissions: int) -> bool:
    try:
        return path.stat().st_mode & permissions == permissions
    except OSError:  # it may have been removed since it was read
        return False
