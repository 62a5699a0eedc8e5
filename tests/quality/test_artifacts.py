import numpy as np
import pytest

from helpers import noise, recording_of, sine
from somnops.quality.artifacts import measure_artifacts
from somnops.quality.flags import flag_epochs
from somnops.settings.sections import QcSettings

SFREQ = 200.0


def flags_of(*signals, kinds=("eeg",)):
    recording = recording_of(*signals, sfreq=SFREQ, kinds=kinds)
    return flag_epochs(measure_artifacts(recording, 30, QcSettings()), kinds, QcSettings())


@pytest.mark.parametrize(
    ("flag", "spoil", "usable"),
    [
        ("flat", lambda x: 0 * x + 5, False),
        ("missing", lambda x: np.where(np.arange(len(x)) < 1000, np.nan, x), False),
        ("clipped", lambda x: (20 * x).clip(-200, 200), False),
        ("range", lambda x: x + sine(1, 30, SFREQ, 900), True),
        ("noise", lambda x: x + sine(80, 30, SFREQ, 60), True),
        ("mains", lambda x: x + sine(60, 30, SFREQ, 200), True),
    ],
)
def test_each_artifact_flags_its_own_epoch_only(flag, spoil, usable):
    samples = noise(90, SFREQ)
    samples[6000:12000] = spoil(samples[6000:12000])
    flags = flags_of(samples)
    assert flags.text.tolist() == ["", flag, ""]
    assert flags.usable[:, 0].tolist() == [True, usable, True]


def test_power_shares_follow_from_the_amplitudes():
    samples = sine(10, 30, SFREQ, 2) + sine(50, 30, SFREQ, 5) + sine(70, 30, SFREQ, 1) + 800
    measures = measure_artifacts(recording_of(samples, sfreq=SFREQ), 30, QcSettings())
    assert measures["mains"][0, 0] == pytest.approx(25 / 30, 1e-3)
    assert measures["noise"][0, 0] == pytest.approx(1 / 5, 1e-3)
    assert measures["std_uv"][0, 0] == pytest.approx(np.sqrt(30 / 2), 1e-3)
    assert measures["range"][0, 0] == 0


def test_dead_eeg_loses_the_epoch_but_dead_emg_only_itself():
    alive, dead = noise(30, SFREQ), np.zeros(6000, np.float32)
    assert flags_of(alive, dead, kinds=("eeg", "emg")).usable.tolist() == [[True, False]]
    assert flags_of(dead, alive, kinds=("eeg", "emg")).usable.tolist() == [[False, False]]


def test_one_bad_channel_of_many_is_left_out_but_more_lose_the_epoch():
    signals = [noise(30, SFREQ, seed) for seed in range(10)]
    kinds, dead = ("eeg",) * 10, np.zeros(6000, np.float32)
    assert flags_of(dead, *signals[1:], kinds=kinds).usable.sum() == 9
    assert flags_of(dead, dead, *signals[2:], kinds=kinds).usable.sum() == 0
