"""The page of an analysis, from small made-up nights: what it says, and what must not break it."""

import base64
import html
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from somnops.analysis._contrasts import contrasts, groups_of
from somnops.analysis._night import Night
from somnops.analysis._tables import Analysis
from somnops.hypnogram.core import Hypnogram
from somnops.io.export import write_table
from somnops.report import _analysis as page
from somnops.viz._overview import draw_night

HOSTILE = "<svg>$x^$ & 睡眠"
COLUMN = "../a $b$"


def study(folder, groups, swa, stages=("NREM", "REM"), subjects="abcabc", **about):
    """Write the tables. Each night's spectrum and hours are flat, at its `swa`."""
    names = [f"=night{n}" for n in range(len(swa))]
    nights = pd.DataFrame({"recording": names, "subject": list(subjects), COLUMN: groups})
    nights = nights.assign(swa_uv2=swa, stages_from="reviewed", scored_by="a <b>", channel="C3")
    by = about.pop("by", [COLUMN])
    known = nights[["recording", "swa_uv2"]]
    grid = pd.MultiIndex.from_product([["O1", "C3"], stages, [1.0, 2.0]])
    spectra = known.merge(grid.to_frame(name=["channel", "stage", "frequency_hz"]), "cross")
    spectra["power_uv2_hz"] = spectra["swa_uv2"].where(spectra["channel"] == "C3", 7)
    tables = {
        "recordings": nights,
        "hours": known.merge(pd.DataFrame({"hour": [0, 1]}), "cross"),
        "cycles": known[:0].assign(cycle=1),
        "spectra": spectra,
        "contrasts": contrasts(nights, by, ["swa_uv2"]).table,
    }
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    return Analysis(folder, by, {"swa_uv2": "SWA (µV²)"}, ["subject", COLUMN], **about)


def night(labels, epoch_s=30, detector="sumo", start_time="23:30:00", **known):
    hypnogram = Hypnogram(labels, epoch_s, **known)
    epochs = hypnogram.intervals().assign(artifact=~hypnogram.scored, delta_uv2=50.0)
    epochs["swa_uv2"] = epochs["delta_uv2"].where(epochs["label"].isin(["N2", "NREM"]))
    events = epochs[epochs["label"] == "N2"].assign(channel="C3")
    row = {"channel": "C3", "spindle_detector": detector, "start_time": start_time}
    tables = dict.fromkeys(("hours", "cycles", "transitions", "spectra"), pd.DataFrame())
    return Night(hypnogram, row, epochs, spindles=events, slow_waves=events, **tables)


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def written(analysis):
    page.write_page(analysis)
    text = (analysis.folder / "report.html").read_text(encoding="utf-8")
    return text, [base64.b64decode(each) for each in re.findall(r'base64,([^"]*)"', text)]


def test_the_page_has_warnings_first_then_results_sources_overviews_and_methods(tmp_path):
    about = {"warnings": ["Mind <this>."], "methods": ["So it was."], "simulated": True}
    analysis = study(tmp_path, ["rest"] * 3 + [HOSTILE] * 3, [10, 20, 30, 20, 31, 42], **about)
    draw_night(night(["W", "N2"]), HOSTILE + "\x01", tmp_path)
    analysis.overview("=night4").parent.mkdir(parents=True)
    shutil.move(tmp_path / "overview.svg", analysis.overview("=night4"))
    text, images = written(analysis)
    # The differences are 10, 11 and 12, and t(2) is 4.303 at 97.5 %.
    parts = ["Simulated data.", "Mind &lt;this&gt;.", f"{html.escape(HOSTILE)} minus rest, paired"]
    parts += ["8.52 to 13.5", "reviewed", "a &lt;b&gt;", "Overview of =night4", "So it was."]
    parts += ["paired t tests", "corrected for 1 test by", "Holm S (1979)"]
    assert (places := [text.index(part) for part in parts]) == sorted(places)
    assert "Welch" not in text and "<svg" not in text
    files = sorted(tmp_path.glob("figures/*.svg"))
    assert [f.name for f in files] == [f"{k}-by-_a_b_.svg" for k in ("measures", "spectra", "swa")]
    assert images == [file.read_bytes() for file in [*files, analysis.overview("=night4")]]
    assert all("Simulated data" in texts(image) for image in images[:3])
    assert "Δ 11.0 (8.52 to 13.5)" in texts(images[0])
    assert f"{HOSTILE} (n = 3)" in texts(images[1])
    assert written(analysis)[0] == text


def test_lines_join_subjects_and_bands_are_over_subjects_of_the_first_channel(tmp_path):
    swa = [5, 15, 1000, 40, 20]
    analysis = study(tmp_path, list("xxxyy"), swa, subjects="aabba")
    groups, spectra = groups_of(analysis.recordings, COLUMN), page._read_spectra(tmp_path)
    figures = dict(page._figures(analysis, groups, analysis.contrasts, spectra))
    points, power, course = (figure.axes[0] for figure in figures.values())
    assert [list(line.get_ydata()) for line in points.lines[:2]] == [[10, 20], [1000, 40]]
    assert list(power.lines[0].get_ydata()) == pytest.approx([20, 20])
    assert set(power.collections[0].get_paths()[0].vertices[:, 1].round(6)) == {10, 30}
    assert [list(line.get_ydata()) for line in course.lines] == [[505, 505], [30, 30]]


@pytest.mark.parametrize(
    ("groups", "swa", "about", "n_figures"),
    [
        ("x" * 6, range(1, 7), {"by": []}, 3),
        ([""] * 6, range(1, 7), {}, 3),
        (list("xxxyyy"), [np.nan] * 6, {"stages": ()}, 0),
        (list("xxxyyz"), [1, 2, 3, np.nan, np.nan, 4], {}, 3),
        (list("123456789"), range(1, 10), {"subjects": "abcdefghi"}, 3),
    ],
    ids=["no groups", "blank column", "no sleep", "a group without sleep", "many groups"],
)
def test_a_page_without_a_test_claims_none(tmp_path, groups, swa, about, n_figures):
    text, images = written(study(tmp_path, groups, swa, **about))
    assert len(images) == n_figures
    assert not re.search(r"Holm \(1979\)|Simulated|>nan|None", text)


@pytest.mark.parametrize(
    ("one", "has", "lacks"),
    [
        (night(["W", "N2", "?", "REM"] * 60, lights_off_s=60), {"00:00", "Spindles"}, "NREM"),
        (
            night(["W"] * 4, start_time=None),
            {"Time from the start of the recording (min)"},
            "00:00",
        ),
        (night(["W"] * 9000 + ["NREM"] * 12600, 4, ""), {"NREM", "12:00"}, "Spindles"),
        (night(["N2"] * 3, onset_s=[600, 630, 9000]), {"01:00"}, "NREM"),
    ],
    ids=["a night", "no sleep", "a mouse's day", "gaps"],
)
def test_an_overview_is_small_and_shows_what_the_night_has(tmp_path, one, has, lacks):
    draw_night(one, HOSTILE, tmp_path)
    svg = (tmp_path / "overview.svg").read_bytes()
    assert {HOSTILE, *has} <= set(texts(svg)) and lacks not in texts(svg)
    assert len(svg) < 150_000
