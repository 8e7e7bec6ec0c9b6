"""The keys of a study, and the scenarios that it spans."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, PlainValidator

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive, accepts
from saddlemesh.scenarios.loading import catalog
from saddlemesh.scenarios.loading.document import Document, typed
from saddlemesh.scenarios.loading.scenario import Draft, Scenario, open_scenario
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.wording import folded, shown

Metric = Literal[
    "error",
    "suboptimality",
    "consensus_error",
    "violation",
    "spread",
    "relative_spread",
    "mean_violation",
    "log_suboptimality",
    "relative_violation",
]


def _seeds(value: Any) -> list[int]:
    if type(value) is int and 1 <= value <= limits.RUNS_PER_STUDY:
        return list(range(1, value + 1))
    if (
        not isinstance(value, list | tuple | range)
        or not value
        or len(value) > limits.RUNS_PER_STUDY
    ):
        fix = f"give a count from 1 to the limit of {limits.RUNS_PER_STUDY:,}, or a list"
        raise ValueError(f"{shown(value)} does not say which seeds; {fix}")
    if not all(type(seed) is int and 0 <= seed < 2**63 for seed in value) or len(set(value)) < len(
        value
    ):
        raise ValueError("seeds must be different whole numbers, from 0 up")
    return list(value)


class Plot(Section):
    """The curves of a study's report."""

    x: Literal["iteration", "gradient_calls", "rounds", "emulated_seconds"] = "iteration"
    """The column of metrics.csv along the horizontal axis."""
    y: Annotated[list[Metric], Field(min_length=1)] = Field(
        default=["suboptimality", "consensus_error", "violation"]
    )
    """One panel for each. The last two are log(1 + suboptimality), and violation over its start."""
    band: Literal["quartiles", "deviation"] = "quartiles"
    """The median between its quartiles, or the mean within one standard deviation."""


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
        PlainValidator(_seeds),
        accepts("count or list", {"type": "integer"}, {"type": "array"}),
    ] = None
    """N for the seeds 1 to N, or a list. By default the scenario's own."""
    tolerance: Positive = 1e-6
    """The error at which a run counts as having got there."""
    mode: Literal["sim", "zmq"] = "sim"
    """In zmq mode, runs go one at a time unless `--jobs` says otherwise."""
    plot: Plot = Field(default_factory=Plot)
    """The report's curves."""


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
