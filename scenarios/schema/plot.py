"""The keys of a study's `plot`."""

from typing import Annotated, Literal

from pydantic import Field

from saddlemesh.scenarios.fields.section import Section

PlotColumn = Literal[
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


class Plot(Section):
    """The curves of a study's report."""

    x: Literal["iteration", "gradient_calls", "rounds", "emulated_seconds"] = "iteration"
    """The column of metrics.csv along the horizontal axis."""
    y: Annotated[list[PlotColumn], Field(min_length=1)] = Field(
        default=["suboptimality", "consensus_error", "violation"]
    )
    """A panel each. The last two are log(1 + suboptimality), and violation over initial value."""
    band: Literal["quartiles", "deviation"] = "quartiles"
    """The median between its quartiles, or the mean within one standard deviation."""
