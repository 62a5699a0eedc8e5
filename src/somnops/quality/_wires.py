"""Telling a brain from a loose wire, and finding the highest frequency that a channel holds.

A loose electrode gives noise, of any amplitude. The spectrum of noise is smooth and never changes,
within what chance allows, while a brain's has peaks that come and go. Quiet wake can look like
noise for some minutes, so the tests ask for more than that, or for an amplitude that the channel's
own brain signal never has.

Each test is a χ² over its degrees of freedom, so that noise gives about 1.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d, median_filter, uniform_filter1d

_SHORTEST_S, _LEAST_SFREQ = 2, 24
N_BANDS = 30
"""Of 1 Hz each, centred on 1 to 30 Hz."""
BLOCK_S = 30.0
"""Shorter epochs are judged in blocks of about this length. Lengths below count blocks."""
_TESTED, _BELOW_FILTERS = 24, 11
_BRIEF, _SMOOTH, _STEADY, _STEADY_EMG = 4, 20, 40, 240
_LEAST_REPEATS, _MOST_KINDS = 20, 12
_QUIET_UV = 2.0
_NOISY_BLOCKS, _NOISY_POWER = 41, 4.0
_MOST_DERIVATIONS = 16
"""More are a cap, whose cleaning compares each electrode with its neighbours."""
_CUT = 0.02


def band_powers(epochs: np.ndarray, spectra: np.ndarray, sfreq: float) -> np.ndarray:
    """Return (n_epochs, N_BANDS) in µV², given the epochs and their Fourier transforms."""
    n_samples = epochs.shape[1]
    if n_samples < _SHORTEST_S * sfreq or sfreq < _LEAST_SFREQ:
        return np.zeros((len(epochs), N_BANDS), np.float32)
    ramp, weights = _band_weights(n_samples, sfreq)
    # The jump from an epoch's end to its start would leak into every band. A tenth of a second
    # holds whole cycles of either mains frequency.
    n_edge = round(sfreq / 10)
    jump = epochs[:, -n_edge:].mean(axis=1) - epochs[:, :n_edge].mean(axis=1)
    level = (spectra[:, : len(ramp)] - jump[:, None] * ramp).view(epochs.dtype)
    return np.asarray(np.square(level, out=level) @ weights)


def find_dead(bands: np.ndarray, kinds: Sequence[str], epoch_s: float, causal: bool) -> np.ndarray:
    """Return (n_epochs, n_channels): where there is noise alone, or far more than in another EEG.

    `bands` is the power in µV² of epochs that lie end to end, (n_epochs, n_channels, N_BANDS). It
    is 0 above half of the rate, and in epochs that are not to be judged. If `causal`, each epoch is
    judged on its own, which finds only a wire that is nearly silent.
    """
    size = 1 if causal else max(1, round(BLOCK_S / epoch_s))
    n_blocks, n_bins = len(bands) // size, size * epoch_s
    blocks = bands[: n_blocks * size].reshape(n_blocks, size, *bands.shape[1:])
    is_whole = np.asarray((blocks[..., 0] > 0).all(axis=1))
    power = blocks.mean(axis=1, dtype=float)
    dead = np.zeros(is_whole.shape, bool)
    if not n_blocks or n_bins < BLOCK_S / 2:
        return np.zeros(bands.shape[:2], bool)
    channels: dict[int, _Channel] = {}
    for at, kind in enumerate(kinds):
        if (rows := is_whole[:, at]).any():
            channel = _Channel(power[rows, at], n_bins)
            dead[rows, at] = channel.silent() & (kind == "eeg") if causal else channel.dead(kind)
            channels |= {at: channel} if kind == "eeg" else {}
    if 1 < len(channels) <= _MOST_DERIVATIONS and not causal:
        dead |= _noisier(channels, is_whole, dead)
    return dead[np.minimum(np.arange(len(bands)) // size, n_blocks - 1)] & (bands[..., 0] > 0)


def bandwidth_hz(bands: np.ndarray) -> float:
    """Return where one channel's (n_epochs, N_BANDS) end, or infinity if they reach 30 Hz.

    An EEG's power falls about as 1/f² or 1/f³. A filter leaves it far below even that.
    """
    if not len(bands := bands[bands[:, 0] > 0]):
        return np.inf
    hz = np.arange(1, N_BANDS + 1)
    flattened = np.median(bands, axis=0) * hz**2.0
    is_cut = flattened[7:28] < _CUT * flattened[3:8].mean()
    if not is_cut[-1]:
        return np.inf
    # The edge of a filter lies where it begins to take hold.
    return float(hz[7:28][flattened[7:28] > 0.1 * flattened[3:8].mean()].max(initial=7))


class _Channel:
    """The blocks of one channel, as log spectra in units of their standard error."""

    def __init__(self, power: np.ndarray, n_bins: float) -> None:
        n_bands = max(8, min(_TESTED, int((power[0] > 0).sum()) - 2))
        self.std_uv, self.unit = np.sqrt(power.sum(axis=1)), np.sqrt(n_bins)
        self.spectra = np.log(power[:, :n_bands] + 1e-12) * self.unit
        self.peaks = self.spectra @ _without_trend(n_bands)
        self.roughness = _roughness(self.peaks, 1)
        # A low-pass filter bends the spectrum of noise too, but leaves its lower half alone.
        n_low = min(n_bands, _BELOW_FILTERS)
        self.low_peaks = self.spectra[:, :n_low] @ _without_trend(n_low)

    def silent(self) -> np.ndarray:
        return (self.std_uv < _QUIET_UV) & (self.roughness < 2.5)

    def dead(self, kind: str) -> np.ndarray:
        # Deep sleep can be as steady as noise, but is never as smooth.
        is_steady = _change(self.spectra, _STEADY) < 1.2
        is_noise = is_steady & (_rough_over(self.low_peaks, _STEADY) < 3)
        if kind == "eog":
            return _covered(is_noise, _STEADY)
        if kind == "emg":  # A slack muscle gives the amplifier's noise, but not for hours.
            return _covered(_change(self.spectra, _STEADY_EMG) < 1.15, _STEADY_EMG)
        shape = self.spectra - self.spectra.mean(axis=1, keepdims=True)
        is_smooth = (_rough_over(self.peaks, _SMOOTH) < 2) & (_change(shape, _SMOOTH) < 2.5)
        dead = _trimmed(_covered(is_smooth, _SMOOTH) | _covered(is_noise, _STEADY), shape)
        dead |= self.silent() | self._out_of_range()
        dead |= self._repeated(dead)
        # Under an hour of this at an EEG's amplitude, with nothing else to go by, may be wake.
        is_unsure = len(dead) < 3 * _STEADY and dead.mean() > 0.9
        if is_unsure and np.median(self.std_uv) > 2 * _QUIET_UV:
            return np.zeros_like(dead)
        is_between = ~binary_opening(~dead, np.ones(3), border_value=1)
        return dead | (is_between & (self.roughness < 8))

    def _out_of_range(self) -> np.ndarray:
        """Find brief noise that is far quieter than the brain signal, or steadily far louder."""
        if (is_brain := self.roughness > 4).sum() < _BRIEF:
            return np.zeros_like(is_brain)
        low = np.quantile(self.std_uv[is_brain], 0.02)
        fast = self.spectra[:, 7:].mean(axis=1) / self.unit
        is_steady = (_rough_over(self.peaks, _BRIEF) < 2.2) & (_change(self.spectra, _BRIEF) < 1.5)
        is_loud = _covered(is_steady, _BRIEF) & (fast > np.quantile(fast[is_brain], 0.75) + 1.5)
        return is_loud | ((self.std_uv < low / 2) & (self.roughness < 2.5))

    def _repeated(self, known: np.ndarray) -> np.ndarray:
        """Find noise that comes and goes: many blocks with one and the same smooth spectrum."""
        found, change = np.zeros_like(known), _change(self.spectra, 2)
        doubt = np.maximum(_rough_over(self.low_peaks, 2), change)
        doubt[known & (change < 1.5)] = 0
        for _ in range(_MOST_KINDS):
            if doubt[first := int(doubt.argmin())] > 1.3:
                break
            alike = np.abs(np.arange(len(doubt)) - first + 0.5) < 1
            for limit in (2.8, 2.2, 2.2):
                offsets = self.spectra - self.spectra[alike].mean(axis=0)
                alike = (offsets**2).mean(axis=1) < limit
                alike[first] = True
            alike &= binary_opening(alike | known, np.ones(2))
            if (n_alike := alike.sum()) >= _LEAST_REPEATS:
                # No noise is exactly a parabola, so further blocks make the test no stricter.
                n_counted = min(n_alike, 3 * _STEADY)
                roughness = _roughness(self.low_peaks[alike].mean(axis=0), n_counted)
                found |= alike & (roughness < 2.5 or known[alike].mean() > 0.5)
            doubt[maximum_filter1d(alike, 3)] = doubt[first] = np.inf
        return found


def _trimmed(dead: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """A window may hold a little brain signal at its ends. Give back what is unlike the rest."""
    trimmed = np.zeros_like(dead)
    for first, stop in np.flatnonzero(np.diff(dead, prepend=False, append=False)).reshape(-1, 2):
        misfit = ((shape[first:stop] - np.median(shape[first:stop], axis=0)) ** 2).mean(axis=1)
        if len(alike := first + np.flatnonzero(misfit < 1.6)):
            trimmed[alike[0] : alike[-1] + 1] = True
    return trimmed


def _roughness(peaks: np.ndarray, n_blocks: int) -> np.ndarray:
    """Return how far the mean spectrum of some blocks is from a smooth curve."""
    return np.asarray((peaks**2).sum(axis=-1) * n_blocks / (peaks.shape[-1] - 3))


def _rough_over(peaks: np.ndarray, width: int) -> np.ndarray:
    """Return the same for the window around each block."""
    return _inside(_roughness(uniform_filter1d(peaks, width, axis=0), width), width)


def _change(spectra: np.ndarray, width: int) -> np.ndarray:
    """Return how much the spectra vary within the window around each block."""
    mean, squares = (uniform_filter1d(each, width, axis=0) for each in (spectra, spectra**2))
    return _inside((squares - mean**2).mean(axis=1) * width / (width - 1), width)


def _noisier(channels: dict[int, _Channel], is_whole: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Find where noise drowns a derivation: it is far louder than another, and far smoother."""
    level, roughness = np.full((2, *dead.shape), np.nan)
    for at, channel in channels.items():
        level[is_whole[:, at], at] = np.median(channel.spectra[:, 3:], axis=1) / channel.unit
        roughness[is_whole[:, at], at] = channel.roughness
    found = np.zeros_like(dead)
    for at, other in permutations(channels, 2):
        rows = is_whole[:, at] & is_whole[:, other] & ~dead[:, other]
        if rows.sum() >= _SMOOTH:
            own, theirs = (median_filter(roughness[rows, n], _NOISY_BLOCKS) for n in (at, other))
            excess = median_filter(level[rows, at] - level[rows, other], _NOISY_BLOCKS)
            found[rows, at] |= (excess > np.log(_NOISY_POWER)) & (own < 2.2) & (2 * own < theirs)
    return found


