"""A scenario that is not checked yet."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.document import Document, typed
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.plan import Plan, make_plan
from saddlemesh.scenarios.schema.settings import Settings


class Draft:
    """A scenario that may yet be changed. It is checked when its settings or plan are asked for."""

    def __init__(self, document: Document, name: str) -> None:
        self.document = document
        self.name = name

    def overriding(self, overrides: Mapping[str, Any], place: str = "override") -> "Draft":
        document = self.document
        for key, value in overrides.items():
            document = document.overriding(key, typed(value), place)
        return Draft(document, self.name) if overrides else self

    @cached_property
    def settings(self) -> Settings:
        if "vary" in self.document.data or "variants" in self.document.data:
            raise InputError("this is a study; use `saddlemesh study`", place=self.document.file)
        return validate(Settings, self.document)

    @cached_property
    def plan(self) -> Plan:
        with self.document.located():
            return make_plan(self.settings)
