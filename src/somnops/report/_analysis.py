"""The page and the figures of a study's analysis, made from its folder alone."""

import base64
import re
import textwrap
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from somnops.analysis._contrasts import groups_of, subject_means, subjects_of
from somnops.analysis._methods import contrast_methods
from somnops.analysis._tables import Analysis
from somnops.hypnogram.plot import class_colours
from somnops.hypnogram.stages import order_classes
from somnops.report.page import _fill
from somnops.viz.style import (
    ALERT,
    INK,
    MUTED,
    WIDTH_IN,
    new_figure,
    save_svg,
    shade_dark,
    shortened,
    styled,
)

_SLOT = "<svg>"
"""Where the template wants a figure. No text of a user's can look so, since that is escaped."""
_MOST_GROUPS = 8
_MOST_OVERVIEWS = 100
_TOP_HZ = 30
_FROM_ZT0 = "Hours from ZT 0 of the first day"


def write_page(analysis: Analysis) -> None:
    """Write `report.html` and `figures/*.svg`, holding one figure at a time."""
    nights, folder = analysis.recordings, analysis.folder
    with styled():
        sections = list(_sections(analysis))
    drawn = [name for name in nights["recording"].unique() if analysis.overview(name).is_file()]
    statistics, references = contrast_methods(analysis.contrasts)
    page = _fill(
        "analysis.html",
        analysis=analysis,
        sections=sections,
        nights=nights.astype(object).where(nights.notna(), None).to_dict("records"),
        n_recordings=nights["recording"].nunique(),
        n_subjects=subjects_of(nights).nunique(),
        overviews=drawn[:_MOST_OVERVIEWS],
        n_overviews=len(drawn),
        methods=[*analysis.methods, *statistics],
        references=sorted([*analysis.references, *references]),
        number=_number,
    )
    files = chain(
        (folder / "figures" / name for each in sections for name in each["figures"].values()),
        map(analysis.overview, drawn[:_MOST_OVERVIEWS]),
    )
    first, *pieces = page.split(_SLOT)
    with (folder / "report.html").open("wb") as out:
        out.write(first.encode())
        for file, piece in zip(files, pieces, strict=True):
            out.write(base64.b64encode(file.read_bytes()) + piece.encode())


def _sections(analysis: Analysis) -> Iterator[dict[str, Any]]:
    """Draw the figures of each column that has groups, or else those of all subjects as one."""
    nights, spectra = analysis.recordings, _read_spectra(analysis.folder)
    groupings = {column: groups_of(nights, column) for column in analysis.by}
    counts = {column: groups.nunique() for column, groups in groupings.items()}
    if not any(0 < n <= _MOST_GROUPS for n in counts.values()):
        groupings[""], counts[""] = pd.Series("All subjects", nights.index, "category"), 1
    taken: set[str] = set()
    for column, groups in groupings.items():
        ending = re.sub(r"\W+", "_", column.lower())[:60]
        while ending in taken:
            ending += "_"
        taken.add(ending)
        rows = analysis.contrasts[analysis.contrasts["by"] == column]
        section: dict[str, Any] = {"by": column, "n_groups": counts[column], "figures": {}}
        if not 0 < counts[column] <= _MOST_GROUPS:
            yield section | {"pairs": []}
            continue
        for kind, figure in _figures(analysis, groups, rows, spectra):
            if analysis.simulated:
                figure.suptitle("Simulated data", color=ALERT, weight="bold", x=0.99, ha="right")
            section["figures"][kind] = name = f"{kind}-by-{ending}.svg" if column else f"{kind}.svg"
            save_svg(figure, analysis.folder / "figures" / name)
        records = rows.astype(object).where(rows.notna(), None).groupby(["a", "b"], sort=False)
        yield section | {"pairs": [each.to_dict("records") for _, each in records]}


def _figures(
    analysis: Analysis, groups: pd.Series, rows: pd.DataFrame, spectra: dict[str, pd.DataFrame]
) -> Iterator[tuple[str, Figure]]:
    nights = analysis.recordings
    means = subject_means(nights, groups, list(analysis.measures)).dropna(axis=1, how="all")
    if "start_zt" in nights:
        yield "zt", _by_zt(analysis, groups)
    if not means.empty:
        yield "measures", _measures(analysis, means, groups, rows)
    if spectra:
        yield "spectra", _spectra(nights, groups, spectra)
    if courses := list(_courses(analysis)):
        yield "swa", _swa(nights, groups, courses)


def _grid(n: int, n_columns: int, height_in: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    n_rows = -(-n // n_columns)
    figure = new_figure(WIDTH_IN, 0.4 + height_in * n_rows)
    figure.set_layout_engine("constrained", h_pad=0.08)
    panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **shared).flat)
    for spare in panels[n:]:
        spare.remove()
    return figure, panels[:n]


