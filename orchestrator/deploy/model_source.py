"""Collects the code and the data of a `build` function, so that a stack can run it again.

Only running the function shows what it reads. It is run once to learn that, and then on a copy of
those files alone, as `setup` will run it.
"""

import ast
import io
import json
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout, suppress
from importlib.metadata import PackageNotFoundError, packages_distributions, requires
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from saddlemesh.orchestrator.opened_files import installed_folders, watching_files
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, listed, normalize_name
from saddlemesh.scenarios.fields.section import match_name
from saddlemesh.scenarios.fields.values import absolute_path
from saddlemesh.scenarios.loading.document import Document, validate
from saddlemesh.scenarios.loading.saving import write_files
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels


class NotPortableError(Exception):
    """A stack cannot run the function. The message is a clause that says why."""


class ModelSource(NamedTuple):
    """The keys of a `problem`, and the files that they need, by path from the scenario's folder."""

    keys: dict[str, Any]
    files: dict[str, bytes]


class _Build(NamedTuple):
    """What one run of the function did."""

    numbers: bytes  # of its models, without the names that CVXPY gives in turn
    read: set[Path]


def collect_source(section: CvxpyModels, document: Document, plan: Plan) -> ModelSource:
    """What repeats the `build` of `section`, which is the problem of `document` and `plan`."""
    target = _problem_key(document, "build")
    original = _build({"build": target, "args": section.args}, document.folder, plan)
    _check_libraries(original.read)
    assert isinstance(plan.settings.problem, CvxpyModels)
    is_random = original.numbers != _numbers(plan.settings.problem)

    module, name = (part.strip() for part in target.rsplit(":", 1))
    folder = Path(os.path.normpath(getattr(target, "folder", document.folder)))
    file_name = module if module.endswith(".py") else module.replace(".", "/") + ".py"
    file = absolute_path(file_name, folder)
    if not any(path.suffix == ".py" for path in original.read):
        raise NotPortableError(f"the image lacks {module}")
    home = file.parent if file.is_file() else folder
    read = {_real(path, home) for path in original.read}
    common = Path(os.path.commonpath([home.resolve(), *(path.parent for path in read)]))
    # The function may name its files from the working folder, which `setup` makes the scenario's.
    roots = [common, Path.cwd()] if Path.cwd() in common.parents else [common]
    failures = []
    for root in roots:
        place = _real(file, home).relative_to(root).as_posix() if file.is_file() else module
        keys = {"kind": section.kind, "build": f"{place}:{name}"}
        source = ModelSource(keys, {_name(path, root): _content(path) for path in sorted(read)})
        if section.args:
            _add_args(source, section.args, document, root)
        try:
            if _build_copy(source, plan) == original.numbers or is_random:
                return source
            raise NotPortableError("a copy of its files builds other models")
        except NotPortableError as error:
            failures.append(error)
    raise failures[-1]


def _add_args(source: ModelSource, args: Mapping[str, Any], document: Document, root: Path) -> None:
    """An array that was read from a file stays that file, so that it can be edited."""
    source.keys["args"] = dict(args)
    for number, (name, keys) in enumerate(_problem_key(document, "args").items()):
        if isinstance(keys, Mapping) and not isinstance(args[str(name)], Mapping):
            text = keys["path"]
            path = absolute_path(text.replace("\\", "/"), getattr(text, "folder", document.folder))
            path = path.parent.resolve() / path.name
            place = _name(path, root) if root in path.parents else f"args/{number}/{path.name}"
            source.files[place] = _content(path)
            source.keys["args"][str(name)] = json.loads(json.dumps({**keys, "path": place}))


def _build_copy(source: ModelSource, plan: Plan) -> bytes:
    """The numbers of the models, built in another folder and without this environment."""
    with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
        folder = Path.cwd()
        write_files(source.files, folder)
        with patch.dict(os.environ, clear=True):
            copy = _build(source.keys, folder, plan)
    for path in sorted(copy.read):
        if folder not in path.parents:
            raise NotPortableError(f"it reads {path} by a path that a container lacks")
    return copy.numbers


def _build(keys: Mapping[str, Any], folder: Path, plan: Plan) -> _Build:
    opened: dict[Path, bool] = {}  # with whether that was for writing

    def note(path: Path, writes: bool) -> None:
        path = absolute_path(str(path), Path.cwd())
        opened[path] = opened.get(path, False) or writes

    with watching_files(note), redirect_stdout(io.StringIO()):
        try:
            section = validate(CvxpyModels, Document({"kind": "cvxpy", **keys}, folder))
            numbers = _numbers(section.compiled_for(plan.settings.seed, plan.layout))
        except InputError as error:
            cause = error.message.replace(f"{folder}{os.sep}", "")
            raise NotPortableError(f"it does not run from a copy of its files ({cause})") from None
    not_own = installed_folders()
    own = {path for path in opened if not_own.isdisjoint(path.parents) and path.is_file()}
    for path in sorted(own):
        if opened[path]:
            raise NotPortableError(f"it writes to {path.name}, which `setup` may not")
    return _Build(numbers, own)


def _numbers(section: CvxpyModels) -> bytes:
    assert section.compiled
    numbers: bytes = section.compiled.fingerprint()
    return numbers


def _check_libraries(files: set[Path]) -> None:
    """The modules beside the function have left `sys.modules` by now, so the rest are libraries."""
    imported = set()
    for path in files:
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(node.module.partition(".")[0])
    libraries = (imported & sys.modules.keys()) - {*sys.stdlib_module_names, "saddlemesh"}
    owners = packages_distributions()
    in_image = _with_dependencies("saddlemesh", set())
    lacking = [own for own in libraries if in_image.isdisjoint(map(_key, owners.get(own, ())))]
    if lacking:
        raise NotPortableError(f"the image lacks {listed(sorted(lacking))}")


def _with_dependencies(distribution: str, found: set[str]) -> set[str]:
    found.add(_key(distribution))
    with suppress(PackageNotFoundError):  # it is for another platform
        for line in requires(distribution) or ():
            name = re.split(r"[^\w.-]", line)[0]
            if not re.search(r"\bextra\b", line) and _key(name) not in found:
                _with_dependencies(name, found)
    return found


def _key(distribution: str) -> str:
    return normalize_name(distribution.replace(".", "-"))


def _problem_key(document: Document, name: str) -> Any:
    keys = document.data[match_name("problem", document.data) or "problem"]
    return keys[match_name(name, keys) or name]


def _real(path: Path, home: Path) -> Path:
    """A file below `home` has one path, whether or not the function resolves the links above."""
    return home.resolve() / path.relative_to(home) if home in path.parents else path


def _name(path: Path, root: Path) -> str:
    return path.relative_to(root).as_posix()


def _content(path: Path) -> bytes:
    if (size := path.stat().st_size) > limits.ARRAY_BYTES:
        raise NotPortableError(f"{path} has {limits.describe_excess(size, limits.ARRAY_BYTES)}")
    return path.read_bytes()
