"""What a feature family is given, and the transforms that several of them share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from somnops.errors import InputError
from somnops.settings.sections import FeatureSettings

TINY = 1e-12
"""Keeps logarithms and ratios finite on a silent channel."""
WELCH_S = 4.0
FLAT_UV = 1e-3
"""A channel with a smaller range is flat; filtering leaves a constant not quite constant."""


def band_bins(freqs: np.ndarray, band_hz: tuple[float, float]) -> slice:
    """Return the bins from the low edge up to, but without, the high one; else the nearest bin."""
    start, stop = np.searchsorted(freqs, np.array(band_hz) - 1e-4)
    nearest = np.abs(freqs - sum(band_hz) / 2).argmin()
    return slice(start, stop) if stop > start else slice(nearest, nearest + 1)


def _centred_windows(data: np.ndarray, n: int) -> np.ndarray:
    """Cut (..., n_samples) into (..., n_windows, n): half overlapping, each less its mean."""
    windows = np.lib.stride_tricks.sliding_window_view(data, n, axis=-1)[..., :: n - n // 2, :]
    return windows - windows.mean(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Batch:
    """Some epochs, (n_epochs, n_channels, n_samples) in µV, with spectra for families to share."""

    data: np.ndarray
    sfreq: float
    settings: FeatureSettings
    usable: np.ndarray | bool = True

    @cached_property
    def live(self) -> np.ndarray:
        """(n_epochs, n_channels): usable and not flat, so fit for measures across channels."""
        return (np.ptp(self.data, axis=-1) > FLAT_UV) & self.usable

    @cached_property
    def rows(self) -> np.ndarray:
        """(n_epochs * n_channels, n_samples), as the compiled loops take the data."""
        return np.require(self.data, np.float32, ["C", "W"]).reshape(-1, self.data.shape[-1])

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
        windows, taper = _centred_windows(self.data, n), np.hanning(n + 1)[:-1].astype(np.float32)
        windows *= taper
        power = np.abs(fft.rfft(windows))
        power *= power
        density = np.full(power.shape[-1], 1 / (self.sfreq * (taper**2).sum()), np.float32)
        density[1 : (n + 1) // 2] *= 2
        power *= density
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

    @cached_property
    def cosines(self) -> np.ndarray:
        """The cosine series in µV: the spectrum of the epoch mirrored, so its ends do not jump."""
        return fft.dct(self.centred) / self.data.shape[-1]

    @cached_property
    def cosine_step_hz(self) -> float:
        """The spacing of `cosines`, which start at 0 Hz."""
        return self.sfreq / (2 * self.data.shape[-1])

    def band_cosines(self, band: str) -> np.ndarray:
        """Return the `cosines` that an ideal band-pass keeps."""
        freqs = np.arange(self.data.shape[-1]) * self.cosine_step_hz
        return self.cosines[..., band_bins(freqs, self.settings.bands[band])]

    @cached_property
    def phase_locking(self) -> dict[str, np.ndarray]:
        """(n_epochs, n_channels, n_channels) for each band: the phase-locking value, 0 to 1."""
        matrices = {}
        for band in self.bands:
            cosines = self.band_cosines(band)
            # Phase jumps where the amplitude dips, so take four points per Hz of width and second.
            n_steps = fast_length(max(512, 2 * cosines.shape[-1]))
            signal = baseband(cosines, 0, n_steps)[..., :n_steps]
            phasors = signal * (1 / (np.abs(signal) + TINY))
            matrices[band] = np.abs(phasors @ phasors.conj().mT) / n_steps
        return matrices


def baseband(cosines: np.ndarray, centre: int, n_steps: int) -> np.ndarray:
    """Turn adjacent cosine terms, (..., n_terms), into their analytic signal, (..., 2 * n_steps).

    Points 0 to `n_steps` span the epoch, both ends included; the rest is its mirror image. Term
    number `centre` is shifted to 0 Hz, which keeps the modulus and phases between channels.
    """
    spectrum = np.zeros((*cosines.shape[:-1], 2 * n_steps), np.complex64)
    spectrum[..., : cosines.shape[-1] - centre] = cosines[..., centre:]
    spectrum[..., 2 * n_steps - centre :] = cosines[..., :centre]
    return fft.ifft(spectrum, norm="forward", overwrite_x=True)


def fast_length(n: int) -> int:
    """Return the first length from `n` on with no prime factor above 5."""
    return fft.next_fast_len(n, real=True)
