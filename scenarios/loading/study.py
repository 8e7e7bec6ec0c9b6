"""The keys of a study, and the scenarios that it spans."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.loading import catalog
from saddlemesh.scenarios.loading.document import Document, typed
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.scenario import Scenario, open_scenario
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.schema.study import StudySettings
from saddlemesh.scenarios.wording import folded


class StudyPoint(NamedTuple):
    labels: dict[str, str]  # the variant's name, and each varied key's value
    draft: Draft


class Study:
    """`overrides` go into every run. One that sets a varied key ends its varying."""

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        overrides: Mapping[str, Any],
        seeds: int | None = None,
    ) -> None:
        if isinstance(source, Mapping):
            document = Document(dict(source), Path.cwd())
            self.name = "study"
        else:
            path = catalog.find(source, "study")
            document = Document.read(path)
            self.name = path.stem
        if "topology" in document.data:
            raise InputError("this is a scenario; use `saddlemesh run`", place=document.file)
        self._overrides = dict(overrides)
        for key, value in ({**overrides, "seeds": seeds} if seeds else overrides).items():
            if folded(key.partition(".")[0]) in ("seeds", "tolerance", "mode", "plot"):
                document = document.overriding(key, value, "--set")
                self._overrides.pop(key, None)
        self._document = document
        self.settings = validate(StudySettings, document)
        pinned = set(map(_spelled, self._overrides))
        self._vary = {
            k: v for k, v in (self.settings.vary or {}).items() if _spelled(k) not in pinned
        }
        self._variants = self.settings.variants or {"": None}
        self.size = len(self._variants) * prod(map(len, self._vary.values()))
        with document.located():
            self._base = self._open_base()
            self._check()
        self.seeds: list[int] = self.settings.seeds or [next(self.points()).draft.settings.seed]

    def points(self) -> Iterator[StudyPoint]:
        grid = [
            [(key, i, value) for i, value in enumerate(values)]
            for key, values in self._vary.items()
        ]
        for (name, changes), *chosen in product(self._variants.items(), *grid):
            draft = self._base
            labels = {"variant": name} if self.settings.variants else {}
            for key, value in (changes or {}).items():
                draft = self._change(draft, key, value, ("variants", name, key))
            for key, index, value in chosen:
                draft = self._change(draft, key, value, ("vary", key, index))
                labels[_spelled(key)] = _label(value)
            yield StudyPoint(labels, draft.overriding(self._overrides, "--set"))

    def _open_base(self) -> Draft:
        document = self._document
        source = self.settings.scenario
        if isinstance(source, Mapping):
            lines = {key[1:]: n for key, n in document.lines.items() if key[0] == "scenario"}
            base = Draft(Document(dict(source), document.folder, document.file, lines), self.name)
        elif isinstance(source, str | Path | Scenario):
            try:
                base = open_scenario(source, document.folder)
            except InputError as error:
                raise error if error.place else InputError(error.message, ("scenario",)) from None
        else:
            raise InputError("give a scenario's name, its path or its keys", ("scenario",))
        for key, value in (self.settings.set or {}).items():
            base = self._change(base, key, value, ("set", key))
        return base

    def _change(self, draft: Draft, key: str, value: object, origin: Key) -> Draft:
        place = self._document.place(origin) or "study"
        return draft.overriding({key: typed(value, self._document.folder)}, place)

    def _check(self) -> None:
        runs = self.size * len(self.settings.seeds or [0])
        if runs > limits.RUNS_PER_STUDY:
            fault = f"{runs:,} runs are over the limit of {limits.RUNS_PER_STUDY:,}; vary less"
            raise InputError(fault, ("vary",))
        for key, values in self._vary.items():
            if len(set(map(_label, values))) < len(values):
                raise InputError("a value is listed twice; keep one", ("vary", key))
        changed = [
            *self._vary,
            *self._overrides,
            *(k for v in self._variants.values() for k in v or ()),
        ]
        if "seed" in map(folded, changed):
            raise InputError("every point runs with the same seeds; list them here", ("seeds",))


def _spelled(dotted: str) -> str:
    return ".".join(part if len(part) == 1 else folded(part) for part in dotted.split("."))


def _label(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_label, value))}]"
    return (
        "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )
