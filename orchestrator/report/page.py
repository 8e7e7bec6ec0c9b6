"""What both reports share: the look of a figure, its files, and the page that embeds it."""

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

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
AXES = {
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


class Picture(NamedTuple):
    name: str
    caption: str
    png: str  # in base 64


class FigureWriter:
    """Saves each figure as PNG and PDF, and keeps it for the page."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sections: dict[str, list[Picture]] = {}
        (folder / "figures").mkdir(exist_ok=True)

    @contextmanager
    def figure(
        self, section: str, name: str, caption: str, size: tuple[float, float] = (5.2, 3.6)
    ) -> Iterator[Axes]:
        # A name in a script that the font lacks is no reason for a warning.
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
            figure = Figure(figsize=size, dpi=150, layout="constrained")
            yield figure.add_subplot()
            path = self._folder / "figures" / f"{name}.png"
            figure.savefig(path)
            figure.set_layout_engine("none")  # it is laid out, and that is most of the work
            figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})
        picture = Picture(name, caption, base64.b64encode(path.read_bytes()).decode())
        self._sections.setdefault(section, []).append(picture)

    def publish(self, template: str, **values: object) -> None:
        page = render(template, sections=self._sections, **values)
        write_atomically(self._folder / "report.html", page)


def literal(text: object, longest: int = 40) -> str:
    """A user's text for a figure, where dollars would start a formula."""
    text = str(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
