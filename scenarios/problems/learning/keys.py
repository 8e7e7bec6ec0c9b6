"""The keys of the `data` section that name its files and say what their columns mean."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from saddlemesh.scenarios.fields.values import Column, File, Label, json_forms, parse_name
from saddlemesh.scenarios.readers.numbers import to_number
from saddlemesh.scenarios.readers.tables.keys import TableKeys
from saddlemesh.scenarios.wording import describe_value, normalize_name


def _parse_categorical(value: object) -> Literal["auto"] | list[int | str]:
    if isinstance(value, list | tuple):
        return [parse_name(item, "a column") for item in value]
    if normalize_name(value) == "auto":
        return "auto"
    raise ValueError(f"{describe_value(value)} is unknown; give auto, or a list like [sex, city]")


_Categorical = Annotated[
    Any,
    PlainValidator(_parse_categorical),
    json_forms("auto, or list of column", {"const": "auto"}, {"type": "array"}),
]


def _parse_codes(value: object) -> Literal["none"] | list[float]:
    if normalize_name(value) == "none":
        return "none"
    numbers = [
        to_number(str(item)) for item in (value if isinstance(value, list | tuple) else [value])
    ]
    if not numbers or None in numbers:
        raise ValueError(f"{describe_value(value)} is unknown; give none, or a list like [-999]")
    return [number for number in numbers if number is not None]


_Codes = Annotated[
    Any,
    PlainValidator(_parse_codes),
    json_forms("none, or list of number", {"const": "none"}, {"type": "array"}, {"type": "number"}),
]


class DataKeys(TableKeys):
    """The base class of `Data`."""

    path: File | None = None
    """One file, whose rows are split among the devices."""
    paths: Annotated[list[File], Field(min_length=1)] | None = None
    """In place of `path`, one file for each device, in the devices' order."""
    label: Column | None = None
    """A table's column of labels, by name or by its number from 1."""
    ignore: list[Column] = Field(default_factory=list)
    """Columns that are not features."""
    positive: Label | None = None
    """The label that counts as +1, against all others. Of two, by default the later in order."""
    features: list[Column] = Field(default_factory=list)
    """The only columns that are features. By default all but the label, row names and ids."""
    missing: Literal["drop", "mean"] | None = None
    """Drop each row with a missing value, or fill in the mean. By default it is refused."""
    categorical: _Categorical | None = None
    """Columns to encode with a feature for each value. `auto` takes those that hold text."""
    missing_codes: _Codes | None = None
    """Numbers that stand for a missing value, or `none`. By default one like −999 is refused."""
    spelling: Literal["exact"] | None = None
    """`exact` keeps categories such as `red` and `Red` apart, and allows one named `NA`."""

    @property
    def files(self) -> list[Path]:
        """The one `path`, or the `paths`."""
        return [self.path] if self.path else self.paths or []
