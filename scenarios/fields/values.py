"""The values of the schema that have units or name something."""

import os
from datetime import timedelta
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from saddlemesh.scenarios.fields.units import (
    DISTANCE,
    DURATION,
    FREQUENCY,
    NUMBER,
    RATE,
    Quantity,
    format_probability,
    parse_probability,
)
from saddlemesh.scenarios.wording import nearest, shown


class Typed(str):
    """Text from an override. As a path, it is relative to where it was typed."""

    folder: Path


def folder_of(value: object, info: ValidationInfo) -> Path:
    """The folder that a path given as `value` is relative to."""
    if isinstance(value, Typed):
        return value.folder
    if isinstance(value, Path) or not info.context:
        return Path.cwd()
    return Path(info.context["folder"])


def find_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"{shown(value)} is not a file's path")
    folder = folder_of(value, info)
    # A scenario written on Windows must find its files elsewhere too.
    for spelling in (str(value), str(value).replace("\\", "/")):
        path = Path(os.path.normpath(folder / os.path.expanduser(spelling)))  # noqa: PTH111
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
            return path
    raise ValueError(missing_file(path))


def missing_file(path: Path) -> str:
    """Why `path` cannot be read as a file, with the likely fix."""
    try:
        if path.exists():
            return f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}; name a file"
        close = nearest(path.name, (other.name for other in path.parent.iterdir()))
    except (OSError, ValueError):
        close = None
    return f"there is no file {path}" + (f"; did you mean {close}?" if close else "")


def _duration(value: object) -> float:
    return DURATION.parse(f"{value.total_seconds()}s" if isinstance(value, timedelta) else value)


def _rate(value: object) -> float:
    rate_bps = RATE.parse(value)
    if not rate_bps:
        raise ValueError("nothing gets through at a rate of 0; leave it out for no limit")
    return rate_bps


def _below_one(loss: float) -> float:
    if loss >= 1:
        raise ValueError("at a loss of 100% nothing ever arrives; give less, such as 1% or 0.01")
    return loss


def parse_name(value: object) -> int | str:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise ValueError(f"{shown(value)} is not a device's name; give a whole number or quoted text")


def accepts(title: str, *forms: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"title": title, "anyOf": list(forms)})


def _with_unit(quantity: Quantity) -> WithJsonSchema:
    return accepts(quantity.noun, {"type": "string", "pattern": quantity.pattern}, {"const": 0})


Duration = Annotated[
    float, PlainValidator(_duration), PlainSerializer(DURATION.format), _with_unit(DURATION)
]
"""Seconds, from `3ms`."""

Rate = Annotated[float, PlainValidator(_rate), PlainSerializer(RATE.format), _with_unit(RATE)]
"""Bits per second, from `20Mbit`."""

Distance = Annotated[
    float,
    PlainValidator(lambda value: DISTANCE.parse(value)),
    PlainSerializer(DISTANCE.format),
    _with_unit(DISTANCE),
]
"""Metres, from `2km`."""

Frequency = Annotated[
    float,
    PlainValidator(lambda value: FREQUENCY.parse(value)),
    PlainSerializer(FREQUENCY.format),
    _with_unit(FREQUENCY),
]
"""Hertz, from `125kHz`."""

Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=2**31 - 1)]

Probability = Annotated[
    float,
    PlainValidator(parse_probability),
    PlainSerializer(format_probability),
    accepts(
        "probability",
        {"type": "string", "pattern": rf"^\s*{NUMBER}\s*%\s*$"},
        {"type": "number", "minimum": 0, "maximum": 1},
    ),
]
"""A fraction, from `2%` or 0.02."""

Loss = Annotated[Probability, AfterValidator(_below_one)]
"""A probability below 100%."""

File = Annotated[Path, PlainValidator(find_file), accepts("path", {"type": "string"})]
"""The absolute path of a file that exists."""

Name = Annotated[
    int | str,
    PlainValidator(parse_name),
    accepts("device", {"type": "integer"}, {"type": "string"}),
]
"""A device, as the user names it."""
