import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import welch

from helpers import noise, recording_of
from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.models.signals import Signals
from somnops.quality.duplicates import find_duplicates, signal_marks
from somnops.settings.sections import SignalSettings
from somnops.signal._compression import decode, encode
from somnops.signal.epochs import load_epochs, make_epochs, save_epochs


@given(arrays(np.float32, (2, 2, 16), elements=st.floats(-1e6, 1e6, width=32)))
def test_a_sample_moves_by_at_most_half_a_step(data):
    half_step = np.abs(np.diff(data.astype(float))).max(axis=-1, keepdims=True) / 252
    precision = 4e-7 * np.abs(data).max(axis=-1, keepdims=True) + 1e-37
    assert (np.abs(decode(*encode(data)) - data) <= half_step + precision).all()


@pytest.mark.filterwarnings("ignore:invalid value")
def test_an_offset_a_spike_or_a_gap_costs_the_other_epochs_nothing():
    data = noise(150).reshape(5, 1, -1)
    spoilt = data.copy()
    spoilt[0] += 4000
    spoilt[1, 0, 9], spoilt[2, 0, 9], spoilt[3] = 1e5, np.nan, 7
    found = decode(*encode(spoilt))
    np.testing.assert_allclose(found[0], spoilt[0], atol=0.2)
    assert np.isnan(found[2, 0, 9]) and (found[3] == 7).all()
    np.testing.assert_array_equal(found[4], decode(*encode(data))[4])


@pytest.fixture(scope="module")
def night(real_data):
    recording = open_recording(real_data / "night/ucd018.edf", settings := SignalSettings())
    return make_epochs(pick_channels(recording, ["EEG C"], settings), settings).data


def test_no_epoch_of_a_real_night_has_another_band_power(night):
    hz, before = welch(night, 100, nperseg=400)
    after = welch(decode(*encode(night)), 100, nperseg=400)[1]
    for low, high in [(0.5, 4), (4, 8), (8, 12), (12, 16), (16, 30)]:
        band = (hz >= low) & (hz < high)
        np.testing.assert_allclose(after[..., band].sum(-1), before[..., band].sum(-1), rtol=0.02)


def test_a_copy_at_another_gain_and_resolution_is_still_found(night):
    copies = {"a": night, "b": np.round(night * 3.3, 1).astype(np.float32)}
    marks = {name: signal_marks(decode(*encode(each))[:, 0]) for name, each in copies.items()}
    assert find_duplicates(marks)["b"][1] > 0.7


def test_stored_epochs_take_a_quarter_and_are_read_one_by_one(tmp_path):
    epochs = make_epochs(recording_of(noise(3000), noise(3000, seed=1)), SignalSettings())
    save_epochs(epochs, tmp_path, compress=True)
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 0.26 * epochs.data.nbytes
    assert json.loads((tmp_path / "epochs.json").read_text())["format"] == 2
    whole, rows = load_epochs(tmp_path).data, np.array([70, 3, 3])
    np.testing.assert_allclose(whole, epochs.data, atol=0.2)
    sent = pickle.dumps(Signals.of([load_epochs(tmp_path, lazy=True).data]))
    assert len(sent) < 5000
    np.testing.assert_array_equal(pickle.loads(sent).read(rows), whole[rows])
