"""ICLabel's classification of independent components (Pion-Tonachini et al. 2019).

The network and its spectral inputs are mne-icalabel's. Its own entry point draws the scalp maps
pixel by pixel and loads the network anew for every recording, which costs more than the ICA.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import xlogy

from somnops.signal.cap import positions

KINDS = ("brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other")
_PIXELS = 32
_LAGS_HZ = 100
_HEADROOM = 0.99
"""The network was trained on inputs scaled by this."""


def classify(raw: Any, ica: Any) -> np.ndarray:
    """Return (n_components, len(KINDS)) probabilities for an MNE `ICA` fitted on `raw`."""
    feed = {
        name: (_HEADROOM * values).transpose(3, 2, 0, 1).astype(np.float32)
        for name, values in zip(("topo", "psds", "autocorr"), _inputs(raw, ica), strict=True)
    }
    return _network().run(None, feed)[0]


def _inputs(raw: Any, ica: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return maps, spectra and autocorrelations. The public way cannot leave out its slow maps."""
    from mne_icalabel.iclabel import features
    from mne_icalabel.iclabel.network.utils import _format_input

    patterns, weights = features._retrieve_eeglab_icawinv(ica)
    # From a slower signal, mne-icalabel makes 99 lags where the network takes 100.
    fast = raw if raw.info["sfreq"] >= _LAGS_HZ else raw.copy().resample(_LAGS_HZ, verbose="error")
    return _format_input(
        _scalp_maps(patterns, positions(raw.ch_names))[:, :, None],
        features._eeg_rpsd(raw, ica, weights @ raw.get_data(units="uV")),
        features._eeg_autocorr_welch(fast, ica, weights @ fast.get_data(units="uV")),
    )


def _scalp_maps(patterns: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Draw (n_channels, n_components) as (32, 32, n_components) by biharmonic splines."""
    right, nose, up = place.T
    radius = np.arctan2(np.hypot(right, nose), up) / np.pi
    radius *= 0.5 / np.clip(1.02 * radius.max(), 0.5, 1)
    sites = radius * np.exp(1j * np.arctan2(right, nose))
    axis = np.linspace(-0.5, 0.5, _PIXELS)
    pixels = axis[:, None] + 1j * axis

    def green(points: np.ndarray) -> np.ndarray:
        distance = np.abs(points[..., None] - sites)
        return xlogy(distance**2, distance) - distance**2

    maps = green(pixels) @ np.linalg.lstsq(green(sites), patterns)[0]
    maps[np.abs(pixels) > 0.5] = 0
    return maps / np.abs(maps).max(axis=(0, 1))


@cache
def _network() -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    weights = files("mne_icalabel.iclabel.network") / "assets" / "ICLabelNet.onnx"
    return onnxruntime.InferenceSession(str(weights), options, providers=["CPUExecutionProvider"])
