import antropy
import numpy as np
import pytest
from scipy import signal, stats

from helpers import noise, recording_of, sine
from somnops.features import extract_features
from somnops.settings.sections import FeatureSettings, SignalSettings
from somnops.signal.epochs import make_epochs


def features_of(samples, **settings):
    epochs = make_epochs(recording_of(samples), SignalSettings(band_hz=None))
    usable = np.ones(epochs.data.shape[:2], bool)
    return extract_features(epochs, usable, FeatureSettings(**settings))


def test_band_powers_agree_with_scipy():
    samples = noise(30)
    row = features_of(samples).iloc[0]
    freqs, psd = signal.welch(samples, 100, nperseg=400)
    for name, (low, high) in FeatureSettings().bands.items():
        expected = psd[(freqs >= low) & (freqs < high)].sum() * freqs[1]
        assert 10 ** row[f"C1_{name}_logPower"] == pytest.approx(expected, 1e-4)


def test_a_tone_has_its_closed_form_features():
    row = features_of(sine(10, 30, amplitude=40) + 0.01 * noise(30)).iloc[0]
    assert 10 ** row["C1_alpha_logPower"] == pytest.approx(40**2 / 2, 1e-2)
    assert row["C1_alpha_logShare"] == pytest.approx(0, abs=1e-3)
    assert row["C1_broad_centroid"] == pytest.approx(10, 1e-2)
    assert row["C1_broad_crossings"] == pytest.approx(20, 1e-2)


def test_time_domain_features_agree_with_scipy_and_antropy():
    samples = noise(30) + np.abs(noise(30, seed=1))
    row = features_of(samples).iloc[0]
    mobility, complexity = antropy.hjorth_params(samples)
    assert row["C1_broad_mobility"] == pytest.approx(mobility, 1e-4)
    assert row["C1_broad_complexity"] == pytest.approx(complexity, 1e-4)
    assert row["C1_broad_skewness"] == pytest.approx(stats.skew(samples), 1e-3)
    assert 10 ** row["C1_broad_logKurtosis"] == pytest.approx(stats.kurtosis(samples) + 3, 1e-4)
    assert 10 ** row["C1_broad_logIqr"] == pytest.approx(stats.iqr(samples), 1e-2)


def test_names_are_channel_band_measure_and_silence_stays_finite():
    context = {"scale": True, "neighbours": [-1], "windows": [3]}
    table = features_of(np.zeros(9000, np.float32), context=context)
    assert all(len(name.split("_")) == 3 for name in table)
    assert np.isfinite(table.to_numpy()).all()
