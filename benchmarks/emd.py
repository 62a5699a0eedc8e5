"""2T-EMD with multitaper spectra of two-channel epochs, against PyEMD's decomposition alone."""

from dataclasses import replace

import numpy as np
from PyEMD import EMD

from benchmarks.inputs import real_epochs
from benchmarks.timing import Outcome, race, require
from somnops.features import epoch_features
from somnops.settings.recipes import load_recipe
from somnops.signal.emd import decompose

N_EPOCHS = 20


def run() -> Outcome:
    # The night has one channel, so two of its epochs stand in for two channels.
    night = real_epochs("night/ucd018.edf", "deep-sleep")
    data = night.data[::20][: 2 * N_EPOCHS].reshape(N_EPOCHS, 2, -1)
    epochs = replace(night, data=data, channels=("first", "second"))
    settings = load_recipe("deep-sleep", ["features.families=[emd]"]).features

    def ours() -> object:
        return epoch_features(epochs, np.ones(data.shape[:2], bool), settings)

    def peer() -> list[list[np.ndarray]]:
        return [[EMD()(channel) for channel in epoch] for epoch in data.astype(float)]

    # The two methods find different modes, but those of each must sum to the same signal.
    sums = [[modes.sum(axis=0) for modes in epoch] for epoch in peer()]
    require(
        np.allclose([decompose(e).sum(axis=0) for e in data], sums, atol=1e-3), "the modes' sums"
    )
    ours()
    ours_s, peer_s = race(ours, peer, rounds=3)
    return Outcome(ours_s / N_EPOCHS, peer_s / N_EPOCHS, "Per epoch.")
