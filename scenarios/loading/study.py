"""Expands a study into its points: one scenario for each variant and combination of values."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, Key, normalize_name, under
from saddlemesh.scenarios.fields.section import match_name
from saddlemesh.scenarios.loading import catalog
from saddlemesh.scenarios.loading.document import Document, may_hold_data, validate, with_folder
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.scenario import Scenario, open_scenario
from saddlemesh.scenarios.schema.study import StudySettings

_STUDY_KEYS = ("seeds", "measure", "tolerance", "mode", "plot")  # their overrides are the study's


class StudyPoint(NamedTuple):
    """One scenario of a study, which is run once for each seed."""

    labels: dict[str, str]  # the variant's name, and each varied key's value
    draft: Draft


class Study:
    """A study from a file, a bundled name or its keys. Raises InputError if these are invalid.

    `overrides` apply to every point, and a key that they set is not varied. `seeds` replaces the
    study's own seeds with 1 to `seeds`. `trust` is that of `open_scenario`.
    """

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        overrides: Mapping[str, Any],
        seeds: int | None = None,
        trust: bool = False,
    ) -> None:
        document, self.name = _read_study(source)
        self.has_file = bool(document.file)
        self.folder = document.folder  # that its paths are relative to
        self._trust = trust
        if seeds:
            overrides = {**overrides, "seeds": seeds}
        self._overrides: dict[str, Any] = {}
        for key, value in overrides.items():
            if normalize_name(key.partition(".")[0]) in _STUDY_KEYS:
                document = document.overriding(key, value, "--set")
            else:
                self._overrides[key] = value
        self._document = document
        self.settings = validate(StudySettings, document)

        overridden = set(map(_normalize_dotted, self._overrides))
        self._vary = {
            key: values
            for key, values in (self.settings.vary or {}).items()
            if _normalize_dotted(key) not in overridden
        }
        self._variants = self.settings.variants or {"": None}
        self.size = len(self._variants) * prod(map(len, self._vary.values()))  # in points
        with document.located():
            self._base = self._open_base_scenario()
            self._check_grid()
            self.is_loop = _has_loop(next(self.points()).draft)  # then every point must have one
            self._check_loop()
            self._check_plot()
        self.seeds: list[int] = self.settings.seeds or [next(self.points()).draft.settings.seed]

    @property
    def is_private(self) -> bool:
        """Whether its own keys are private. Those of a point's scenario may be too."""
        is_public = self._document.is_public() and self.settings.measure is None
        return not is_public or any(map(may_hold_data, self._overrides))

    def located(self) -> AbstractContextManager[None]:
        """Add the place of its key in the study to any InputError from the block."""
        return self._document.located()

    def points(self) -> Iterator[StudyPoint]:
        """Every point, variant by variant. The last key under `vary` changes fastest."""
        axes = [list(enumerate(values)) for values in self._vary.values()]
        for name, changes in self._variants.items():
            for combination in product(*axes):
                draft = self._base
                labels = {"variant": name} if self.settings.variants else {}
                for key, value in (changes or {}).items():
                    draft = self._override(draft, key, value, ("variants", name, key))
                for key, (index, value) in zip(self._vary, combination, strict=True):
                    draft = self._override(draft, key, value, ("vary", key, index))
                    labels[_normalize_dotted(key)] = _label(value)
                yield StudyPoint(labels, draft.overriding(self._overrides, "--set"))

    def _open_base_scenario(self) -> Draft:
        """The study's `scenario`, with the values under `set`."""
        document = self._document
        source = self.settings.scenario
        if isinstance(source, Mapping):
            lines = {key[1:]: line for key, line in document.lines.items() if key[0] == "scenario"}
            base = Draft(Document(dict(source), document.folder, document.file, lines), self.name)
        elif isinstance(source, str | Path | Scenario):
            try:
                base = open_scenario(source, document.folder, trust=self._trust)
            except InputError as error:
                if error.place:
                    raise
                raise InputError(error.message, ("scenario",)) from None
        else:
            raise InputError("give a scenario's name, its path or its keys", ("scenario",))
        for key, value in (self.settings.set or {}).items():
            base = self._override(base, key, value, ("set", key))
        return base

    def _override(self, draft: Draft, key: str, value: object, origin: Key) -> Draft:
        """`origin` is where the study gives the value, so that an error in it names that line."""
        place = self._document.place(origin) or "study"
        return draft.overriding({key: with_folder(value, self._document.folder)}, place)

    def _check_plot(self) -> None:
        """It may name a key that an override has fixed, which the figures then ignore."""
        factors = ["variant"] if self.settings.variants else []
        factors += map(_normalize_dotted, self.settings.vary or {})
        with under("plot"):
            self.settings.plot.check(factors, self.settings.measure_name, self.is_loop)

    def _check_loop(self) -> None:
        for key in sorted({"measure", "tolerance"} & self.settings.model_fields_set):
            if self.is_loop and getattr(self.settings, key):
                message = "a loop is measured by its plant's cost and violation; remove this"
                raise InputError(message, (key,))

    def _check_grid(self) -> None:
        runs_per_point = len(self.settings.seeds) if self.settings.seeds else 1
        runs = self.size * runs_per_point
        if runs > limits.RUNS_PER_STUDY:
            message = f"{runs:,} runs are over the limit of {limits.RUNS_PER_STUDY:,}; vary less"
            raise InputError(message, ("vary",))
        for key, values in self._vary.items():
            if len(set(map(_label, values))) < len(values):
                raise InputError("a value is listed twice; keep one", ("vary", key))
        changed_keys = [*self._vary, *self._overrides]
        for changes in self._variants.values():
            changed_keys.extend(changes or ())
        if "seed" in map(normalize_name, changed_keys):
            raise InputError("every point runs with the same seeds; list them here", ("seeds",))


def _read_study(source: str | Path | Mapping[str, Any]) -> tuple[Document, str]:
    """The study's keys and its name."""
    if isinstance(source, Mapping):
        document = Document(dict(source), Path.cwd())
        name = "study"
    else:
        path = catalog.find(source, "study")
        document = Document.read(path)
        name = path.stem
    if "topology" in document.data or "problem" in document.data:
        raise InputError("this is a scenario; use `saddlemesh run`", place=document.file)
    return document, name


def _has_loop(draft: Draft) -> bool:
    keys = draft.document.data
    return keys.get(match_name("loop", keys)) is not None


def _normalize_dotted(dotted: str) -> str:
    """A key of one letter keeps its case, because Q and q are different keys."""
    parts = [part if len(part) == 1 else normalize_name(part) for part in dotted.split(".")]
    return ".".join(parts)


def _label(value: object) -> str:
    """A value as one line of YAML, for tables and legends."""
    if isinstance(value, Mapping):
        pairs = [f"{key}: {_label(item)}" for key, item in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_label, value)) + "]"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)
