"""Saves figures in a common style and embeds them in report.html, for a run or a study."""

import base64
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from saddlemesh.orchestrator.results.files import write_atomically
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.wording import printable

# Distinguishable with colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
X_AXIS_LABELS = {  # by the column of metrics.csv
    "iteration": "iterations",
    "gradient_calls": "gradient calls per device",
    "rounds": "communication rounds",
    "emulated_seconds": "emulated seconds",
}
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e6e6e6",
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.5,
}


class EmbeddedFigure(NamedTuple):
    """A figure as the page's template receives it."""

    name: str
    caption: str
    png: str  # in base 64


class FigureWriter:
    """Saves each figure as PNG and PDF, and keeps it for the page."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sections: dict[str, list[EmbeddedFigure]] = {}
        (folder / "figures").mkdir(exist_ok=True)

    @contextmanager
    def figure(
        self, section: str, name: str, caption: str, size: tuple[float, float] = (5.2, 3.6)
    ) -> Iterator[Axes]:
        """Yield empty axes to draw on, then save them as figures/`name`.png and .pdf.

        `section` is the heading that the figure goes under, and `size` is in inches.
        """
        # Matplotlib would warn about every character of a device's name that its font lacks.
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
            figure = Figure(figsize=size, dpi=150, layout="constrained")
            yield figure.add_subplot()
            path = self._folder / "figures" / f"{name}.png"
            figure.savefig(path)
            figure.set_layout_engine("none")  # reuse the layout, which is slow to compute
            figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})
        embedded = EmbeddedFigure(name, caption, base64.b64encode(path.read_bytes()).decode())
        self._sections.setdefault(section, []).append(embedded)

    def write_page(self, template: str, **values: object) -> None:
        """Write report.html from `template`, with `values` and the figures saved so far."""
        page = render(template, sections=self._sections, **values)
        write_atomically(self._folder / "report.html", page)


def escape_label(text: object, max_length: int = 40) -> str:
    """Shorten a user's text, and escape dollar signs, which Matplotlib takes for a formula."""
    text = printable(str(text))
    if len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return text.replace("$", r"\$")
