"""Notes the user's modules and data that a run reads, and finds later whether they have changed.

A file has the name by which another process finds it: from the working folder if it was opened so,
and otherwise from the first folder of the import path that has it.
"""

import hashlib
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.orchestrator.opened_files import installed_folders, watching_files
from saddlemesh.scenarios.problems.folder_imports import take_modules

Reads = dict[str, str]  # the digest of each file, by its name

_OUR_PACKAGES = (sys.modules["saddlemesh"], agents, orchestrator, scenarios, transport)


def homes_of(code: Sequence[Plugin]) -> tuple[Path, ...]:
    """The folders of those classes and functions that are given by their files."""
    return tuple(dict.fromkeys(Path(plugin.file).parent for plugin in code if plugin.file))


class UserFiles:
    """Finds the user's files from this process. `homes` are the folders of a run's code."""

    def __init__(self, homes: Sequence[Path]) -> None:
        self._roots = [*homes, *(Path(folder).absolute() for folder in sys.path)]
        self._digests: dict[str, str | None] = {}

    def digest(self, name: str) -> str | None:
        """That of the file when it was first asked for, or None if it cannot be read."""
        if name not in self._digests:
            self._digests[name] = None
            if path := self.find(name):
                with suppress(OSError), path.open("rb") as file:
                    self._digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._digests[name]

    def changed(self, reads: Reads) -> list[str]:
        """The names of the files that are no longer as they were read."""
        return [name for name, digest in reads.items() if self.digest(name) != digest]

    def name_of(self, path: Path) -> str:
        if not path.is_absolute():
            return f"./{path.as_posix()}"
        roots = [root for root in self._roots if root in path.parents]
        names = [path.relative_to(root).as_posix() for root in roots]
        return min((own for own in names if self.find(own) == path), key=len, default=str(path))

    def find(self, name: str) -> Path | None:
        for root in [Path()] if name.startswith("./") else self._roots:
            with suppress(OSError):
                if (root / name).is_file():
                    return root / name
        return None


@contextmanager
def noting_reads(code: Sequence[Plugin], scratch: Path) -> Iterator[Reads]:
    """Yields what the block reads and does not write. Of installed packages, those of `code` count.

    The user's modules are imported anew, so a process that has run other jobs notes them too.
    """
    modules = [plugin.target.partition(":")[0] for plugin in code if not plugin.source]
    packages = {module.partition(".")[0] for module in modules} - {"saddlemesh"}
    watch = _Watch(UserFiles(homes_of(code)), packages, scratch)
    hidden = watch.take_modules()
    try:
        with watching_files(watch.note):
            yield watch.reads
    finally:
        watch.take_modules()
        sys.modules.update(hidden)


class _Watch:
    """Tells the user's files from all others, and keeps the digests of those that were read."""

    def __init__(self, files: UserFiles, packages: Collection[str], scratch: Path) -> None:
        installed = installed_folders()
        ours = [Path(package.__path__[0]) for package in _OUR_PACKAGES]
        self.reads: Reads = {}
        self._files = files
        self._seen: set[str] = set()
        self._not_users = {*installed, *ours, scratch, Path("/etc")}
        names = [f"{name}{suffix}" for name in packages for suffix in ("", ".py")]
        self._installed_by_user = {folder / name for folder in installed for name in names}

    def note(self, path: Path, writes: bool) -> None:
        if not self._is_users(path):
            return
        name = self._files.name_of(path)
        is_first = name not in self._seen
        self._seen.add(name)  # before its digest, which opens it again
        if writes:
            self.reads.pop(name, None)
        elif is_first and (digest := self._files.digest(name)):
            self.reads[name] = digest

    def take_modules(self) -> dict[str, ModuleType]:
        """Remove the user's modules from `sys.modules`, and return them.

        Compiled code cannot be loaded twice, so a package with any stays, and counts as read.
        """
        paths = {name: path for name, path in _module_paths() if self._is_users(path)}
        suffixes = tuple(EXTENSION_SUFFIXES)
        kept = {
            name.partition(".")[0] for name, own in paths.items() if own.name.endswith(suffixes)
        }
        for name, path in paths.items():
            if name.partition(".")[0] in kept:
                self.note(path, writes=False)
        return take_modules(paths.keys() - kept)

    def _is_users(self, path: Path) -> bool:
        path = path.absolute()
        places = (path, *path.parents)
        return self._not_users.isdisjoint(places) or not self._installed_by_user.isdisjoint(places)


def _module_paths() -> Iterator[tuple[str, Path]]:
    """The file of each imported module, or the folder of a package that has none."""
    for name, module in list(sys.modules.items()):
        attributes = getattr(module, "__dict__", {})  # asking a lazy module would import more
        place = attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), None)
        if isinstance(place, str) and name != "__main__":
            yield name, Path(place)
