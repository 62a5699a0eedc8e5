"""The wavelet family's inner loop, compiled because NumPy's arctangent takes most of its time."""

import numpy as np
from numba import njit

_QUARTER_TURN = np.float32(np.pi / 2)


@njit(cache=True, fastmath=True, error_model="numpy")
def envelope_measures(signals: np.ndarray, carrier: float) -> np.ndarray:
    """Return (3, n_rows): the mean modulus, the largest, and the sum of absolute phase steps.

    `signals`, (n_rows, 2 * n_steps), come from `baseband`, whose shift to 0 Hz took `carrier`
    radians from each step.
    """
    n_steps = signals.shape[1] // 2
    measures = np.empty((3, len(signals)), np.float32)
    real, imag = np.empty(n_steps + 1, np.float32), np.empty(n_steps + 1, np.float32)
    modulus = np.empty_like(real)
    for row in range(len(signals)):
        for k in range(n_steps + 1):
            real[k], imag[k] = signals[row, k].real, signals[row, k].imag
            modulus[k] = np.sqrt(real[k] * real[k] + imag[k] * imag[k])
        total = turned = np.float32(0)
        for k in range(n_steps):
            along = real[k + 1] * real[k] + imag[k + 1] * imag[k]
            across = imag[k + 1] * real[k] - real[k + 1] * imag[k]
            turned += abs(_angle(across, along) + np.float32(carrier))
            total += modulus[k] + modulus[k + 1]
        measures[0, row] = total / (2 * n_steps)
        measures[1, row] = _peak(modulus)
        measures[2, row] = turned
    return measures


@njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _angle(y: np.float32, x: np.float32) -> np.float32:
    """`arctan2` to within 0.005 rad by a rational function, which the compiler can vectorise."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), np.float32(1e-30))
    angle = ratio / (np.float32(1) + np.float32(0.28) * ratio * ratio)
    angle = _QUARTER_TURN - angle if abs(y) > abs(x) else angle
    angle = _QUARTER_TURN + _QUARTER_TURN - angle if x < 0 else angle
    return -angle if y < 0 else angle


# Without this, fastmath is inherited and may round the curvature of a level envelope to 0.
@njit(cache=True, fastmath=False)
def _peak(modulus: np.ndarray) -> float:
    """The top of a parabola through the largest point and its neighbours."""
    at, top = 0, modulus[0]
    for k in range(len(modulus)):
        if modulus[k] > top:
            at, top = k, modulus[k]
    if at == 0 or at == len(modulus) - 1:  # The mirror makes an end a true peak.
        return top
    before, after = modulus[at - 1], modulus[at + 1]
    return top + (after - before) ** 2 / (8 * ((top - before) + (top - after)))
