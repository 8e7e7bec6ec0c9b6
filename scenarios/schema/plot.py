"""The keys of a study's `plot`."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator

from saddlemesh.scenarios.errors import InputError, describe_value, listed, suggestion
from saddlemesh.scenarios.fields.section import Section, match_name
from saddlemesh.scenarios.fields.values import json_forms

# The columns of metrics.csv that only grow.
COSTS = (
    "iteration",
    "emulated_seconds",
    "rounds",
    "bytes",
    "airtime_seconds",
    "energy_joules",
    "max_energy_joules",
    "gradient_calls",
    "local_solves",
)
# Those that say how good a point is. The last two are derived from a column.
QUALITIES = (
    "error",
    "measure",
    "score",
    "objective",
    "suboptimality",
    "consensus_error",
    "infeasibility",
    "violation",
    "spread",
    "relative_spread",
    "mean_violation",
    "log_suboptimality",
    "relative_violation",
)
# What a study of loops has in their place. Each is a key of the summary's `loop`.
LOOP_MEASURES = ("cost", "excess_cost", "violation", "missed_deadlines")


def _parse_names(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    for name in names:
        if not isinstance(name, str):
            raise ValueError(f"{describe_value(name)} is no name; give a name, or a list of names")
    return tuple(names)


_Names = Annotated[
    tuple[str, ...] | None,
    PlainValidator(lambda value: None if value is None else _parse_names(value)),
    PlainSerializer(list),
    json_forms("name or list", {"type": "string"}, {"type": "array", "items": {"type": "string"}}),
]


class Plot(Section):
    """The figures of a study's report. Each key that is left out is chosen to suit the grid."""

    x: _Names = None
    """A varied key, for the costs to the tolerance; or costs such as `bytes`, for the curves."""
    y: _Names = None
    """A figure each: costs such as `energy_joules`, or `error`, `measure`, `score` and others."""
    color: str | None = None
    """The varied key, or `variant`, whose values get a colour each."""
    panels: _Names = None
    """The varied keys, or `variant`, whose combinations get a panel each."""
    band: Literal["quartiles", "deviation"] = "quartiles"
    """A curve is the median between its quartiles, or the mean within one standard deviation."""

    def check(self, factors: Collection[str], measure: str | None, is_loop: bool = False) -> None:
        """Raise InputError for a name that a study with these varied keys cannot draw.

        `measure` is the name of the study's own function, if it has one.
        """
        qualities = LOOP_MEASURES if is_loop else QUALITIES
        _check_names("x", self.x, factors if is_loop else [*factors, *COSTS])
        _check_names("y", self.y, [*qualities, *COSTS, *filter(None, [measure])])
        _check_names("color", None if self.color is None else [self.color], factors)
        _check_names("panels", self.panels, factors)
        for key, names in (("x", self.x), ("y", self.y)):
            if names == ():
                raise InputError("the list is empty; give a name, or remove the key", (key,))
        if len(keys := matching(self.x, factors)) > 1:
            message = f"{listed(keys)} are varied keys; keep one, and move the rest to panels"
            raise InputError(message, ("x",))
        if matching(self.y, ["measure"]) and not measure:
            message = "this study has no measure; add `measure: file.py:function`, or draw error"
            raise InputError(message, ("y",))

    def qualities(self, measure: str | None) -> list[str]:
        """Those of `y` that are no costs. The name of the study's `measure` means its column."""
        columns = {measure or "measure": "measure"} | {name: name for name in QUALITIES}
        return list(dict.fromkeys(columns[name] for name in matching(self.y, columns)))


def matching(names: Iterable[str] | None, choices: Collection[str]) -> list[str]:
    """Those of `choices` that `names` has, in its order, whatever their case and spacing."""
    matches = [name if name in choices else match_name(name, choices) for name in names or ()]
    return list(dict.fromkeys(filter(None, matches)))


def _check_names(key: str, names: Iterable[str] | None, choices: Collection[str]) -> None:
    for index, name in enumerate(names or ()):
        if matching([name], choices):
            continue
        # `delay` is too short to pass for a misspelling of `neighbor.delay`.
        longer = [own for own in choices if name and name.casefold() in own.split(".")]
        if not choices:
            fix = "this study varies nothing, so remove the key"
        elif len(longer) == 1:
            fix = f"did you mean {longer[0]}?"
        else:
            fix = suggestion(name, choices)
        place = (key, index) if index else (key,)
        raise InputError(f"{describe_value(name)} is unknown; {fix}", place)
