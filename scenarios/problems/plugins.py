"""The keys that name a user's own code, and how that code is imported.

`class` and `args` give a `Plugin` for the devices. `build` names a function, which runs only when
the scenario is loaded. A study's `measure` names one that runs beside the mesh.
"""

import ast
import inspect
import re
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios import limits, sources
from saddlemesh.scenarios.errors import InputError, describe_value, under
from saddlemesh.scenarios.fields.section import SHORTHAND, Section
from saddlemesh.scenarios.fields.values import OverrideText, folder_of, json_forms
from saddlemesh.scenarios.problems.folder_imports import FolderImports, check_sibling_imports
from saddlemesh.scenarios.readers.arrays import ArrayFile, read_array
from saddlemesh.scenarios.readers.content import read_bytes
from saddlemesh.scenarios.topology.layout import Layout

_RUNS_SCENARIOS = {"Scenario", "run", "study", "*"}  # names in saddlemesh


def is_script(source: str) -> bool:
    """Whether a file is run, and not only imported. It may then hold every device's data."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [alias for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    our_names = {alias.asname or alias.name for alias in imports if alias.name == "saddlemesh"}
    classes = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    class_keys = tuple(f":{name}" for name in classes)  # as a scenario names them
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}

    def shows_script(node: ast.AST) -> bool:
        match node:
            case ast.Constant(str(text)) if node not in docstrings:
                return text == "__main__" or any(key in text for key in class_keys)
            case ast.Attribute(ast.Name(name), attribute):
                return name in our_names and attribute in _RUNS_SCENARIOS
            case ast.ImportFrom("saddlemesh", aliases):
                return any(alias.name in _RUNS_SCENARIOS for alias in aliases)
        return False

    return any(map(shows_script, nodes))


def _parse_class(value: object, info: ValidationInfo) -> Plugin:
    sources.note_code()
    if isinstance(value, Plugin):  # from a study's job, whose point has been checked
        return value
    if isinstance(value, type):
        return _plugin_from_class(value)
    plugin = _named_plugin(value, info, "my_module:MyClass")
    # A module may read data as it is executed, so each scenario executes it once.
    executed = (info.context or {}).setdefault("executed", set())
    if plugin.source and plugin.file not in executed:
        executed.add(plugin.file)
        check_sibling_imports(Path(plugin.file), plugin.source)
        plugin.forget()
    loaded = _load(plugin, "class")
    if plugin.source or not isinstance(loaded, type):
        return plugin
    # The module may be importable here but not installed, and then its source must be sent.
    return _plugin_from_class(loaded)


def _parse_function(value: object, info: ValidationInfo) -> Any:
    sources.note_code()
    if callable(value):
        return value
    plugin = _named_plugin(value, info, "model.py:build")
    folder = Path(plugin.file).parent if plugin.file else folder_of(value, info)
    import_module("cvxpy")  # first, so that its bytecode is kept
    return NamedFunction(plugin, folder)


class NamedFunction:
    """A function from its module, which is executed anew for each call. No call affects another."""

    def __init__(self, plugin: Plugin, folder: Path) -> None:
        self.origin = (folder, plugin.file, plugin.target)
        self._plugin = plugin
        self._folder = folder
        self._was_called = False
        self._load()

    def __call__(self, **args: Any) -> Any:
        if self._was_called:
            self._load()
        self._was_called = True
        with self._imports.active():
            return self.__wrapped__(**args)

    def _load(self) -> None:
        self._imports = FolderImports(self._folder)
        self._plugin.forget()
        with self._imports.active():
            self.__wrapped__ = _load(self._plugin, "function")  # for `inspect.signature`
        if not callable(self.__wrapped__):
            target = self._plugin.target
            raise ValueError(f"{target} is no function; name one that builds the models")
        self.__name__ = getattr(self.__wrapped__, "__name__", "the function")


def _parse_measure(value: object, info: ValidationInfo) -> Plugin:
    """Unlike `build`, it runs in another process, which gets it as a class is sent."""
    if not callable(value):
        return _named_plugin(value, info, "model.py:distance")
    plugin = _plugin_from_class(value) if inspect.isfunction(value) else None
    if plugin is None or plugin.local or "<lambda>" in plugin.target:
        raise ValueError(
            "other processes cannot import this function; define it with `def` at the top level "
            "of a file, and not in a notebook"
        )
    return plugin


@contextmanager
def loaded_function(plugin: Plugin) -> Iterator[Any]:
    """The function, executed anew. Within the block it can import the modules beside it."""
    with FolderImports(Path(plugin.file).parent).active() if plugin.file else nullcontext():
        plugin.forget()
        try:
            function = _load(plugin, "function")
        except ValueError as error:
            raise InputError(str(error)) from None
        if not callable(function):
            raise InputError(f"{plugin.target} is no function; name one")
        yield function


def named_inputs(function: Any) -> set[str]:
    """Which of `seed` and `graph` a user's function has as parameters, and has not bound."""
    bound = getattr(inspect.unwrap(function), "keywords", {})  # by `functools.partial`
    try:
        return ({"seed", "graph"} - set(bound)) & set(inspect.signature(function).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()


def inputs_of(names: Collection[str], seed: int, layout: Layout) -> dict[str, Any]:
    """The keyword arguments for those `named_inputs`."""
    return {name: seed if name == "seed" else layout.as_networkx() for name in names}


def _named_plugin(value: object, info: ValidationInfo, example: str) -> Plugin:
    """The reference that the text `module:name` stands for."""
    match = re.fullmatch(r"\s*(.+?)\s*:\s*([\w.]+)\s*", value) if isinstance(value, str) else None
    if not match:
        raise ValueError(f"{describe_value(value)} is not an import path; write it like {example}")
    if (info.context or {}).get("needs_trust") and not isinstance(value, OverrideText):
        raise ValueError(
            f"this stored scenario would run the code {match.group().strip()}; if it is yours or "
            "you have read it, add --trust, or trust=True in Python"
        )
    module, name = match.groups()
    relative = module if module.endswith(".py") else module.replace(".", "/") + ".py"
    path = folder_of(value, info) / relative
    is_file = module.endswith(".py") or path.is_file()
    return _plugin_from_file(path, name) if is_file else Plugin(f"{module}:{name}")


def _load(plugin: Plugin, noun: str) -> Any:
    try:
        return plugin.load()
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot load it: {failure_message(error)}; name a {noun} in a file beside the "
            "scenario, or in an installed module"
        ) from None


