"""The one style that every figure has."""

import io
import re
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from somnops.files import write_text

ACCENT = "#0072B2"
MUTED = "#8A939B"
ALERT = "#D55E00"
INK = "#1F2933"
WIDTH_IN = 8.5
"""Of a figure that fills the page."""
Captioned = tuple[Figure, str]
Figures = dict[str, Captioned]
"""A figure and its caption, by the name of its file."""

_DPI = 130

_RC = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#E6E9EC",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "somnops",
}


def styled() -> AbstractContextManager[None]:
    """Draw and save inside this: it ignores the user's own style, and `$` stays text.

    Matplotlib's default labels on a logarithmic axis are mathtext, so give those a formatter.
    """
    return style.context(["default", _RC])


def new_figure(width_in: float, height_in: float) -> Figure:
    """Return a figure that pyplot does not know, so it needs no display and no closing."""
    figure = Figure((width_in, height_in), dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)  # One renderer measures each text once, for layout and drawing.
    return figure


def new_axes(width_in: float, height_in: float) -> tuple[Figure, Axes]:
    """Return a new figure with one panel."""
    figure = new_figure(width_in, height_in)
    return figure, figure.subplots()


def _lay_out(figure: Figure) -> None:
    """Fix the margins now: while a figure has a layout engine, saving draws it twice."""
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():  # Placing even an empty label measures every tick.
            axis.set_label_coords(0, 0)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def save_png(figure: Figure, path: Path | BinaryIO) -> None:
    """Leave out Matplotlib's version, so that equal figures have equal bytes."""
    _lay_out(figure)
    figure.savefig(path, metadata={"Software": None})


def save_svg(figure: Figure, path: Path) -> None:
    """Keep text editable and leave out the date, so that equal figures have equal bytes."""
    buffer = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The viewer's fonts draw the text.
        FigureCanvasSVG(figure)  # Each format measures text in its own way.
        _lay_out(figure)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    svg = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", buffer.getvalue())  # XML cannot hold these.
    # A hundredth of a point is fine enough, and takes a third off the file.
    svg = re.sub(r'<path d="[^"]*', lambda path: re.sub(r"(?<=\.\d\d)\d+", "", path[0]), svg)
    write_text(path, svg)


def shortened(name: str, n_first: int, n_last: int) -> str:
    """Leave out the middle of a long name."""
    return name if len(name) <= n_first + 1 + n_last else f"{name[:n_first]}…{name[-n_last:]}"


def label_columns(axes: Axes, names: Sequence[str], room: int, angle: int = 30) -> None:
    """Name the columns of a matrix, at an angle if they need more than `room` characters."""
    tilt = angle if max(map(len, names)) * len(names) > room else 0
    axes.set_xticks(range(len(names)), names, rotation=tilt, ha="right" if tilt else "center")


def shade_dark(axes: Axes, light_h: float, start_zt: float = 0.0) -> None:
    """Shade the dark phases on axes whose hours count from the ZT `start_zt`."""
    first_h, last_h = limits = axes.get_xlim()
    for day in range(int((first_h + start_zt) // 24), int((last_h + start_zt) // 24) + 1):
        off_h, on_h = 24 * day + light_h - start_zt, 24 * (day + 1) - start_zt
        axes.axvspan(off_h, on_h, color=INK, alpha=0.1, linewidth=0, zorder=0, gid="dark")
    axes.set_xlim(limits)
