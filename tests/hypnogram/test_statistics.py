import json

import numpy as np
import pytest

from somnops import Hypnogram, StageSet, read_hypnogram
from somnops.hypnogram.statistics import flat

PEOPLE = ("W", "N1", "N2", "N3", "REM")
RODENT = ("W", "NREM", "REM")


def statistics_of(labels, classes, epoch_s=30.0, rename=None, **lights):
    """`-` is an epoch in a gap."""
    labels, stage_set = np.array(labels), StageSet.of(classes, rename)
    onset_s = np.flatnonzero(labels != "-") * epoch_s
    return Hypnogram(
        labels[labels != "-"], epoch_s, onset_s=onset_s, stage_set=stage_set, **lights
    ).statistics()


def caveat(classes):
    return StageSet.of(classes).caveat


@pytest.mark.parametrize(
    "pattern", ["night/ucd018.txt", "formats/labels/*_hypno_30s.txt", "sleep-edf/*Hypnogram.edf"]
)
def test_statistics_equal_yasas_on_real_hypnograms(real_data, pattern):
    import yasa

    paths = sorted(real_data.glob(pattern))
    assert paths
    for path in paths:
        night = read_hypnogram(path, overrides=["labels.codes=aasm", "signal.epoch_s=30"])
        ours, labels = flat(night.statistics()), np.where(night.scored, night.labels, "UNS")
        theirs = yasa.Hypnogram(labels.tolist(), freq="30s").sleep_statistics()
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
    found = statistics_of([*"W-", "N2", *"?W--", "REM", "W", "W"], PEOPLE, 60)
    assert [found[f"{part}_min"] for part in ("scored", "unscored", "gap")] == [6, 1, 3]
    assert (found["time_in_bed_min"], found["sleep_efficiency_pct"]) == (10, 20)
    assert (found["sleep_period_min"], found["wake_after_sleep_onset_min"]) == (6, 1)
    assert found["latency_from_sleep_onset_min"] == {"N1": None, "N2": 0, "N3": None, "REM": 5}


@pytest.mark.parametrize(("label", "efficiency"), [("W", 0), ("?", None)])
def test_a_night_without_sleep_gives_nulls(label, efficiency):
    found = statistics_of([label] * 4, PEOPLE)
    json.dumps(found, allow_nan=False)
    assert (found["total_sleep_min"], found["sleep_efficiency_pct"]) == (0, efficiency)
    assert found["sleep_onset_latency_min"] is found["share_of_sleep_pct"]["N2"] is None


def test_rodents_get_bouts_and_hourly_shares():
    labels = ["W"] * 450 + ["NREM"] * 450 + ["-"] * 100 + ["NREM"] * 150 + ["W"] * 50
    found = statistics_of(labels, RODENT, 4)
    json.dumps(found, allow_nan=False)
    assert found["bout_count"] == {"W": 2, "NREM": 2, "REM": 0}
    assert found["mean_bout_s"] == {"W": 1000, "NREM": 1200, "REM": None}
    assert [hour["share_of_scored_pct"]["NREM"] for hour in found["hourly"]] == [50, 75]
    assert "sleep_efficiency_pct" not in found


def test_stages_that_the_model_lacks_are_absent_and_make_the_figures_rough():
    found = statistics_of(["W", "N3"], ("W", "N3"))
    assert list(found["duration_min"]) == ["W", "N3"]
    assert "rough" in found["notes"][0]
    assert caveat(PEOPLE) is caveat(RODENT) is caveat(("open", "closed")) is None


@pytest.mark.parametrize("classes", [("N2", "N3"), ("N3", "other")])
def test_a_model_without_wake_gives_no_sleep_statistics(classes):
    found = statistics_of(classes, classes)
    assert "no wake class" in found["notes"][0]
    assert not [name for name in flat(found) if "sleep" in name or "N3" in name]


def test_rows_without_times_are_successive_epochs():
    rows = Hypnogram(["W", "W", "N2", "N2"], onset_s=range(4))
    assert rows.statistics()["sleep_efficiency_pct"] == 50


@pytest.mark.parametrize(
    "rename",
    [
        {"N1": "light", "N2": "light"},
        {"N1": "a", "N2": "a", "N3": "b", "REM": "c", "W": "d"},
        {"N1": "N2"},
        {"N1": "sleep", "N2": "sleep", "N3": "sleep", "REM": "sleep"},
    ],
)
def test_merged_and_renamed_stages_still_count_as_sleep(real_data, rename):
    night = read_hypnogram(real_data / "night" / "ucd018.txt")
    labels = [rename.get(label, label) for label in night.labels]
    merged = statistics_of(labels, sorted(set(labels) - {"?"}), rename=rename)
    for name in ("total_sleep_min", "sleep_onset_latency_min", "wake_after_sleep_onset_min"):
        assert merged[name] == night.statistics()[name]
    assert not [note for note in merged["notes"] if "model" in note]


def test_light_and_deep_are_sleep_only_beside_wake():
    assert StageSet.of(["W", "REM", "Deep", "light sleep"]).sleep == ("REM", "Deep", "light sleep")
    assert StageSet.of(["dark", "light"]).sleep == ()


def test_a_class_that_mixes_wake_and_sleep_or_is_no_stage_counts_as_neither():
    assert "no wake class" in StageSet.of(["x", "N3"], {"W": "x", "N1": "x"}).caveat
    assert "count cataplexy as neither" in caveat([*RODENT, "cataplexy"])


def test_the_lights_bound_the_time_in_bed():
    labels = ["N1", "W", "W", "N2", "N2", "W", "N2"]
    found = statistics_of(labels, PEOPLE, 60, lights_off_s=90, lights_on_s=330)
    assert (found["time_in_bed_min"], found["recording_min"]) == (4, 7)
    assert (found["sleep_onset_latency_min"], found["total_sleep_min"]) == (1.5, 2)
    assert found["sleep_efficiency_pct"] == 50
    mouse = statistics_of(["NREM"] * 30, RODENT, 4, lights_off_s=60)
    assert mouse["total_sleep_min"] == 2
