"""Renders figures in a common style and embeds them in report.html, for a run or a study."""

import base64
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from saddlemesh.orchestrator.plotting import lay_out, styled
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.errors import printable

_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},  # the default takes longer, and saves little
    "pdf": {"metadata": {"CreationDate": None}},
}
_EMBEDDED_NAME = re.compile(rb'<img src="data:image/png;base64,[^"]*" alt="([\w-]+)">')


class EmbeddedFigure(NamedTuple):
    """A figure as the page's template receives it."""

    name: str
    caption: str
    png: str  # in base 64


class FigureWriter:
    """Renders each figure as PNG and PDF, and then the page that embeds them."""

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}
        self._sections: dict[str, list[EmbeddedFigure]] = {}

    @contextmanager
    def figure(self, section: str, name: str, caption: str) -> Iterator[Axes]:
        """As `canvas`, for a figure with one pair of axes."""
        with self.canvas(section, name, caption) as figure:
            yield figure.add_subplot()

    @contextmanager
    def canvas(
        self, section: str, name: str, caption: str, style: Mapping[str, Any] | None = None
    ) -> Iterator[Figure]:
        """Yield an empty figure to draw on, which becomes figures/`name`.png and .pdf.

        `section` is the heading that it goes under, and `style` has settings of Matplotlib.
        """
        with styled(style):
            figure = Figure(layout="constrained")
            FigureCanvasAgg(figure)  # so that the layout and the PNG share their measures of text
            yield figure
            lay_out(figure)
            for format, options in _SAVE_OPTIONS.items():
                content = BytesIO()
                figure.savefig(content, format=format, **options)
                self._files[f"figures/{name}.{format}"] = content.getvalue()
        png = base64.b64encode(self._files[f"figures/{name}.png"]).decode()
        self._sections.setdefault(section, []).append(EmbeddedFigure(name, caption, png))

    def files(self, template: str, **values: object) -> dict[str, bytes]:
        """report.html from `template`, with the figures and `values`, and then their own files."""
        page = render(template, sections=self._sections, **values)
        return {"report.html": page.encode(), **self._files}

    def delete_stale(self, folder: Path) -> None:
        """Delete the figures that the folder's report.html shows, but that were not drawn again."""
        with suppress(OSError):  # there is no page yet, or the writes that follow will say why
            for name in _EMBEDDED_NAME.findall((folder / "report.html").read_bytes()):
                for format in _SAVE_OPTIONS:
                    if (path := f"figures/{name.decode()}.{format}") not in self._files:
                        (folder / path).unlink(missing_ok=True)


def escape_label(text: object, max_length: int = 40) -> str:
    """Shorten a user's text, and escape dollar signs, which Matplotlib takes for a formula."""
    text = printable(str(text))
    if len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return text.replace("$", r"\$")
