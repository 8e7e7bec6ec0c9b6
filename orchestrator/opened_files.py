"""Shows which of the user's files a piece of their code opens, its modules among them."""

import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

Watcher = Callable[[Path, bool], None]  # gets a path as it was opened, and whether for writing

_watchers: list[Watcher] = []


@contextmanager
def watching_files(watcher: Watcher) -> Iterator[None]:
    """Call `watcher` before any thread opens a file. Python does not see what C code opens."""
    _add_audit_hook()
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def installed_folders() -> set[Path]:
    """The folders of Python, of the installed libraries and of the system."""
    libraries = [entry for entry in sys.path if entry and any(Path(entry).glob("*.dist-info"))]
    python = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    return set(map(Path, [*libraries, *python, "/proc", "/sys"]))


@cache
def _add_audit_hook() -> None:
    """Once, since a hook cannot be removed."""
    sys.addaudithook(_note_opened)


def _note_opened(event: str, arguments: tuple[Any, ...]) -> None:
    if _watchers and event in ("open", "sqlite3.connect") and not isinstance(arguments[0], int):
        name = os.fsdecode(arguments[0])
        with suppress(ValueError):  # Python opens no module whose bytecode it has
            name = source_from_cache(name)
        writes = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        for watcher in _watchers.copy():
            watcher(Path(name), writes)
