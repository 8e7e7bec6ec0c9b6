"""Converts a scenario to files that repeat it anywhere: its keys, arrays, data and code."""

import hashlib
import io
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.representer import SafeRepresenter
from scipy import sparse

from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from saddlemesh.agents.storage.store import make_folder, write_file
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import UNPRINTABLE, Key
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels
from saddlemesh.scenarios.problems.plugins import is_script
from saddlemesh.scenarios.readers.content import Extract, read_bytes
from saddlemesh.scenarios.schema.settings import Settings

SCENARIO_FILE = "scenario.yaml"
# Arrays beyond these counts of entries are written to files.
_MAX_INLINE_ENTRIES = 100
_MAX_INLINE_ENTRIES_IN_ALL = 20_000


class _EscapingRepresenter(SafeRepresenter):
    """Only within double quotes does every control character read back as it was."""

    def represent_scalar(self, tag: Any, value: Any, style: Any = None, anchor: Any = None) -> Any:
        style = '"' if UNPRINTABLE.search(value) else style
        return super().represent_scalar(tag, value, style, anchor)


class Packer:
    """A scenario's keys as plain `data`, with the `files` that they refer to.

    The files are held in memory by their relative path, which starts with `inputs_folder`. With
    `as_solved` they hold only what the run uses. `Draft.pack` gives them as they were first read.
    """

    def __init__(
        self, settings: Settings, inputs_folder: str = "inputs", as_solved: bool = False
    ) -> None:
        self.files: dict[str, bytes] = {}
        self.local_classes: list[str] = []  # the names of those that no other process can import
        self.scripts: dict[str, str] = {}  # the file's name, for each class that a script defines
        self.classes: dict[str, Plugin] = {}  # by dotted key
        self._inputs_folder = inputs_folder
        self._paths: dict[object, str] = {}  # by the identity of what was stored
        self._inline_entries = 0
        stamped = settings.model_copy(
            update={"saddlemesh": codec.RELEASE, "extracted": as_solved or None}
        )
        keys = _solved_keys(stamped) if as_solved else stamped.plain()
        self.data = self._pack(keys, ())

    def text(self) -> str:
        """`data` as YAML."""
        yaml = YAML(typ="safe", pure=True)
        yaml.Representer = _EscapingRepresenter
        yaml.default_flow_style = None
        yaml.width = 200
        yaml.allow_unicode = True
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.representer.ignore_aliases = lambda data: True
        text = io.StringIO()
        yaml.dump(self.data, text)
        return text.getvalue()

    def all_files(self, name: str = SCENARIO_FILE) -> dict[str, bytes]:
        """The input files, and then the scenario file under `name`."""
        return {**self.files, name: self.text().encode()}

    def _pack(self, value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {_exact_str(name): self._pack(own, (*key, name)) for name, own in value.items()}
        if isinstance(value, list | tuple):
            return [self._pack(item, (*key, index)) for index, item in enumerate(value)]
        if isinstance(value, Path):
            return self._store(value, value.name, partial(read_bytes, value, limits.TEXT_BYTES))
        if isinstance(value, Extract):
            return self._store(value, value.name, lambda: value.content)
        if isinstance(value, Plugin):
            self.classes[".".join(map(str, key))] = value
            return self._pack_class(value)
        if isinstance(value, CompiledModels):
            return self._store(id(value), "models.smv", partial(codec.dumps, value))
        if isinstance(value, np.ndarray) or sparse.issparse(value):
            return self._pack_array(value, "args" in key)
        if isinstance(value, np.generic):
            return value.item()
        return _exact_str(value)

    def _pack_class(self, plugin: Plugin) -> str:
        name = plugin.target.partition(":")[2]
        if plugin.local:
            self.local_classes.append(name)
            return f"__main__:{name}"
        if not plugin.source:
            return plugin.target
        if plugin.source not in self._paths and is_script(plugin.source):
            self.scripts[name] = Path(plugin.file).name
        path = self._store(plugin.source, Path(plugin.file).name, plugin.source.encode)
        return f"{path}:{name}"

    def _pack_array(self, array: Any, in_args: bool) -> Any:
        """Within `args` an array always gets a file, since an inline one would load as a list."""
        dense = isinstance(array, np.ndarray)
        has_room = self._inline_entries < _MAX_INLINE_ENTRIES_IN_ALL
        small = array.ndim == 0 or (array.size <= _MAX_INLINE_ENTRIES and has_room)
        if dense and small and not in_args:
            self._inline_entries += array.size
            return array.tolist()
        content = io.BytesIO()
        if dense:
            np.save(content, array)
        else:
            sparse.save_npz(content, array)
        path = self._store(id(array), "array.npy" if dense else "array.npz", content.getvalue)
        return {"path": path} if in_args else path

    def _store(self, identity: object, name: str, read: Callable[[], bytes]) -> str:
        """Add a file once for each `identity`, and return its relative path."""
        if identity not in self._paths:
            content = read()
            digest = hashlib.sha256(content).hexdigest()[:10]  # two files may have the same name
            path = f"{self._inputs_folder}/{digest}/{name}"
            self._paths[identity] = path
            self.files[path] = content
        return self._paths[identity]


def pack_for_devices(settings: Settings) -> Packer:
    """The scenario without any plant, which stays with the observer."""
    return Packer(settings.model_copy(update={"problem": None}) if settings.loop else settings)


def _solved_keys(settings: Settings) -> dict[str, Any]:
    keys = settings.plain()
    mentioned = set(_texts({**keys, "topology": None}))
    for name, section in (("topology", settings.topology), ("problem", settings.problem)):
        if section:
            keys[name] = section.as_solved(mentioned)
    return keys


def _texts(value: object) -> Iterator[str]:
    """Each key and text in nested keys, spelled as a device's name is."""
    if isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, CompiledModels):
        yield from _texts([device.name for device in value.devices])
    elif isinstance(value, str | int):
        yield unicodedata.normalize("NFC", str(value))


def _exact_str(value: object) -> object:
    """The YAML writer refuses subclasses of str, such as `OverrideText`."""
    return str(value) if isinstance(value, str) else value


def write_files(files: dict[str, bytes], folder: Path, *, private: bool = False) -> None:
    """Write each file at its relative path in `folder`, creating folders as needed.

    After an OSError nothing new stays, so that the same call can be made again.
    """
    make_folder(folder)
    entries = {folder / entry for name in files for entry in (Path(name), *Path(name).parents)}
    new_entries = [entry for entry in entries if not entry.exists()]
    try:
        for name, content in files.items():
            make_folder((folder / name).parent, private=private)
            write_file(folder / name, content, private=private)
    except OSError:
        for entry in sorted(new_entries, reverse=True):
            with suppress(OSError):
                entry.rmdir() if entry.is_dir() else entry.unlink()
        raise
