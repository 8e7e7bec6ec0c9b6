"""A scenario between reading and checking, while overrides are applied to it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from saddlemesh.scenarios.errors import InputError, normalize_name
from saddlemesh.scenarios.loading.document import Document, named_paths, validate, with_folder
from saddlemesh.scenarios.loading.saving import Packer
from saddlemesh.scenarios.plan import Plan, make_plan, with_seed
from saddlemesh.scenarios.readers.remarks import Remark, collecting
from saddlemesh.scenarios.repetition import repeating
from saddlemesh.scenarios.schema.settings import Settings
from saddlemesh.scenarios.sources import Sources

# The sections whose keys say how a file is read, each with those that suit an extract as well.
_KEYS_FOR_EXTRACTS = {
    ("problem", "data"): {"holdout", "positive", "skew", "split", "standardize"},
    ("topology",): {"range"},
}


class Draft:
    """A scenario that is checked only when its `settings` or `plan` are first used.

    Several overrides can thus be applied, even if the scenario is invalid between them.
    """

    def __init__(
        self, document: Document, name: str, sources: Sources | None = None, periodic: bool = False
    ) -> None:
        self.document = document
        self.name = name
        self.remarks: list[Remark] = []  # on the files read so far, even if a check then failed
        self.sources = sources or Sources()
        self._periodic = periodic

    def overriding(self, overrides: Mapping[str, Any], place: str = "override") -> "Draft":
        """A draft with these values, by dotted key. Errors in them will name `place`.

        It keeps the files as this draft has read them, but for those that the values name.
        """
        document = self.document
        values = with_folder(dict(overrides))
        for key, value in values.items():
            _check_applies_to_extract(document, key, place)
            document = document.overriding(key, value, place)
        sources = self.sources.without(named_paths(values))
        return Draft(document, self.name, sources, self._periodic) if overrides else self

    def for_periods(self) -> "Draft":
        """A draft whose plan is for a mesh that stays up, and solves in every period."""
        return Draft(self.document, self.name, self.sources, periodic=True)

    @cached_property
    def settings(self) -> Settings:
        """The validated keys."""
        if "vary" in self.document.data or "variants" in self.document.data:
            raise InputError("this is a study; use `saddlemesh study`", place=self.document.file)
        if "measure" in self.document.data:
            message = "only a study has this; write one with `scenario` and `measure`"
            raise InputError(message, ("measure",), self.document.place(("measure",)))
        with self._reading(self.document.data.get("repeats")):
            return validate(Settings, self.document)

    @cached_property
    def plan(self) -> Plan:
        """The graph, the problem and each node's bundle. Building them completes the checks."""
        settings = self.settings
        with self.document.located(), self._reading(settings.repeats):
            plan = make_plan(settings, self._periodic)
        return replace(plan, remarks=tuple(self.remarks))

    def pack(
        self, *, as_solved: bool, inputs_folder: str = "inputs", seed: int | None = None
    ) -> Packer:
        """The scenario as files, from its sources as they were when it was checked.

        Another `seed` runs any `build` again, and is not checked otherwise.
        """
        settings = self.plan.settings
        with self.sources.active(), repeating(settings.repeats):
            if seed is not None and seed != settings.seed:
                settings = with_seed(self.settings, seed)
            return Packer(settings, inputs_folder, as_solved)

    @property
    def is_private(self) -> bool:
        """Whether it holds anything that some user of this machine cannot read at its source."""
        self.plan  # noqa: B018 (reads every file)
        return not (self.document.is_public() and self.sources.are_public())

    @contextmanager
    def _reading(self, repeats: str | None) -> Iterator[None]:
        with self.sources.active(), collecting(self.remarks), repeating(repeats):
            yield


def _check_applies_to_extract(document: Document, dotted: str, place: str) -> None:
    """Refuse a key that would mean something else for an extract than for the user's file."""
    key = tuple(map(normalize_name, dotted.split(".")))
    for name, allowed in _KEYS_FOR_EXTRACTS.items():
        is_within = key[: len(name)] == name != key
        if is_within and (section := _section_with_extract(document, name)):
            may_lack_devices = section.get("keep") == "largest"
            if may_lack_devices or key[len(name)] not in allowed:
                raise InputError(
                    "this stored scenario has only an extract of your file, which cannot be read "
                    f"in another way; change your own scenario, or set all of {'.'.join(name)}",
                    key,
                    place,
                )


def _section_with_extract(document: Document, name: tuple[str, ...]) -> Mapping[str, Any]:
    """The section's keys if they name an extract, and otherwise none."""
    section = document.data if document.data.get("extracted") else None
    for part in name:
        section = section.get(part) if isinstance(section, Mapping) else None
    replaced = {tuple(map(normalize_name, key)) for key, _ in document.overridden}
    if not isinstance(section, Mapping) or replaced & {name, name[:1]}:
        return {}
    return section if "path" in section or "paths" in section else {}
