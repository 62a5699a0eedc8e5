import numpy as np
import pytest

from helpers import noise, recording_of, sine
from somnops.errors import InputError
from somnops.settings.sections import SignalSettings
from somnops.signal.epochs import load_epochs, make_epochs, save_epochs


@pytest.mark.parametrize("sfreq", [100, 128, 500, 600.615, 5000])
def test_a_tone_in_the_band_keeps_its_size_and_phase_and_the_rest_goes(sfreq):
    wanted = sine(7, 120, sfreq, 50)
    recording = recording_of(wanted + sine(47, 120, sfreq, 20) + 3000, sfreq=sfreq)
    epochs = make_epochs(recording, SignalSettings())
    np.testing.assert_allclose(epochs.data[1, 0], sine(7, 30, 100, 50), atol=0.5)


def test_an_odd_rate_does_not_drift_over_a_night():
    sfreq, seconds = 600.615, 8 * 3600
    samples = np.zeros(round(seconds * sfreq), np.float32)
    samples[round((seconds - 15) * sfreq)] = 1e4
    epochs = make_epochs(recording_of(samples, sfreq=sfreq), SignalSettings())
    assert len(epochs.data) == 960
    assert abs(epochs.data[-1, 0].argmax() - 1500) <= 1


def test_no_epoch_or_filter_spans_a_gap():
    before, after = noise(70), noise(65, seed=1)
    segments = [(0, 70), (85, 150)]
    one, other = (
        make_epochs(recording_of(np.r_[first, after], segments=segments), SignalSettings())
        for first in (before, before + 1e4)
    )
    assert one.grid.onset_s.tolist() == [0, 30, 90, 120]
    assert one.grid.segment.tolist() == [0, 0, 1, 1]
    np.testing.assert_array_equal(one.data[2:], other.data[2:])


def test_missing_samples_do_not_spread():
    samples = noise(90)
    samples[3500:3600] = np.nan
    assert np.isfinite(make_epochs(recording_of(samples), SignalSettings()).data).all()


def test_a_recording_shorter_than_an_epoch_is_refused():
    with pytest.raises(InputError, match="less than one epoch of 30 s"):
        make_epochs(recording_of(noise(20)), SignalSettings())


def test_stored_epochs_are_memory_mapped_float32_with_a_version(tmp_path):
    epochs = make_epochs(recording_of(noise(60)), SignalSettings())
    save_epochs(epochs, tmp_path)
    stored = load_epochs(tmp_path)
    assert isinstance(stored.data, np.memmap)
    assert stored.data.dtype == np.float32
    np.testing.assert_array_equal(stored.data, epochs.data)

    description = tmp_path / "epochs.json"
    description.write_text(description.read_text().replace('"format": 1', '"format": 99'))
    with pytest.raises(InputError, match="newer SomnOps"):
        load_epochs(tmp_path)