def _measures(
    analysis: Analysis, means: pd.DataFrame, groups: pd.Series, rows: pd.DataFrame
) -> Figure:
    """Draw each subject's points, and each group's difference from the first, at its mean."""
    names = list(groups.cat.categories)
    n_columns = 4 if len(names) <= 2 else 3 if len(names) == 3 else 2
    width = 88 // n_columns // len(names)
    is_tilted = any(len(word) > width for name in names for word in name.split())
    labels = [
        shortened(name, 10, 9) if is_tilted else textwrap.fill(shortened(name, 20, 19), width)
        for name in names
    ]
    tilt: Any = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_tilted else {}
    height_in = 3 if is_tilted else 2.25 if names[1:] else 1.6
    figure, panels = _grid(means.shape[1], n_columns, height_in)
    for axes, measure in zip(panels, means, strict=True):
        values = means[measure].unstack("group").reindex(columns=names).to_numpy()
        x = np.arange(len(names)) + np.linspace(-0.1, 0.1, len(values) + 2)[1:-1, None]
        for xs, ys in zip(x, values, strict=True):
            if (has := ~np.isnan(ys)).sum() > 1:
                axes.plot(xs[has], ys[has], color=MUTED, linewidth=0.6, alpha=0.7)
        for at, colour in enumerate(class_colours(names).values()):
            axes.plot(x[:, at], values[:, at], "o", color=colour, alpha=0.85, markeredgewidth=0)
        title = textwrap.fill(analysis.measures[measure], 104 // n_columns)
        for row in rows[(rows["measure"] == measure) & (rows["a"] == names[0])].itertuples():
            if np.isnan(row.difference):
                continue
            right = names.index(row.b) + 0.35
            axes.plot([-0.2, right + 0.1], [row.mean_a] * 2, ":", color=INK, linewidth=0.8)
            axes.plot([right] * 2, [row.mean_a + row.low, row.mean_a + row.high], color=INK)
            axes.plot(right, row.mean_b, "D", color=INK)
            if len(names) == 2:
                span = "" if np.isnan(row.low) else f" ({_number(row.low)} to {_number(row.high)})"
                axes.set_xlabel(f"Δ {_number(row.difference)}{span}", fontsize=8)
        axes.set_xticks(range(len(names)), labels, **tilt)
        axes.set_title(title, fontsize=9)
        axes.set_xlim(-0.4, len(names) - (0.4 if names[1:] else 0.6))
        axes.locator_params("y", nbins=5)
    return figure


def _read_spectra(folder: Path) -> dict[str, pd.DataFrame]:
    """Return nights by frequencies for each stage, of the first channel, reading in pieces."""
    options: dict[str, Any] = {"keep_default_na": False, "na_values": ""}
    options["dtype"] = dict.fromkeys(("recording", "channel", "stage"), str)
    nights = pd.read_csv(folder / "recordings.csv", **options)
    pieces = []
    with pd.read_csv(folder / "spectra.csv", chunksize=20_000, **options) as chunks:
        for chunk in chunks:
            own = _placed(chunk, nights)
            own = own[own["frequency_hz"].between(0.5, _TOP_HZ) & (own["power_uv2_hz"] > 0)]
            if len(own):
                wide = own.pivot_table("power_uv2_hz", ["stage", "place"], "frequency_hz")
                pieces.append(wide)
    if not pieces:
        return {}
    power = pd.concat(pieces).groupby(["stage", "place"]).first().sort_index(axis=1)
    return {stage: power.loc[stage] for stage in order_classes(power.index.unique("stage"))}


def _placed(table: pd.DataFrame, nights: pd.DataFrame) -> pd.DataFrame:
    """Give each row the `place` of its night in `nights`, and keep the first channel alone."""
    keys = [name for name in ("recording", "channel", "night") if name in table]
    return table.merge(nights[keys].reset_index(names="place"))


def _spectra(nights: pd.DataFrame, groups: pd.Series, spectra: dict[str, pd.DataFrame]) -> Figure:
    n_columns = 2 if len(spectra) in (1, 2, 4) else 3
    figure, panels = _grid(len(spectra), n_columns, 2.3, sharey=True)
    for axes, (stage, power) in zip(panels, spectra.items(), strict=True):
        subjects = _per_subject(nights, groups, power)
        _bands(axes, 10 * np.log10(subjects), groups, "")
        sizes = subjects.notna().any(axis=1).groupby("group").sum()
        axes.set(
            title=f"{stage} (n = {', '.join(map(str, sizes))})",
            xlabel="Frequency (Hz)",
            xlim=(0, _TOP_HZ),
        )
    for axes in panels[::n_columns]:
        axes.set_ylabel("Power (dB re 1 µV²/Hz)")
    return _with_legend(figure, nights, groups)


def _courses(analysis: Analysis) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Give the labels of both axes and a table of nights by times, for each time course."""
    hours, nights = analysis.hours, analysis.recordings
    timed = (hours.assign(time=hours["hour"] + 0.5), "Hours from lights off, or from the start")
    if "zt" in hours:
        timed = hours.assign(time=24 * (hours["day"] - 1) + hours["zt"] + 0.5), _FROM_ZT0
    cycles = analysis.cycles.assign(time=analysis.cycles["cycle"]), "Sleep cycle"
    for column, unit in (("swa_uv2", "µV²"), ("swa_pct_of_baseline", "% of baseline")):
        for table, label in (timed, cycles):
            if column in table and table[column].notna().any():
                wide = _placed(table, nights).pivot_table(column, "place", "time", dropna=False)
                yield label, f"Slow-wave activity ({unit})", wide


def _swa(
    nights: pd.DataFrame, groups: pd.Series, courses: list[tuple[str, str, pd.DataFrame]]
) -> Figure:
    figure, panels = _grid(len(courses), len({label for label, _, _ in courses}), 2.5)
    for axes, (xlabel, title, table) in zip(panels, courses, strict=True):
        _bands(axes, _per_subject(nights, groups, table), groups, "o")
        axes.set(title=title, xlabel=xlabel, ylim=(0, 1.05 * axes.get_ylim()[1]))
        axes.set_xlim(table.columns.min() - 0.5, table.columns.max() + 0.5)
        axes.locator_params("x", integer=True, min_n_ticks=1)
        if xlabel == _FROM_ZT0:
            shade_dark(axes, nights["light_h"].max())
    return _with_legend(figure, nights, groups)


def _by_zt(analysis: Analysis, groups: pd.Series) -> Figure:
    """Draw each state's share of each ZT hour, over all of a recording's days."""
    nights, hours = analysis.recordings, _placed(analysis.hours, analysis.recordings)
    columns = [name for name in hours if name.endswith("_min")]
    minutes = hours.groupby(["place", hours["zt"] + 0.5])[columns].sum()
    shares = 100 * minutes.div(minutes.sum(axis=1), axis=0)
    figure, panels = _grid(len(columns), 1, 1.7, sharex=True)
    for axes, column in zip(panels, columns, strict=True):
        wide = shares[column].unstack().reindex(columns=np.arange(24) + 0.5)
        _bands(axes, _per_subject(nights, groups, wide), groups, "o")
        axes.set(ylabel=f"{column.removesuffix('_min')} (%)", xticks=range(0, 25, 3), xlim=(0, 24))
        axes.set_ylim(0)
        shade_dark(axes, nights["light_h"].max())
    panels[-1].set_xlabel("Zeitgeber time (h)")
    return _with_legend(figure, nights, groups)


def _per_subject(nights: pd.DataFrame, groups: pd.Series, values: pd.DataFrame) -> pd.DataFrame:
    table = nights[["recording", "subject"]].join(values)
    return subject_means(table, groups, list(values.columns))


def _bands(axes: Axes, subjects: pd.DataFrame, groups: pd.Series, marker: str) -> None:
    """Draw each group's mean over subjects, and its standard error."""
    x = subjects.columns.to_numpy(float)
    for name, colour in class_colours(list(groups.cat.categories)).items():
        mean, error = subjects.loc[name].mean(), subjects.loc[name].sem()
        axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.22, linewidth=0)
        if marker:  # A point without neighbours has no band.
            axes.vlines(x, mean - error, mean + error, color=colour, alpha=0.4, linewidth=0.8)
        axes.plot(x, mean, color=colour, marker=marker, markersize=3, linewidth=1.1)
    axes.grid(axis="y")


def _with_legend(figure: Figure, nights: pd.DataFrame, groups: pd.Series) -> Figure:
    sizes = subjects_of(nights).groupby(groups).nunique()
    colours = class_colours(list(groups.cat.categories))
    labels = [f"{shortened(name, 20, 19)} (n = {sizes[name]})" for name in colours]
    lines = [Line2D([], [], color=colour) for colour in colours.values()]
    n_columns = max(1, 110 // (max(map(len, labels)) + 8))
    figure.legend(lines, labels, loc="outside lower center", ncols=n_columns)
    return figure


def _number(value: float | None) -> str:
    """Write three significant digits, and more before the point."""
    if value is None:
        return "–"
    decimals = int(np.clip(2 - np.floor(np.log10(abs(value))), 0, 6)) if abs(value) > 1e-9 else 0
    return f"{value:z,.{decimals}f}".replace("-", "−")
