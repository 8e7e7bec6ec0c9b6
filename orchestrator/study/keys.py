"""The key of a run: a digest of all that decides its result and is known before it starts.

What its code reads while it runs is known only afterwards, and `reads.py` checks that.
"""

import ast
import hashlib
import json
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from saddlemesh import agents, orchestrator, scenarios, transport
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.scenarios.loading.saving import Packer
from saddlemesh.scenarios.problems.cvxpy_models.compiled import decode_models

_KEY_LENGTH = 16  # in hexadecimal digits
_MEASURING_CODE = (
    "reference/*",
    "results/*",
    "runners/*",
    "study/execution/job",
    "study/execution/measure",
    "study/settling",
)
_ZEROS = ("0ms", "0%")  # as a stored scenario has them
_MAIN_GUARDS = ("__name__ == '__main__'", "'__main__' == __name__")


def digest(*parts: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_KEY_LENGTH]


@cache
def release_digest() -> str:
    """Of the source that makes and measures a run. A version number would miss an edit to it."""
    patterns = [(package, "**/*") for package in (agents, scenarios, transport)]
    patterns += [(orchestrator, pattern) for pattern in _MEASURING_CODE]
    texts = []
    for package, pattern in patterns:
        folder = Path(package.__path__[0])
        paths = [path for path in folder.glob(f"{pattern}.py") if _is_in_package(path)]
        texts += sorted(path.read_text("utf-8") for path in paths)
    return digest(texts)


def _is_in_package(path: Path) -> bool:
    """A user may keep a model among the bundled scenarios."""
    return path.with_name("__init__.py").is_file()


class ScenarioDigests:
    """Digests of the scenarios of one study, which often share their input files."""

    def __init__(self, mode: str, measure: Plugin | None, folder: Path) -> None:
        self._folder = folder
        self._mode = mode
        self._measure = measure
        self._by_file: dict[str, str] = {}

    def of(self, packer: Packer) -> str:
        """Of the settings, the data and the code, but not of the seed or the description."""
        keys = {key: own for key, own in packer.data.items() if key not in ("seed", "description")}
        for channel in ("neighbor", "flood"):  # there an impairment of zero is the default
            keys[channel] = {key: own for key, own in keys[channel].items() if own not in _ZEROS}
        text = json.dumps(_in_order(keys))
        for path, content in packer.files.items():
            if path not in self._by_file:
                self._by_file[path] = _file_digest(path, content)
            text = text.replace(json.dumps(path)[1:-1], self._by_file[path])
        # Equal code in two folders may read different files beside it.
        files = [Path(plugin.file) for plugin in packer.classes.values() if plugin.file]
        places = [file.as_posix().removeprefix(self._folder.as_posix()) for file in files]
        return digest(release_digest(), self._mode, self._measure_digest, text, places)

    @cached_property
    def _measure_digest(self) -> str:
        measure = self._measure
        return digest(measure.target, _code_digest(measure.source)) if measure else ""


def _in_order(value: Any) -> Any:
    """Nested keys as sorted pairs. Within an argument the order stays, since code can see it."""
    if isinstance(value, list):
        return list(map(_in_order, value))
    if not isinstance(value, dict):
        return value
    pairs = [
        (key, sorted(own.items()) if key == "args" else _in_order(own))
        for key, own in value.items()
    ]
    return sorted(pairs, key=lambda pair: str(pair[0]))


def _file_digest(path: str, content: bytes) -> str:
    if path.endswith(".py"):
        return _code_digest(content.decode())
    if path.endswith("/models.smv"):
        content = decode_models(content).fingerprint()
    return hashlib.sha256(content).hexdigest()


def _code_digest(source: str) -> str:
    """Without its comments, and the guarded part of a script, which no worker runs."""
    module = ast.parse(source)
    for statement in module.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) in _MAIN_GUARDS:
            statement.body = [ast.Pass()]
    return digest(ast.unparse(module))
