"""Saves figures in a common style and embeds them in report.html, for a run or a study."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from saddlemesh.agents.storage.store import write_file
from saddlemesh.orchestrator.forks import Fork, available_cores, can_fork
from saddlemesh.orchestrator.plotting import lay_out, styled
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.wording import printable


class EmbeddedFigure(NamedTuple):
    """A figure as the page's template receives it."""

    name: str
    caption: str
    png: str  # in base 64


class _UnsavedFigure(NamedTuple):
    section: str
    caption: str
    figure: Figure
    path: Path  # of its PNG


class FigureWriter:
    """Collects figures. With the page, it saves each as PNG and PDF."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._figures: list[_UnsavedFigure] = []
        (folder / "figures").mkdir(exist_ok=True)

    @contextmanager
    def figure(
        self, section: str, name: str, caption: str, size: tuple[float, float] = (5.2, 3.6)
    ) -> Iterator[Axes]:
        """Yield empty axes to draw on, which become figures/`name`.png and .pdf.

        `section` is the heading that the figure goes under, and `size` is in inches.
        """
        with styled():
            figure = Figure(figsize=size, dpi=150, layout="constrained")
            yield figure.add_subplot()
        path = self._folder / "figures" / f"{name}.png"
        self._figures.append(_UnsavedFigure(section, caption, figure, path))

    def write_page(self, template: str, **values: object) -> None:
        """Save the figures, and write report.html from `template`, with them and `values`."""
        _save_on_all_cores(self._figures)
        sections: dict[str, list[EmbeddedFigure]] = {}
        for section, caption, _, path in self._figures:
            png = base64.b64encode(path.read_bytes()).decode()
            sections.setdefault(section, []).append(EmbeddedFigure(path.stem, caption, png))
        page = render(template, sections=sections, **values)
        write_file(self._folder / "report.html", page.encode())


def _save_on_all_cores(figures: Sequence[_UnsavedFigure]) -> None:
    processes = min(available_cores(), len(figures)) if can_fork() else 1
    with ExitStack() as stack:
        forks = [
            stack.enter_context(closing(Fork(partial(_save, figures[first::processes]))))
            for first in range(1, processes)
        ]
        _save(figures[:: max(processes, 1)])
        for fork in forks:
            fork.result()


def _save(figures: Sequence[_UnsavedFigure]) -> None:
    with styled():
        for _, _, figure, path in figures:
            lay_out(figure)
            figure.savefig(path)
            figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


def escape_label(text: object, max_length: int = 40) -> str:
    """Shorten a user's text, and escape dollar signs, which Matplotlib takes for a formula."""
    text = printable(str(text))
    if len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return text.replace("$", r"\$")
