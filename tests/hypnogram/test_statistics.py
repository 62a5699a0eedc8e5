import json

import numpy as np
import pandas as pd
import pytest

from somnops.hypnogram.statistics import caveat, flat, sleep_statistics
from somnops.io.labels import read_labels
from somnops.io.labels.align import align
from somnops.settings.sections import LabelSettings

PEOPLE = ("W", "N1", "N2", "N3", "REM")
RODENT = ("W", "NREM", "REM")


def table_of(labels, epoch_s=30.0):
    """`-` is an epoch in a gap."""
    onset_s = np.arange(len(labels)) * epoch_s
    table = pd.DataFrame({"onset": onset_s, "duration": epoch_s, "label": labels})
    return table[table["label"] != "-"]


@pytest.mark.parametrize(
    "pattern", ["night/ucd018.txt", "formats/labels/*_hypno_30s.txt", "sleep-edf/*Hypnogram.edf"]
)
def test_statistics_equal_yasas_on_real_hypnograms(real_data, pattern):
    import yasa

    paths = sorted(real_data.glob(pattern))
    assert paths
    for path in paths:
        labels, _ = align(read_labels(path, LabelSettings(codes="aasm")), 30)
        ours = flat(sleep_statistics(table_of([each or "?" for each in labels]), PEOPLE))
        theirs = yasa.Hypnogram([each or "UNS" for each in labels], freq="30s").sleep_statistics()
        names = {
            "TIB": "time_in_bed_min",
            "SPT": "sleep_period_min",
            "TST": "total_sleep_min",
            "WASO": "wake_after_sleep_onset_min",
            "SE": "sleep_efficiency_pct",
            "SOL": "sleep_onset_latency_min",
            "Lat_REM": "REM_latency_from_start_min",
            "WAKE": "W_duration_min",
            **{stage: f"{stage}_duration_min" for stage in PEOPLE[1:]},
            **{f"%{stage}": f"{stage}_share_of_sleep_pct" for stage in PEOPLE[1:]},
        }
        found = np.array([ours[name] for name in names.values()], float)
        np.testing.assert_allclose(found, [theirs[name] for name in names], atol=2e-4)
        assert ours["unscored_min"] == theirs.get("UNS", 0)


def test_gaps_and_unscored_epochs_are_neither_sleep_nor_wake():
    found = sleep_statistics(table_of([*"W-", "N2", *"?W--", "REM", "W", "W"], 60), PEOPLE)
    assert [found[f"{part}_min"] for part in ("scored", "unscored", "gap")] == [6, 1, 3]
    assert (found["time_in_bed_min"], found["sleep_efficiency_pct"]) == (10, 20)
    assert (found["sleep_period_min"], found["wake_after_sleep_onset_min"]) == (6, 1)
    assert found["latency_from_sleep_onset_min"] == {"N1": None, "N2": 0, "N3": None, "REM": 5}


@pytest.mark.parametrize(("label", "efficiency"), [("W", 0), ("?", None)])
def test_a_night_without_sleep_gives_nulls(label, efficiency):
    found = sleep_statistics(table_of([label] * 4), PEOPLE)
    json.dumps(found, allow_nan=False)
    assert (found["total_sleep_min"], found["sleep_efficiency_pct"]) == (0, efficiency)
    assert found["sleep_onset_latency_min"] is found["share_of_sleep_pct"]["N2"] is None


def test_rodents_get_bouts_and_hourly_shares():
    labels = ["W"] * 450 + ["NREM"] * 450 + ["-"] * 100 + ["NREM"] * 150 + ["W"] * 50
    found = sleep_statistics(table_of(labels, 4), RODENT)
    json.dumps(found, allow_nan=False)
    assert found["bout_count"] == {"W": 2, "NREM": 2, "REM": 0}
    assert found["mean_bout_s"] == {"W": 1000, "NREM": 1200, "REM": None}
    assert [hour["share_of_scored_pct"]["NREM"] for hour in found["hourly"]] == [50, 75]
    assert "sleep_efficiency_pct" not in found


def test_stages_that_the_model_lacks_are_absent_and_make_the_figures_rough():
    found = sleep_statistics(table_of(["W", "N3"]), ("W", "N3"))
    assert list(found["duration_min"]) == ["W", "N3"]
    assert "rough" in found["notes"][0]
    assert caveat(PEOPLE) is caveat(RODENT) is caveat(("open", "closed")) is None


@pytest.mark.parametrize("classes", [("N2", "N3"), ("N3", "other")])
def test_a_model_without_wake_gives_no_sleep_statistics(classes):
    found = sleep_statistics(table_of(classes), classes)
    assert "no wake class" in found["notes"][0]
    assert not [name for name in flat(found) if "sleep" in name or "N3" in name]


def test_rows_without_times_are_successive_epochs():
    table = table_of(["W", "W", "N2", "N2"]).assign(onset=range(4))
    assert sleep_statistics(table, PEOPLE)["sleep_efficiency_pct"] == 50
