"""What a feature family is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from somnops.errors import InputError
from somnops.settings.sections import FeatureSettings

TINY = 1e-12
"""Keeps logarithms and ratios finite on a silent channel."""
WELCH_S = 4.0


@dataclass(frozen=True)
class Batch:
    """Some epochs, (n_epochs, n_channels, n_samples) in µV, with spectra for families to share."""

    data: np.ndarray
    sfreq: float
    settings: FeatureSettings

    @cached_property
    def n_window(self) -> int:
        """The samples in one Welch window."""
        return min(self.data.shape[-1], round(WELCH_S * self.sfreq))

    @cached_property
    def freqs(self) -> np.ndarray:
        """The frequencies of the spectra, in Hz."""
        return fft.rfftfreq(self.n_window, 1 / self.sfreq).astype(np.float32)

    @cached_property
    def spectrogram(self) -> np.ndarray:
        """(n_epochs, n_channels, n_windows, n_freqs) in µV²/Hz: Hann windows, half overlapping."""
        n = self.n_window
        windows = np.lib.stride_tricks.sliding_window_view(self.data, n, axis=-1)
        windows = windows[:, :, :: n - n // 2]
        taper = np.hanning(n + 1)[:-1].astype(np.float32)
        spectrum = fft.rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
        power = (spectrum.real**2 + spectrum.imag**2) / (self.sfreq * (taper**2).sum())
        power[..., 1 : (n + 1) // 2] *= 2
        return power

    @cached_property
    def psd(self) -> np.ndarray:
        """(n_epochs, n_channels, n_freqs): Welch's estimate."""
        return self.spectrogram.mean(axis=2)

    @cached_property
    def bands(self) -> dict[str, slice]:
        """The bins from each band's low edge up to, but without, its high edge."""
        bins = {
            name: slice(*np.searchsorted(self.freqs, np.array(band) - 1e-4))
            for name, band in self.settings.bands.items()
        }
        bins = {name: band for name, band in bins.items() if band.stop > band.start}
        if not bins:
            raise InputError(f"features.bands: no band lies in 0 to {self.sfreq / 2:g} Hz.")
        return bins

    @cached_property
    def broad(self) -> slice:
        """The bins from the lowest band's start to the highest band's end."""
        bands = self.bands.values()
        return slice(min(band.start for band in bands), max(band.stop for band in bands))

    @cached_property
    def centred(self) -> np.ndarray:
        """The data less each epoch's and channel's mean."""
        return self.data - self.data.mean(axis=-1, keepdims=True)

    @cached_property
    def band_power(self) -> dict[str, np.ndarray]:
        """(n_epochs, n_channels) in µV² for each band, never quite zero."""
        return {
            name: self.psd[..., band].sum(axis=-1) * self.freqs[1] + TINY
            for name, band in self.bands.items()
        }
