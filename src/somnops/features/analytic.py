"""Analytic signals of narrow bands, at no higher a rate than the band needs."""

import numpy as np
from scipy import fft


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
