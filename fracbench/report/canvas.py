"""What the report's figures share: their look, a fixed layout, and small PNG files."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fracbench.report.document import one_line
from fracbench.report.page import PIXELS_PER_POINT

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
METHOD_COLOURS = {"defect": "#0072b2", "mittag-leffler": "#e69f00", "published-restart": "#cc79a7"}
OUSTALOUP_COLOURS = {5: "#d55e00", 11: "#009e73"}
INK = "#1c2430"

_LOOK: dict[str, Any] = {
    "font.size": 8.5,
    "text.parse_math": False,  # Labels hold users' names.
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "#8a94a0",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 6),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#d8dce0",
    "grid.linewidth": 0.5,
    "xtick.color": "#5b6675",
    "ytick.color": "#5b6675",
    "legend.frameon": False,
}
_WIDTH = 10.0  # Inches, as are the margins. A layout engine would double the time to draw.
_LEFT, _RIGHT, _ABOVE, _BELOW, _LEGEND = 0.68, 0.18, 0.3, 0.46, 0.3


@contextmanager
def report_style() -> Iterator[None]:
    """The same figures whatever the user's Matplotlib settings. Also works as a decorator."""
    with style.context(["default", _LOOK]), warnings.catch_warnings(), np.errstate(all="ignore"):
        # A name in a script that the font lacks is drawn as boxes, which needs no warning.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, and room for a legend above them."""
    columns = min(count, columns)
    rows = -(-count // columns)
    width, total = _WIDTH / columns, rows * height + _LEGEND
    figure = Figure(figsize=(_WIDTH, total), dpi=96 * PIXELS_PER_POINT)
    axes = []
    for place in range(count):
        row, column = divmod(place, columns)
        left, bottom = column * width + _LEFT, (rows - 1 - row) * height + _BELOW
        size = (width - _LEFT - _RIGHT) / _WIDTH, (height - _ABOVE - _BELOW) / total
        axes.append(figure.add_axes((left / _WIDTH, bottom / total, *size)))
        axes[-1].locator_params(nbins=5)
    return figure, axes


def title(axes: Axes, text: str) -> None:
    text = one_line(text)
    axes.set_title(text if len(text) <= 60 else f"{text[:57]}...")


def log_axis(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain labels, since mathematical text is switched off."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    low, high = axis.get_view_interval()
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        marks = (1, 2, 5) if high / low < 200 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=marks, numticks=6))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def finish(figure: Figure, legend: Sequence[tuple[Artist, str]], colours: int = 64) -> bytes:
    """Add the legend, and return a PNG. A palette makes it a third of the size."""
    if legend:
        handles, labels = zip(*legend, strict=True)
        corner = (_LEFT - 0.1) / _WIDTH, 1
        figure.legend(
            handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=6, columnspacing=1.4
        )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    reduced = image.quantize(colours, Image.Quantize.FASTOCTREE)
    # The palette holds averages, so its background comes out just short of white.
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 252] = 255
    reduced.putpalette(palette.ravel().tolist())
    file = io.BytesIO()
    reduced.save(file, "png")
    return file.getvalue()
