"""Each family of the published recipes, against a library or a closed form."""

import antropy
import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper
from scipy import signal, stats

from helpers import noise, sine
from somnops.errors import InputError
from somnops.features import FAMILIES
from somnops.features.batch import Batch
from somnops.settings.sections import FeatureSettings
from somnops.signal.emd import decompose

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, 100)}
BINS_HZ = np.arange(1, 71) / 2
PAIR = np.stack([noise(30), 2 * noise(30, seed=1)])


def measure(family, samples, sfreq=100.0, **settings):
    data = np.atleast_2d(samples).astype(np.float32)[None]
    batch = Batch(data, sfreq, FeatureSettings(**{"bands": BANDS} | settings))
    return {name: values.flat[0] for name, values in FAMILIES[family](batch).items()}


def spectrum_of(row, pattern):
    assert list(row) == [pattern.format(hz) for hz in BINS_HZ]
    return 10 ** np.array(list(row.values()))


def scipy_multitaper(data):
    spectra = [signal.welch(data, 100, taper)[1] for taper in signal.windows.dpss(200, 2.5, 4)]
    return np.mean(spectra, axis=0)[..., 1:71]


def test_multitaper_agrees_with_welch_over_scipys_tapers():
    psd = spectrum_of(measure("multitaper", PAIR), "mean_{:g}Hz_multitaperLogPower")
    np.testing.assert_allclose(psd, scipy_multitaper(PAIR).mean(axis=0), rtol=1e-4)


def test_multitaper_is_close_to_mnes_which_weights_its_tapers():
    windows = np.lib.stride_tricks.sliding_window_view(PAIR, 200, axis=-1)[:, ::100]
    expected, _ = psd_array_multitaper(
        windows, 100, 0.5, 35, bandwidth=2.5, normalization="full", verbose=False
    )
    psd = spectrum_of(measure("multitaper", PAIR), "mean_{:g}Hz_multitaperLogPower")
    np.testing.assert_allclose(psd, expected.mean(axis=(0, 1)), rtol=0.03)


def test_the_emd_spectrum_sums_all_modes_but_the_last():
    expected = scipy_multitaper(decompose(PAIR)[:-1]).sum(axis=0).mean(axis=0)
    psd = spectrum_of(measure("emd", PAIR), "mean_{:g}Hz_emdLogPower")
    np.testing.assert_allclose(psd, expected, rtol=1e-4)


def test_fft_bins_agree_with_scipys_periodogram():
    freqs, psd = signal.periodogram(PAIR[0], 100)
    expected = [psd[abs(freqs - hz) < 0.25].mean() for hz in BINS_HZ]
    found = spectrum_of(measure("fft", PAIR[0]), "{:g}Hz_fftLogPower")
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_vigilance_agrees_with_scipy_and_antropy():
    samples = noise(10, 500)
    row = measure("vigilance", samples, 500.0)
    freqs, psd = signal.welch(samples, 500, nperseg=2000)
    total = psd[(freqs >= 0.5) & (freqs < 100)].sum()
    for name, (low, high) in BANDS.items():
        inside = (freqs >= low) & (freqs < high)
        assert 10 ** row[f"{name}_logPower"] == pytest.approx(psd[inside].sum() / 4, 1e-4)
        assert row[f"{name}_share"] == pytest.approx(psd[inside].sum() / total, 1e-4)
        assert row[f"{name}_peakHz"] == freqs[inside][psd[inside].argmax()]
        entropy = stats.entropy(psd[inside], base=inside.sum())
        assert row[f"{name}_spectralEntropy"] == pytest.approx(entropy, 1e-4)
    assert 10 ** row["broad_logActivity"] == pytest.approx(samples.var(), 1e-4)
    hjorth = row["broad_mobility"], row["broad_complexity"]
    assert hjorth == pytest.approx(antropy.hjorth_params(samples), 1e-4)


@pytest.mark.parametrize("depth", [0, 0.3, 0.9])
def test_coupling_of_a_modulated_tone_has_its_closed_form(depth):
    theta = sine(6.1, 10, 500)
    row = measure("coupling", 5 * theta + (1 + depth * theta) * sine(60, 10, 500), 500.0)
    means = 1 + depth * np.diff(np.sin(np.linspace(-np.pi, np.pi, 19))) * 18 / (2 * np.pi)
    expected = 1 - stats.entropy(means, base=18)
    assert row["gamma_thetaCoupling"] == pytest.approx(expected, rel=0.01, abs=1e-6)


def test_coupling_is_left_out_without_gamma_and_refused_if_nothing_else_remains():
    assert measure("coupling", noise(10, 60), 60.0, families=["time", "coupling"]) == {}
    with pytest.raises(InputError, match="no gamma"):
        measure("coupling", noise(10, 60), 60.0, families=["coupling"])


def test_max_min_distance_sums_a_hypotenuse_per_whole_window():
    samples = np.zeros(250)
    samples[[10, 13, 150, 155, 220]] = 1, -3, -2, 10, 99
    assert measure("mmd", samples) == {"broad_mmd": 5 + 13}


def test_raw_features_are_the_samples():
    assert list(measure("raw", PAIR[0, :50]).values()) == PAIR[0, :50].tolist()


def test_band_ratios_of_tones_are_ratios_of_squared_amplitudes():
    tones = sum(sine(hz, 30, amplitude=a) for hz, a in [(2, 4), (6, 3), (10, 2), (20, 1)])
    row = measure("band_ratios", tones + 7)
    expected = {
        "broad_mean": 7,
        "broad_std": 15**0.5,
        "delta_share": 16 / 30,
        "delta_logPower": np.log10(8),
        "delta_overTheta": 16 / 9,
        "theta_overAlpha": 9 / 4,
        "broad_slowOverFast": 25 / 5,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, 1e-4)


def test_a_ratio_needs_all_of_its_bands():
    row = measure("band_ratios", PAIR[0], bands={"delta": (0.5, 4), "theta": (4, 8)})
    assert [name for name in row if "over" in name.lower()] == ["delta_overTheta"]


@pytest.mark.parametrize("samples", [PAIR[0], PAIR[0, :257], np.round(PAIR[0] / 10) + 0.0])
def test_complexity_agrees_with_antropy(samples):
    exact = samples.astype(float)
    expected = {
        "broad_permutationEntropy": antropy.perm_entropy(exact, normalize=True),
        "broad_higuchi": antropy.higuchi_fd(exact),
        "broad_petrosian": antropy.petrosian_fd(exact),
        "broad_katz": antropy.katz_fd(exact),
    }
    assert measure("complexity", samples) == pytest.approx(expected, 1e-5)
