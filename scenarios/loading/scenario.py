"""A scenario as Python users hold it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading import catalog
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.released import migrated
from saddlemesh.scenarios.loading.saving import Packer, write_files


class Scenario:
    """The keys of a scenario file, as arguments.

    NumPy and SciPy arrays, networkx graphs and classes may stand where a file has their text.
    Raises InputError for bad input.
    """

    def __init__(self, **keys: Any) -> None:
        self._open(Document(keys, Path.cwd()), "scenario")

    @classmethod
    def load(cls, source: str | Path) -> "Scenario":
        """From a file, a result folder or a bundled name."""
        return Scenario._from_draft(open_scenario(source))

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, by dotted key: `{"neighbor.loss": "10%"}`."""
        return Scenario._from_draft(self._draft.overriding(overrides))

    def save(self, path: str | Path) -> None:
        """Write a new scenario file, with any arrays, data and code in a folder beside it."""
        path = Path(path)
        files = Packer(self._draft.settings, f"{path.stem}-inputs").all_files(path.name)
        for name in files:
            if (path.parent / name).exists():
                raise InputError(f"{path.parent / name} exists; remove it, or choose another name")
        write_files(files, path.parent)

    def __repr__(self) -> str:
        settings = self._draft.settings
        return f"<Scenario {self._draft.name}: {settings.problem.kind} on {settings.topology.kind}>"

    @staticmethod
    def _from_draft(draft: Draft) -> "Scenario":
        scenario = Scenario.__new__(Scenario)
        scenario._open(draft.document, draft.name)
        return scenario

    def _open(self, document: Document, name: str) -> None:
        self._draft = Draft(document, name)
        self._draft.plan  # noqa: B018 (checks everything now)


Source = Scenario | Mapping[str, Any] | str | Path


def open_scenario(source: Source, folder: Path = Path()) -> Draft:
    if isinstance(source, Scenario):
        return source._draft
    if isinstance(source, Mapping):
        return Draft(Document(dict(source), folder.absolute()), "scenario")
    path = catalog.find(source, "scenario", folder)
    return Draft(migrated(Document.read(path), path), path.stem)
