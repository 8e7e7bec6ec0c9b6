"""A scenario as files that are enough to repeat it anywhere: its keys, arrays, data and code."""

import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from scipy import sparse

from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.scenarios.schema.settings import Settings

SCENARIO_FILE = "scenario.yaml"
_INLINE = 100  # entries of an array; larger ones go to files
_INLINE_TOTAL = 20_000


class Packer:
    """`files` are by relative path. Everything but the scenario goes in the folder `inputs`."""

    def __init__(self, settings: Settings, inputs: str = "inputs") -> None:
        self.files: dict[str, bytes] = {}
        self.local_classes: list[str] = []  # those that no other process can import
        self._inputs = inputs
        self._names = dict[object, str]()
        self._inline = 0
        self.data = self._pack(settings.plain(), argument=False)

    def text(self) -> str:
        yaml = YAML(typ="safe", pure=True)
        text = io.StringIO()
        yaml.default_flow_style = None
        yaml.width = 200
        yaml.allow_unicode = True
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.representer.ignore_aliases = lambda data: True
        yaml.dump(self.data, text)
        return text.getvalue()

    def all_files(self, name: str = SCENARIO_FILE) -> dict[str, bytes]:
        return {name: self.text().encode(), **self.files}

    def _pack(self, value: Any, argument: bool) -> Any:
        if isinstance(value, dict):
            return {_text(k): self._pack(v, argument or k == "args") for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [self._pack(item, argument) for item in value]
        if isinstance(value, Path):
            return self._store(value, value.name, value.read_bytes)
        if isinstance(value, Plugin):
            return self._class(value)
        if isinstance(value, np.ndarray) or sparse.issparse(value):
            return self._array(value, argument)
        return value.item() if isinstance(value, np.generic) else _text(value)

    def _class(self, plugin: Plugin) -> str:
        name = plugin.target.partition(":")[2]
        if plugin.local:
            self.local_classes.append(name)
            return f"__main__:{name}"
        if not plugin.source:
            return plugin.target
        return f"{self._store(plugin.source, Path(plugin.file).name, plugin.source.encode)}:{name}"

    def _array(self, array: Any, argument: bool) -> Any:
        dense = isinstance(array, np.ndarray)
        small = array.size <= _INLINE and self._inline < _INLINE_TOTAL
        if dense and not argument and (small or not array.ndim):
            self._inline += array.size
            return array.tolist()
        content = io.BytesIO()
        (np.save if dense else sparse.save_npz)(content, array)
        path = self._store(id(array), "array.npy" if dense else "array.npz", content.getvalue)
        return {"path": path} if argument else path

    def _store(self, identity: object, name: str, content: Any) -> str:
        if identity not in self._names:
            data = content()  # its digest keeps files of one name apart
            path = f"{self._inputs}/{hashlib.sha256(data).hexdigest()[:10]}/{name}"
            self._names[identity] = path
            self.files[path] = data
        return self._names[identity]


def _text(value: object) -> object:
    return str(value) if isinstance(value, str) else value


def write_files(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