def _plugin_from_class(cls: Any) -> Plugin:
    """Refer to a class by its import path, by its file's source, or within this process only."""
    module = sys.modules.get(cls.__module__)
    file = getattr(module, "__file__", None)
    name = cls.__qualname__
    if file is None or "<locals>" in name or not Path(file).is_file():
        return Plugin.of_local(cls)
    installed = Path(file).is_relative_to(sysconfig.get_path("purelib"))
    in_package = "." in cls.__module__
    if cls.__module__ != "__main__" and (installed or in_package):
        return Plugin(f"{cls.__module__}:{name}")
    return _plugin_from_file(Path(file), name)


def _plugin_from_file(path: Path, name: str) -> Plugin:
    with sources.Sources().active():  # an edit to code counts at the next load
        source = decode_source(read_bytes(path, limits.YAML_BYTES))
    return Plugin(f"{path.stem}:{name}", file=str(path), source=source)


def _parse_arguments(value: object, info: ValidationInfo) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{describe_value(value)} is not a section; write it like {{name: value}}")
    arguments = {}
    for name, item in value.items():
        with under(name):
            if isinstance(item, Mapping) and _names_array_file(item):
                item = read_array(item, info)
            arguments[str(name)] = _round_trip(item)
    return arguments


def _names_array_file(item: Mapping[str, Any]) -> bool:
    """With other keys than these, a section is the class's own and is passed on as it is."""
    return "path" in item and set(item) <= set(ArrayFile.model_fields)


def _round_trip(item: Any) -> Any:
    """The value as a device would receive it. Raises InputError if it cannot be encoded."""
    if isinstance(item, Mapping) and SHORTHAND in item:
        raise InputError(f"{describe_value(item[SHORTHAND])} has no keys; set the whole value")
    if isinstance(item, Mapping):
        return {_round_trip(key): _round_trip(inner) for key, inner in item.items()}
    if isinstance(item, list | tuple):
        return [_round_trip(inner) for inner in item]
    if isinstance(item, str):
        return str(item)
    try:
        return codec.loads(codec.dumps(item), ())
    except (TypeError, ValueError):
        fault = f"a {type(item).__name__} cannot be sent to a device"
        raise InputError(f"{fault}; give numbers, text or arrays") from None


def with_arguments(plugin: Plugin, args: dict[str, Any] | None, *leading: object) -> Plugin:
    """Raises InputError unless the class accepts the positional `leading` and these `args`."""
    check_arguments(plugin.load(), plugin.target, args or {}, *leading)
    return replace(plugin, args=args or {})


def check_arguments(function: Any, name: str, args: Mapping[str, Any], *leading: object) -> None:
    """Raise InputError unless `function` accepts the positional `leading` and these `args`."""
    try:
        inspect.signature(function).bind(*leading, **args)
    except TypeError as error:
        raise InputError(f"{name} does not take these: {error}", ("args",)) from None


Class = Annotated[Any, PlainValidator(_parse_class), json_forms("class", {"type": "string"})]
Function = Annotated[
    Any, PlainValidator(_parse_function), json_forms("function", {"type": "string"})
]
Measure = Annotated[Any, PlainValidator(_parse_measure), json_forms("function", {"type": "string"})]
Arguments = Annotated[
    Any, PlainValidator(_parse_arguments), json_forms("arguments", {"type": "object"})
]


class Python(Section):
    """Your own class. Loading the scenario runs its module."""

    kind: Literal["python"]
    class_: Class = Field(alias="class")
    """`module:Name`, where the module is installed or is a file beside the scenario."""
    args: Arguments | None = None
    """Keyword arguments for the class. `{path: FILE}` reads an array."""

    def plugin(self) -> Plugin:
        return with_arguments(self.class_, self.args)
