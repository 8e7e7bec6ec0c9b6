"""A scenario between reading and checking, while overrides are applied to it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.document import Document, named_paths, with_folder
from saddlemesh.scenarios.loading.saving import Packer
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.plan import Plan, make_plan
from saddlemesh.scenarios.readers.remarks import Remark, collecting
from saddlemesh.scenarios.repetition import repeating
from saddlemesh.scenarios.schema.settings import Settings
from saddlemesh.scenarios.sources import Sources


class Draft:
    """A scenario that is checked only when its `settings` or `plan` are first used.

    Several overrides can thus be applied, even if the scenario is invalid between them.
    """

    def __init__(self, document: Document, name: str, sources: Sources | None = None) -> None:
        self.document = document
        self.name = name
        self.remarks: list[Remark] = []  # on the files read so far, even if a check then failed
        self.sources = sources or Sources()

    def overriding(self, overrides: Mapping[str, Any], place: str = "override") -> "Draft":
        """A draft with these values, by dotted key. Errors in them will name `place`.

        It keeps the files as this draft has read them, but for those that the values name.
        """
        document = self.document
        values = with_folder(dict(overrides))
        for key, value in values.items():
            document = document.overriding(key, value, place)
        sources = self.sources.without(named_paths(values))
        return Draft(document, self.name, sources) if overrides else self

    @cached_property
    def settings(self) -> Settings:
        """The validated keys."""
        if "vary" in self.document.data or "variants" in self.document.data:
            raise InputError("this is a study; use `saddlemesh study`", place=self.document.file)
        with self._reading(self.document.data.get("repeats")):
            return validate(Settings, self.document)

    @cached_property
    def plan(self) -> Plan:
        """The graph, the problem and each node's bundle. Building them completes the checks."""
        settings = self.settings
        with self.document.located(), self._reading(settings.repeats):
            plan = make_plan(settings)
        return replace(plan, remarks=tuple(self.remarks))

    def pack(self, *, as_solved: bool, inputs_folder: str = "inputs") -> Packer:
        """The scenario as files, from its sources as they were when it was checked."""
        settings = self.plan.settings
        with self.sources.active(), repeating(settings.repeats):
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
