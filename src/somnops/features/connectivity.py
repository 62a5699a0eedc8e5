"""How alike the channels are in each band, averaged over pairs."""

import numpy as np
from scipy import fft

from somnops.features.batch import TINY, Batch, band_bins
from somnops.features.welch import hamming_spectra

COHERENCE_S = 2.0


def connectivity(batch: Batch) -> dict[str, np.ndarray]:
    """Return the phase-locking value and magnitude-squared coherence; 0 without a live pair."""
    matrices = {f"PLV_{band}": plv for band, plv in batch.phase_locking.items()}
    matrices |= {f"Coh_{band}": each for band, each in _coherence(batch).items()}
    pairs = batch.live[:, :, None] & batch.live[:, None] & ~np.eye(batch.live.shape[1], dtype=bool)
    n_pairs = np.maximum(pairs.sum(axis=(1, 2)), 1)
    return {
        name: np.where(pairs, matrix, 0).sum(axis=(1, 2)) / n_pairs
        for name, matrix in matrices.items()
    }


def _coherence(batch: Batch) -> dict[str, np.ndarray]:
    """(n_epochs, n_channels, n_channels) for each band: the mean over its bins."""
    # One window alone is always fully coherent, so a short epoch gets shorter windows.
    n = max(2, min(round(COHERENCE_S * batch.sfreq), batch.data.shape[-1] // 4))
    freqs, spectra = fft.rfftfreq(n, 1 / batch.sfreq), hamming_spectra(batch.data, n)
    matrices = {}
    for band in batch.bands:
        bins = spectra[..., band_bins(freqs, batch.settings.bands[band])]
        bins = np.ascontiguousarray(bins.transpose(0, 3, 1, 2))
        bins /= np.linalg.norm(bins, axis=-1, keepdims=True) + TINY
        matrices[band] = (np.abs(bins @ bins.conj().mT) ** 2).mean(axis=1)
    return matrices
