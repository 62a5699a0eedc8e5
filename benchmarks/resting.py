"""All 2,481 features of 61-channel epochs, against MNE's Morlet transform and mne-connectivity.

The peer is timed for the transform, its mean modulus and the two connectivity measures alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from mne.time_frequency import tfr_array_morlet
from mne_connectivity import spectral_connectivity_epochs

from benchmarks.inputs import real_epochs
from benchmarks.timing import Outcome, race, require
from somnops.features import epoch_features
from somnops.settings.recipes import load_recipe
from somnops.signal.epochs import Epochs

N_EPOCHS, N_CHANNELS = 4, 61
_SETTINGS = load_recipe("deprivation").features
_FREQS = 45 * 2.0 ** (-np.arange(65)[::-1] / 10)


def run() -> Outcome:
    # No recording here has 61 channels, so four people's caps are stacked.
    caps = [real_epochs(f"eyes/p0{n}_closed.edf", "deprivation") for n in range(1, 5)]
    data = np.concatenate([cap.data[:N_EPOCHS] for cap in caps], axis=1)[:, :N_CHANNELS]
    epochs = replace(caps[0], data=data, channels=tuple(f"E{n}" for n in range(N_CHANNELS)))

    def ours() -> pd.DataFrame:
        return epoch_features(epochs, np.ones(data.shape[:2], bool), _SETTINGS)

    table = ours()
    require(table.shape == (N_EPOCHS, 2481), "the number of features")
    # The libraries scale their wavelets differently, so the moduli agree up to a factor.
    ratio = table.filter(like="_alpha_meanAM").to_numpy() / _peer(epochs)
    spread = ratio.std() / ratio.mean()
    require(spread < 0.03, f"the alpha modulus varies by {spread:.1%} around MNE's")
    ours_s, peer_s = race(ours, lambda: _peer(epochs), rounds=3)
    note = f"Per epoch. Alpha modulus is proportional to MNE's within {spread:.1%} (SD)."
    return Outcome(ours_s / N_EPOCHS, peer_s / N_EPOCHS, note)


def _peer(epochs: Epochs) -> np.ndarray:
    """Return (n_epochs, n_channels): the mean modulus in the alpha band."""
    lows, highs = zip(*_SETTINGS.bands.values(), strict=True)
    n_window, moduli = round(2 * epochs.sfreq), []
    for epoch in epochs.data.astype(float):
        # At 0.5 Hz MNE's wavelet is 19 s long, and just fits an epoch.
        transform = tfr_array_morlet(epoch[None], epochs.sfreq, _FREQS, 6, verbose="error")[0]
        moduli.append(np.abs(transform[:, (_FREQS >= 8) & (_FREQS < 12)]).mean(axis=(1, 2)))
        windows = np.lib.stride_tricks.sliding_window_view(epoch, n_window, axis=1)
        spectral_connectivity_epochs(
            windows[:, :: n_window // 2].swapaxes(0, 1),
            method=["plv", "coh"],
            mode="fourier",
            sfreq=epochs.sfreq,
            fmin=lows,
            fmax=highs,
            faverage=True,
            verbose="error",
        )
    return np.array(moduli)
