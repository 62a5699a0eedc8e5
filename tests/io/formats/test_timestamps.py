from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from somnops.errors import InputError
from somnops.io.formats.timestamps import follow_timestamps, rough_rate, timed_recording
from somnops.io.recording import Signal

PATH = Path("a.csv")


def received(true_s, burst=12, jitter_s=0.02):
    """The times at which samples arrive: in bursts, late, and not always in order."""
    last = true_s[np.minimum(np.arange(len(true_s)) // burst * burst + burst, len(true_s)) - 1]
    delay_s = np.random.default_rng(0).exponential(jitter_s, len(true_s) // burst + 1)
    return (1.7e9 + last + delay_s.repeat(burst)[: len(true_s)]).round(3)


def placed(true_s, stamps_s, **options):
    """Return a recording whose samples are their own true times, and the worst error in those."""
    timing = follow_timestamps(PATH, stamps_s, 256.0, **options)
    recording = timed_recording(PATH, (Signal("a", 0, "", "eeg", lambda: true_s),), timing)
    (channel,) = recording.channels
    at_s = [
        a + np.arange(round((b - a) * channel.sfreq)) / channel.sfreq for a, b in recording.segments
    ]
    return recording, np.nanmax(np.abs(channel.read() - np.concatenate(at_s)))


@pytest.mark.parametrize(("sfreq", "burst"), [(256, 12), (255.9, 120), (256.6, 1), (256.6, 12)])
def test_bursts_and_drift_cost_no_sample(sfreq, burst):
    true_s = np.arange(256 * 3600) / sfreq
    stamps_s = received(true_s, burst)
    assert rough_rate(stamps_s) == pytest.approx(sfreq, rel=0.04)
    recording, error_s = placed(true_s, stamps_s)
    assert len(recording.segments) == 1 and not recording.warnings and error_s < 0.05
    np.testing.assert_array_equal(recording.channels[0].read(), true_s)


def test_rows_that_catch_up_or_have_a_wrong_time_are_no_gap():
    true_s = np.arange(256 * 600) / 256
    stamps_s = true_s.copy()
    stamps_s[25_600:28_160], stamps_s[90_000:90_012] = 110, 3
    stamps_s[120_000:120_024] -= 0.08
    recording, error_s = placed(true_s, stamps_s)
    assert (recording.segments, recording.warnings, error_s) == (((0, 600),), (), 0)


@pytest.mark.parametrize(("jitter_s", "lossy"), [(0, 1), (0.02, 0.3), (0.02, 0.7)])
def test_small_losses_neither_split_a_night_nor_shift_it(jitter_s, lossy):
    packets = np.arange(256 * 7200).reshape(-1, 12) / 255.95
    lost = np.random.default_rng(1).random(len(packets)) < 0.008
    lost &= packets[:, 0] < lossy * 7200
    true_s = packets[~lost & ((packets[:, 0] < 4000) | (packets[:, 0] > 4010))].ravel()
    recording, error_s = placed(true_s, received(true_s, 12 if jitter_s else 1, jitter_s))
    np.testing.assert_allclose(recording.segments, [(0, 4000), (4010, 7201.4)], atol=0.6)
    assert error_s < 0.6


def test_a_dropout_near_either_end_is_a_gap():
    true_s = np.r_[0:256, 2560:25_600, 51_200:51_456] / 256
    assert placed(true_s, true_s)[0].segments == ((0, 1), (10, 100), (200, 201))


def test_a_clock_that_is_set_back_warns_and_costs_no_sample():
    true_s = np.arange(256 * 300) / 256
    recording, error_s = placed(true_s, true_s - 3600 * (true_s > 100))
    assert error_s == 0 and "jumps back by 3600 s" in recording.warnings[0]


def test_a_stated_rate_is_kept_and_its_drift_reported():
    true_s = np.arange(256 * 3600) / 255.7
    recording, _ = placed(true_s, true_s, fixed=True)
    assert recording.segments == ((0, 3600),) and "4 s apart" in recording.warnings[0]


def write(path, name, times):
    table = pd.DataFrame({name: times, "C3": np.random.default_rng(0).normal(0, 20, len(times))})
    table.to_csv(path, index=False) if path.suffix == ".csv" else table.to_parquet(path)
    return table["C3"].to_numpy(np.float32)


SECONDS = np.r_[0:4000, 12_000:16_000] / 200
DATES = pd.Timestamp("2024-03-09 23:59:30") + pd.to_timedelta(SECONDS, "s")
CLOCKS = {
    "Time (s)": SECONDS,
    "time_ms": SECONDS * 1000,
    "lsl_timestamp": (SECONDS * 1000).round().astype(int) + 1_710_028_500_000,
    "datetime": DATES,
    "time": DATES.strftime("%d.%m.%Y %H:%M:%S.%f"),
}


@pytest.mark.parametrize("sfreq", [None, 200])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("name", CLOCKS)
def test_any_table_gets_rate_and_gaps_from_its_time_column(opened, tmp_path, name, suffix, sfreq):
    samples = write(path := tmp_path / f"a.{suffix}", name, CLOCKS[name])
    recording = opened(path, sfreq=sfreq)
    assert (recording.segments, recording.warnings) == (((0, 20), (60, 80)), ())
    assert recording.start == (datetime(2024, 3, 9, 23, 59, 30) if name == "datetime" else None)
    np.testing.assert_array_equal([each.read() for each in recording.channels], [samples])


@pytest.mark.parametrize("decimals", [0, 1, 2, 3])
def test_a_rounded_time_column_changes_no_sample(opened, tmp_path, decimals):
    samples = write(tmp_path / "a.csv", "time", (np.arange(25_700) / 256).round(decimals))
    recording = opened(tmp_path / "a.csv", sfreq=256)
    np.testing.assert_array_equal(recording.channels[0].read(), samples)
    assert len(recording.segments) == 1


def test_summer_time_is_no_gap(opened, tmp_path):
    seconds = np.r_[0:2000, 362_000:364_000] / 100
    times = pd.Timestamp("2024-03-31 01:59:40") + pd.to_timedelta(seconds, "s")
    write(tmp_path / "a.csv", "time", times)
    assert opened(tmp_path / "a.csv").segments == ((0, 40),)


@pytest.mark.parametrize(("name", "step"), [("time", 4), ("Time (min)", 1e-3), ("sample", 0.01)])
def test_a_column_of_unknown_unit_gives_no_rate(opened, tmp_path, name, step):
    write(tmp_path / "a.csv", name, np.arange(1000) * step)
    with pytest.raises(InputError, match=r"signal\.sfreq"):
        opened(tmp_path / "a.csv")
