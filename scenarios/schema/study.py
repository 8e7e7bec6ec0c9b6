"""The keys of a study."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, describe_value
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive, json_forms
from saddlemesh.scenarios.problems.plugins import Measure
from saddlemesh.scenarios.schema.plot import Plot


def _parse_seeds(value: Any) -> list[int]:
    if type(value) is int and 1 <= value <= limits.RUNS_PER_STUDY:
        return list(range(1, value + 1))
    is_list = isinstance(value, list | tuple | range)
    if not is_list or not 1 <= len(value) <= limits.RUNS_PER_STUDY:
        fix = f"give a count from 1 to the limit of {limits.RUNS_PER_STUDY:,}, or a list"
        raise ValueError(f"{describe_value(value)} does not say which seeds; {fix}")
    all_valid = all(type(seed) is int and 0 <= seed < 2**63 for seed in value)
    if not all_valid or len(set(value)) < len(value):
        raise ValueError("seeds must be different whole numbers, from 0 up")
    return list(value)


class Tolerance(Section):
    """The study reports what each run spent until this held for good. Give one of the two."""

    shorthand = "error"
    error: Positive | None = None
    """The largest relative error."""
    measure: float | None = None
    """The largest value of the study's `measure`."""

    @model_validator(mode="after")
    def _check_one(self) -> "Tolerance":
        if (self.error is None) == (self.measure is None):
            raise ValueError("give one limit, like 1e-6 for the error or {measure: 2}")
        return self

    @property
    def target(self) -> str:
        """The column of the metrics that it applies to."""
        return "error" if self.measure is None else "measure"

    @property
    def value(self) -> float:
        return float(getattr(self, self.target))


class StudySettings(Section):
    """A study. Only `scenario` is required."""

    version: Literal[1] = 1
    """The version of this format."""
    description: str | None = None
    """A line for `saddlemesh list` and the report."""
    scenario: Any
    """A bundled name, a path, or a scenario's own keys."""
    set: dict[str, Any] | None = None
    """Values for every run, by dotted key."""
    variants: dict[str, dict[str, Any] | None] | None = None
    """Named groups of values, by dotted key."""
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] | None = None
    """A list of values for each dotted key. Every combination is run, in every variant."""
    seeds: Annotated[
        Any,
        PlainValidator(_parse_seeds),
        json_forms("count or list", {"type": "integer"}, {"type": "array"}),
    ] = None
    """N for the seeds 1 to N, or a list. By default the scenario's seed."""
    measure: Measure | None = None
    """`file.py:name` of your own function of the point, which gives the column `measure`."""
    tolerance: Tolerance = Field(default_factory=lambda: Tolerance(error=1e-6))
    """The target. By default an error of 1e-6."""
    mode: Literal["sim", "zmq"] = "sim"
    """In zmq mode, runs go one at a time unless `--jobs` says otherwise."""
    plot: Plot = Field(default_factory=Plot)
    """The report's figures."""

    @property
    def measure_name(self) -> str | None:
        """The name of the function `measure`."""
        return self.measure.target.partition(":")[2] if self.measure else None

    @model_validator(mode="after")
    def _check_measure(self) -> "StudySettings":
        if self.tolerance.target == "measure" and self.measure is None:
            message = "the study has no measure; add one, like measure: model.py:distance"
            raise InputError(message, ("tolerance", "measure"))
        return self
