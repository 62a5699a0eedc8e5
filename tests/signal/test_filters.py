import numpy as np
import pytest
from scipy import signal

from helpers import noise
from somnops.signal.filters import band_pass, butterworth, resample


@pytest.mark.parametrize("n_samples", [1, 7, 3001])
@pytest.mark.parametrize(
    ("down", "up"), [(128, 100), (500, 100), (100, 256), (5000, 100), (1999, 1000)]
)
def test_resampling_is_scipys(n_samples, down, up):
    samples = noise(60)[:n_samples] + 300
    centred = samples.astype(float) - samples.mean()
    expected = signal.resample_poly(centred, up, down, padtype="edge") + samples.mean()
    np.testing.assert_allclose(resample(samples, down, up)[0], expected, atol=1e-3)


@pytest.mark.parametrize("n_samples", [20, 6000])
@pytest.mark.parametrize("band_hz", [(0.4, 30), (0, 30)])
def test_the_band_pass_is_scipys(n_samples, band_hz):
    samples = noise(60)[:n_samples] + 3000
    n_pad = min(n_samples - 1, round(300 / (band_hz[0] or 30)))
    expected = signal.sosfiltfilt(butterworth(100, band_hz), samples, padtype="even", padlen=n_pad)
    np.testing.assert_allclose(band_pass(samples, 100, band_hz), expected, atol=1e-3)
