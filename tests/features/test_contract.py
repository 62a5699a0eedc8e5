"""What every family promises, whatever it measures."""

import subprocess
import sys

import numpy as np
import pytest

from helpers import noise
from somnops.features import FAMILIES
from somnops.features.batch import Batch
from somnops.settings.sections import FeatureSettings

SHAPES = [(100.0, 3000), (500.0, 50), (50.0, 16), (127.3, 509), (20.0, 600)]


def awkward_epochs(n):
    """Noise, silence, a constant, one spike, and noise beside a silent channel."""
    data = noise(n, 10).reshape(5, 2, n)
    data[1], data[2], data[3], data[4, 0] = 0, 3.3, 0, 0
    data[3, :, n // 2] = 500
    return data


@pytest.mark.parametrize(("sfreq", "n"), SHAPES)
@pytest.mark.parametrize("family", FAMILIES)
def test_rows_are_finite_and_do_not_depend_on_their_batch(family, sfreq, n):
    data = awkward_epochs(n)
    whole = FAMILIES[family](Batch(data, sfreq, FeatureSettings()))
    last = FAMILIES[family](Batch(data[4:].copy(), sfreq, FeatureSettings()))
    assert list(whole) == list(last)
    assert all(values.shape in ((5,), (5, 2), (5, 2, 2)) for values in whole.values())
    assert all(np.isfinite(values).all() for values in whole.values())
    assert all(np.array_equal(values[4:], last[name]) for name, values in whole.items())


def test_a_name_means_one_value_in_every_family():
    batch = Batch(noise(60).reshape(1, 2, 3000), 100.0, FeatureSettings())
    seen = {}
    for family in FAMILIES.values():
        for name, values in family(batch).items():
            if name in seen:
                np.testing.assert_allclose(values, seen[name], rtol=1e-5, err_msg=name)
            seen[name] = values


@pytest.mark.parametrize("family", ["emd", "multitaper", "fft"])
def test_bins_stop_at_nyquist(family):
    names = FAMILIES[family](Batch(noise(30, 40)[None, None], 40.0, FeatureSettings()))
    assert len(names) == 40


def test_listing_the_families_does_not_import_numba():
    code = "import sys, somnops.features; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("band", [(0, 0.1), (10, 10.1), (49.9, 80), (50, 80), (0, 500)])
@pytest.mark.parametrize("family", FAMILIES)
def test_one_channel_with_any_band_is_finite(family, band):
    batch = Batch(awkward_epochs(1000)[:, :1], 100.0, FeatureSettings(bands={"mine": band}))
    measures = FAMILIES[family](batch)
    assert measures
    assert all(np.isfinite(values).all() for values in measures.values())
