"""A user's own class, named by import path, and the adapters that make it a part of a problem."""

import sys
import zlib
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from saddlemesh.transport.records import record

_LOCAL: dict[str, type] = {}  # classes that only this process has, such as a notebook's


@record("plugin")
@dataclass(frozen=True, eq=False)
class Plugin:
    """`target` is "module:Name". A module that is not installed travels as its `source`."""

    target: str
    args: dict[str, Any] = field(default_factory=dict)
    file: str = ""
    source: str = ""

    @classmethod
    def of_local(cls, kind: type) -> "Plugin":
        _LOCAL[target := f"local_{id(kind):x}:{kind.__name__}"] = kind
        return cls(target)

    @property
    def local(self) -> bool:
        return self.target in _LOCAL

    def load(self) -> Any:
        """The class itself."""
        if self.local:
            return _LOCAL[self.target]
        name, _, attributes = self.target.partition(":")
        module = _execute(Path(self.file), self.source) if self.source else import_module(name)
        return reduce(getattr, attributes.split("."), module)


def _execute(path: Path, source: str) -> ModuleType:
    if getattr(main := sys.modules["__main__"], "__file__", None) == str(path):
        return main
    # Named after its text: it hides no installed module, two folders may each hold a
    # `costs.py`, and an edit takes effect in a long-lived process such as a notebook.
    name = f"{path.stem}_{zlib.crc32(source.encode()):08x}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
