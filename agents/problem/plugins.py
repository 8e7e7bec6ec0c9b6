"""A reference to a user's own class, which can be sent to a device and loaded there."""

import sys
import threading
import zlib
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from saddlemesh.transport.records import record

_LOCAL_CLASSES: dict[str, type] = {}  # classes that only this process has, such as a notebook's
_LOADING = threading.RLock()  # so that no thread finds a module half executed


@record("plugin")
@dataclass(frozen=True, eq=False)
class Plugin:
    """A user's class, with the arguments to construct it with."""

    target: str  # "module:Name"
    args: dict[str, Any] = field(default_factory=dict)
    # A module that is not installed is sent as text. Both are empty for an installed one.
    file: str = ""
    source: str = ""

    @classmethod
    def of_local(cls, kind: type) -> "Plugin":
        """A reference to a class that has no file. Only this process can load it."""
        target = f"local_{id(kind):x}:{kind.__name__}"
        _LOCAL_CLASSES[target] = kind
        return cls(target)

    @property
    def local(self) -> bool:
        """Whether only this process can load the class."""
        return self.target in _LOCAL_CLASSES

    def load(self) -> Any:
        """Import or execute the module, and return the class."""
        if self.local:
            return _LOCAL_CLASSES[self.target]
        name, _, attributes = self.target.partition(":")
        if self.source:
            with _LOADING:
                module = _execute(self._module_name(), Path(self.file), self.source)
        else:
            module = import_module(name)
        return reduce(getattr, attributes.split("."), module)

    def forget(self) -> None:
        """Let the next `load` execute the source again."""
        with _LOADING:
            sys.modules.pop(self._module_name(), None)

    def _module_name(self) -> str:
        """With a checksum in it, it hides no other module, and an edit gives a new one."""
        checksum = zlib.crc32(f"{self.file}\n{self.source}".encode(errors="replace"))
        return f"{Path(self.file).stem}_{checksum:08x}"


def _execute(name: str, path: Path, source: str) -> ModuleType:
    """The module with this name and source. It is executed unless this process has it."""
    main = sys.modules["__main__"]
    if getattr(main, "__file__", None) == str(path):
        return main
    if name not in sys.modules:
        module = ModuleType(name)
        sys.modules[name] = module
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
