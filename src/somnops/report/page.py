"""Filling templates, and the page of monitoring.

Each page is one file, with its figures inside and no scripts.
"""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from somnops.files import write_text
from somnops.monitoring.arrivals import MEASURES, Arrival
from somnops.report import wording
from somnops.viz.style import ACCENT, ALERT, MUTED, WIDTH_IN, Figures, new_figure, save_png, styled

_PX_PER_INCH = 108
_FILTERS: tuple[Callable[..., Any], ...] = (
    wording.clock,
    wording.counted,
    wording.metric_name,
    wording.p_value,
)
_FILTERS += (wording.percent, wording.score, wording.span)
_ARRIVALS_CAPTION = (
    "A point per recording, in the order of arrival. Orange marks a warning, and a dashed line a "
    "change of model."
)
_TITLES = {"drift": "EEG amplitude, as a multiple of the usual"}
_TITLES |= {name: measure.title for name, measure in MEASURES.items()}


class Image(NamedTuple):
    """A saved figure. All are shown at one scale, so that their text has one size."""

    name: str
    caption: str
    png_base64: str
    width_px: int


def save_figures(figures: Figures, folder: Path | None = None) -> list[Image]:
    """Draw each figure, and write it into any `folder` as NAME.png."""
    images = []
    for name, (figure, caption) in figures.items():
        save_png(figure, png := io.BytesIO())
        if folder:
            (folder / f"{name}.png").write_bytes(png.getvalue())
        width_px = round(figure.get_figwidth() * _PX_PER_INCH)
        images.append(Image(name, caption, base64.b64encode(png.getvalue()).decode(), width_px))
    return images


def write_page(path: Path, images: Mapping[str, list[Image]], **content: Any) -> None:
    """Fill the report's template, given the images of each section."""
    path.write_text(render("report.html", images=images, **content), encoding="utf-8")


def render(template: str, **content: Any) -> str:
    """Fill one of the templates. All content is escaped."""
    from somnops.models.catalogue import model_name, model_title
    from somnops.report import stress, verdict

    filters: list[Callable[..., Any]] = [model_name, model_title]
    filters += [stress.stress_rows, stress.stress_sentence, verdict.bout_sentence]
    filters += [verdict.chance_sentence, verdict.leakage_sentence, verdict.result_sentence]
    return _fill(template, *filters, **content)


def _fill(template: str, /, *filters: Callable[..., Any], **content: Any) -> str:
    """A page that names no model is spared the import of the models, which takes a second."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("somnops.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in (*_FILTERS, *filters)}
    environment.filters["metric_title"] = wording.METRIC_NAMES.__getitem__
    environment.globals["METRICS"] = wording.METRIC_NAMES
    return environment.get_template(template).render(**content)


def write_monitoring(path: Path, study: str, arrivals: Sequence[Arrival]) -> None:
    """Write the page, given the judged arrivals."""
    with styled():
        figures = {"arrivals": (_arrivals(arrivals), _ARRIVALS_CAPTION)} if arrivals else {}
        images = save_figures(figures)
    write_text(path, _fill("monitoring.html", study=study, arrivals=arrivals, images=images))


def _arrivals(arrivals: Sequence[Arrival]) -> Figure:
    figure, places = new_figure(WIDTH_IN, 6), np.arange(len(arrivals))
    has_agreement = any(each.get("agreement") is not None for each in arrivals)
    titles = {name: text for name, text in _TITLES.items() if has_agreement or name != "agreement"}
    panels = figure.subplots(len(titles), sharex=True)
    models = np.array([each["model"] for each in arrivals])
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        values = np.array([each[name] for each in arrivals], float)
        colours = [ALERT if name in each["moved"].split(",") else ACCENT for each in arrivals]
        axes.plot(places, values, color=MUTED, linewidth=0.8)
        axes.scatter(places, values, c=colours, zorder=3, clip_on=False)
        for place in places[1:][models[1:] != models[:-1]]:
            axes.axvline(place - 0.5, color=MUTED, linestyle="--", linewidth=0.8)
        axes.set_title(title)
        axes.grid(axis="y")
        if name == "drift":
            widest = 2 ** np.ceil(np.nanmax(np.abs(np.log2(values)), initial=1))
            axes.set(yscale="log", ylim=(1 / widest, widest))
            axes.set_yticks(ticks := [1 / widest, 1, widest], [f"{tick:g}" for tick in ticks])
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.set_ylim(0, 1)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    last = panels[-1]
    ticks = [
        int(n) for n in MaxNLocator(6, integer=True).tick_values(0, len(places)) if n in places
    ]
    last.set_xticks(ticks, [arrivals[n]["arrived"][:10] for n in ticks])
    last.set(xlim=(-0.5, len(places) - 0.5), xlabel="Day of first scoring (UTC)")
    return figure
