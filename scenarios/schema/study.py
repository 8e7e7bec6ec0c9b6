"""The keys of a study."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import describe_value
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive, json_forms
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
    tolerance: Positive = 1e-6
    """The target error. The study reports what each run spent to reach it."""
    mode: Literal["sim", "zmq"] = "sim"
    """In zmq mode, runs go one at a time unless `--jobs` says otherwise."""
    plot: Plot = Field(default_factory=Plot)
    """The report's curves."""
