"""Lets a user's code import the modules beside it, and no others of the same names."""

import ast
import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

_IMPORTING = threading.RLock()


class FolderImports:
    """The modules of one load of a user's code. They are in `sys.modules` only while it runs.

    So another folder's modules of the same names stay apart, and an edit counts at the next load.
    """

    def __init__(self, folder: Path) -> None:
        self._folders = [str(folder)]  # and any that the code adds to `sys.path`
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within the block, the folder's modules come first, as they do for a script there."""
        with _IMPORTING:
            invalidate_caches()
            hidden = take_modules(_shadowed_names(self._folders))
            known = set(sys.modules)
            usual_path = sys.path.copy()
            skips_bytecode = sys.dont_write_bytecode
            sys.path[:0] = self._folders
            sys.modules.update(self._modules)
            sys.dont_write_bytecode = True  # it is checked by a time in whole seconds
            try:
                yield
            finally:
                added = [str(entry) for entry in sys.path if entry not in usual_path]
                self._folders = list(dict.fromkeys([*added, *self._folders]))
                new_names = [name for name in sys.modules.keys() - known if "." not in name]
                own_names = [name for name in new_names if _origin(name, self._folders)]
                self._modules = take_modules(own_names)
                sys.modules.update(hidden)
                sys.path[:] = usual_path
                sys.dont_write_bytecode = skips_bytecode


def check_sibling_imports(path: Path, source: str) -> None:
    """Raises ValueError if a class's file imports a module beside it, and would get another."""
    for node in ast.walk(ast.parse(source, path)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for name in {name.partition(".")[0] for name in names} - sys.stdlib_module_names:
            sibling = _origin(name, [str(path.parent)])
            if sibling and sibling.is_file() and not _is_imported_from(name, sibling):
                raise ValueError(
                    f"{path.name} imports {name}, but a class goes into bundles without the "
                    f"modules beside it; move what it needs into {path.name}, or pass it in args"
                )


def _origin(name: str, folders: Sequence[str]) -> Path | None:
    """The file of that module in `folders`, or its folder if it is a package with no file."""
    spec = PathFinder.find_spec(name, folders)
    if spec is None:
        return None
    return Path(spec.origin or next(iter(spec.submodule_search_locations or ()))).resolve()


def _is_imported_from(name: str, origin: Path) -> bool:
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(find_spec(name), "origin", None)
    return file is not None and Path(file).resolve() == origin


def _shadowed_names(folders: Sequence[str]) -> list[str]:
    """The imported modules from elsewhere that `folders` has its own of."""
    names = {name for name in sys.modules if "." not in name}
    names -= {*sys.stdlib_module_names, "__main__", "saddlemesh"}
    shadowed = []
    for name in names:
        if origin := _origin(name, folders):
            # A plain folder is a package only where no module has its name.
            is_plain = origin.is_dir()
            has_file = getattr(sys.modules[name], "__file__", None) is not None
            if not (is_plain and has_file) and not _is_imported_from(name, origin):
                shadowed.append(name)
    return shadowed


def take_modules(names: Collection[str]) -> dict[str, ModuleType]:
    """Remove these modules from `sys.modules`, with their submodules, and return them."""
    taken = [name for name in list(sys.modules) if name.partition(".")[0] in names]
    return {name: sys.modules.pop(name) for name in taken}
