"""Compiled twins of SciPy's polyphase and recursive filters. Importing this imports numba.

They are here for speed: see the case `night` in docs/performance.md.
"""

import numpy as np
from numba import njit

N_SECTIONS = 4


@njit(cache=True, fastmath={"reassoc", "contract"})
def polyphase(padded: np.ndarray, bank: np.ndarray, down: int, delay: int, out: np.ndarray) -> None:
    """Fill `out` with dot products of the signal and the rows of `bank`, (up, n_taps), in turn."""
    up, n_taps = bank.shape
    start, phase = divmod(delay, up)
    stride, turn = divmod(down, up)
    for index in range(len(out)):
        total, first, row = padded.dtype.type(0), np.uint64(start + 1), np.uint64(phase)
        for tap in range(np.uint64(n_taps)):  # Unsigned indices skip a check.
            total += padded[first + tap] * bank[row, tap]
        out[index] = total
        start, phase = start + stride, phase + turn
        if phase >= up:
            start, phase = start + 1, phase - up


@njit(cache=True, fastmath={"contract"})
def cascade(samples: np.ndarray, sos: np.ndarray, state: np.ndarray) -> None:
    """Filter in place by four second-order sections, whose states then stay in registers."""
    a, b = (state[0, 0], state[0, 1]), (state[1, 0], state[1, 1])
    c, d = (state[2, 0], state[2, 1]), (state[3, 0], state[3, 1])
    first, second, third, fourth = _row(sos, 0), _row(sos, 1), _row(sos, 2), _row(sos, 3)
    for index in range(len(samples)):
        value, a = _section(np.float64(samples[index]), first, a)
        value, b = _section(value, second, b)
        value, c = _section(value, third, c)
        samples[index], d = _section(value, fourth, d)


@njit(cache=True)
def _row(sos: np.ndarray, n: int) -> tuple[float, ...]:
    return sos[n, 0], sos[n, 1], sos[n, 2], sos[n, 4], sos[n, 5]


@njit(cache=True, fastmath={"contract"})
def _section(
    value: float, coefficients: tuple[float, ...], state: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    b0, b1, b2, a1, a2 = coefficients
    result = b0 * value + state[0]
    # The tiny term keeps a silent stretch from decaying into subnormal numbers, which are slow.
    return result, (b1 * value + state[1] - a1 * result, b2 * value + 1e-30 - a2 * result)