def _inside(values: np.ndarray, width: int) -> np.ndarray:
    """Rule out the windows that pass an end of the recording."""
    at = np.arange(len(values))
    return np.where((at >= width // 2) & (at + (width - 1) // 2 < len(at)), values, np.inf)


def _covered(is_centre: np.ndarray, width: int) -> np.ndarray:
    """Return the blocks of the windows around some centres, for an even `width`."""
    return np.asarray(maximum_filter1d(is_centre, width, origin=-1, mode="constant"))


@cache
def _band_weights(n_samples: int, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the transform of a ramp, and what takes squared real and imaginary parts to bands."""
    hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    band = np.floor(hz[hz < N_BANDS + 0.5] + 0.5 + 1e-9)
    centres = np.arange(1, N_BANDS + 1)
    is_in = (band[:, None] == centres) & (centres + 0.5 <= sfreq / 2)
    weights = is_in / np.maximum(is_in.sum(axis=0), 1) * 2 / (n_samples * sfreq)
    ramp = np.fft.rfft(np.arange(n_samples) / n_samples)[: len(band)]
    return ramp.astype(np.complex64), weights.repeat(2, axis=0).astype(np.float32)


@cache
def _without_trend(n_bands: int) -> np.ndarray:
    """Return the matrix that takes a parabola in log frequency out of a spectrum."""
    hz = np.arange(1, n_bands + 1)
    # A band's power is that at its geometric centre.
    basis = np.vander(np.log(hz**2 - 0.25) / 2, 3)
    return np.asarray(np.eye(n_bands) - basis @ np.linalg.pinv(basis))
