"""A scenario between reading and checking, while overrides are applied to it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.document import Document, with_folder
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.plan import Plan, make_plan
from saddlemesh.scenarios.readers.remarks import Remark, collecting
from saddlemesh.scenarios.repetition import repeating
from saddlemesh.scenarios.schema.settings import Settings


class Draft:
    """A scenario that is checked only when its `settings` or `plan` are first used.

    Several overrides can thus be applied, even if the scenario is invalid between them.
    """

    def __init__(self, document: Document, name: str) -> None:
        self.document = document
        self.name = name
        self.remarks: list[Remark] = []  # on the files read so far, even if a check then failed

    def overriding(self, overrides: Mapping[str, Any], place: str = "override") -> "Draft":
        """A draft with these values, by dotted key. Errors in them will name `place`."""
        document = self.document
        for key, value in overrides.items():
            document = document.overriding(key, with_folder(value), place)
        return Draft(document, self.name) if overrides else self

    @cached_property
    def settings(self) -> Settings:
        """The validated keys."""
        if "vary" in self.document.data or "variants" in self.document.data:
            raise InputError("this is a study; use `saddlemesh study`", place=self.document.file)
        with collecting(self.remarks), repeating(self.document.data.get("repeats")):
            return validate(Settings, self.document)

    @cached_property
    def plan(self) -> Plan:
        """The graph, the problem and each node's bundle. Building them completes the checks."""
        settings = self.settings
        with self.document.located(), collecting(self.remarks), repeating(settings.repeats):
            plan = make_plan(settings)
        return replace(plan, remarks=tuple(self.remarks))
