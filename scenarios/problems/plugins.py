"""A user's own class in a scenario: finding it, and packing it so that it reaches the devices."""

import inspect
import re
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import decode_source
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from saddlemesh.agents.device.failure import failure_message
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import accepts, folder_of
from saddlemesh.scenarios.readers.arrays import read_array
from saddlemesh.scenarios.readers.text import read_bytes
from saddlemesh.scenarios.wording import shown


def _class(value: object, info: ValidationInfo) -> Plugin:
    if isinstance(value, type):
        return _of_class(value)
    match = re.fullmatch(r"\s*(.+?)\s*:\s*([\w.]+)\s*", value) if isinstance(value, str) else None
    if not match:
        raise ValueError(f"{shown(value)} is not an import path; write it like my_module:MyClass")
    module, name = match.groups()
    relative = module if module.endswith(".py") else module.replace(".", "/") + ".py"
    path = folder_of(value, info) / relative
    beside = module.endswith(".py") or path.is_file()
    plugin = _from_file(path, name) if beside else Plugin(f"{module}:{name}")
    try:
        loaded = plugin.load()
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot load it: {failure_message(error)}; name a class in a file beside the "
            "scenario, or in an installed module"
        ) from None
    return plugin if beside or not isinstance(loaded, type) else _of_class(loaded)


def _of_class(kind: type) -> Plugin:
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    name = kind.__qualname__
    if file is None or "<locals>" in name or not Path(file).is_file():
        return Plugin.of_local(kind)
    installed = Path(file).is_relative_to(sysconfig.get_path("purelib"))
    if kind.__module__ != "__main__" and (installed or "." in kind.__module__):
        return Plugin(f"{kind.__module__}:{name}")
    return _from_file(Path(file), name)


def _from_file(path: Path, name: str) -> Plugin:
    source = decode_source(read_bytes(path, limits.YAML_BYTES))
    return Plugin(f"{path.stem}:{name}", file=str(path), source=source)


def _arguments(value: object, info: ValidationInfo) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{shown(value)} is not a section; write it like {{name: value}}")
    found = {}
    for name, item in value.items():
        with under(name):
            if isinstance(item, Mapping) and "path" in item and set(item) <= {"path", "key"}:
                item = read_array(item, info)
            found[str(name)] = _plain(item)
    return found


def _plain(item: Any) -> Any:
    if isinstance(item, Mapping):
        return {_plain(key): _plain(inner) for key, inner in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(inner) for inner in item]
    if isinstance(item, str):
        return str(item)
    try:
        return codec.loads(codec.dumps(item), ())
    except (TypeError, ValueError):
        fault = f"a {type(item).__name__} cannot be sent to a device; give numbers, text or arrays"
        raise InputError(fault) from None


def check_signature(plugin: Plugin, *leading: object) -> None:
    try:
        inspect.signature(plugin.load()).bind(*leading, **plugin.args)
    except TypeError as error:
        raise InputError(f"{plugin.target} does not take these: {error}", ("args",)) from None


Class = Annotated[Any, PlainValidator(_class), accepts("class", {"type": "string"})]
Arguments = Annotated[Any, PlainValidator(_arguments), accepts("arguments", {"type": "object"})]


class Python(Section):
    """Your own class. Loading the scenario runs its module."""

    kind: Literal["python"]
    class_: Class = Field(alias="class")
    """`module:Name`, where the module is installed or is a file beside the scenario."""
    args: Arguments | None = None
    """Keyword arguments for the class. `{path: FILE}` reads an array."""

    def plugin(self) -> Plugin:
        plugin: Plugin = replace(self.class_, args=self.args or {})
        check_signature(plugin)
        return plugin
