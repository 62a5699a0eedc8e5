"""Turning-tangent empirical mode decomposition (2T-EMD), after Fleureau et al. (2011).

Importing this module imports numba, which takes a second.
"""

import numpy as np
from numba import njit

TOLERANCE = 0.01
SETTLED_SHARE = 0.9
MAX_ROUNDS = 20
"""Sifting rarely settles on noise, so this cap sets the cost."""
MAX_MODES = 16
_MIRRORED = 2
"""The knots that are reflected at each border."""


def decompose(samples: np.ndarray) -> np.ndarray:
    """Split (n_channels, n_samples) into (n_modes, n_channels, n_samples), which sum to it.

    The channels are sifted together, so a mode holds the same time scale in each. Modes run from
    fast to slow, and the last is the residue, which is all that a signal without turns has.
    """
    residue = np.array(samples, dtype=np.float64, order="C")
    modes: list[np.ndarray] = []
    # Sifting can leave a constant, whose rounding errors would pass for turns.
    flat = 1e-10 * np.abs(residue).max()
    while len(modes) < MAX_MODES and np.ptp(residue, axis=1).max() > flat:
        mode = residue.copy()
        if _sift(mode) == 0:
            break
        modes.append(mode)
        residue -= mode
    return np.stack([*modes, residue])


@njit(cache=True)
def _sift(mode: np.ndarray) -> int:
    """Subtract the trend in place until it is negligible, and return the rounds taken."""
    trend = np.empty_like(mode)
    for done in range(MAX_ROUNDS):
        extrema = _extrema(mode)
        if len(extrema) < 3:  # Each spline needs a barycentre.
            return done
        trend[:] = 0.0
        for parity in range(2):
            times, values = _barycentres(mode, extrema, parity)
            _add_half_spline(times, values, trend)
        if _subtract(mode, trend) >= SETTLED_SHARE:
            return done + 1
    return MAX_ROUNDS


@njit(cache=True)
def _extrema(mode: np.ndarray) -> np.ndarray:
    """Return the samples at which the squared norm of the derivative has a local minimum."""
    n = mode.shape[1]
    speed = np.zeros(max(n - 2, 0))
    for c in range(len(mode)):
        for i in range(n - 2):
            speed[i] += (mode[c, i + 2] - mode[c, i]) ** 2
    found, count = np.empty(n, np.int64), 0
    for i in range(n - 4):
        found[count] = i + 2  # Counting in place of a branch, which noise makes unpredictable.
        count += (speed[i + 1] < speed[i]) & (speed[i + 1] <= speed[i + 2])
    return found[:count]


@njit(cache=True)
def _barycentres(
    mode: np.ndarray, extrema: np.ndarray, parity: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return every other span's mid time and mean, (n_channels, n_knots), mirrored outwards."""
    count = (len(extrema) - parity) // 2
    pad = min(_MIRRORED, count)
    times, values = np.empty(count + 2 * pad), np.empty((len(mode), count + 2 * pad))
    for k in range(count):
        start, stop = extrema[2 * k + parity], extrema[2 * k + parity + 1]
        times[pad + k] = (start + stop) / 2
        for c in range(len(mode)):
            area = (mode[c, start] + mode[c, stop]) / 2
            for i in range(np.uint64(start + 1), np.uint64(stop)):
                area += mode[c, i]
            values[c, pad + k] = area / (stop - start)
    end = pad + count
    for k in range(pad):
        times[pad - 1 - k] = -times[pad + k]
        times[end + k] = 2 * (mode.shape[1] - 1) - times[end - 1 - k]
        for c in range(len(mode)):
            values[c, pad - 1 - k] = values[c, pad + k]
            values[c, end + k] = values[c, end - 1 - k]
    return times, values


@njit(cache=True, error_model="numpy")
def _curvatures(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a natural cubic spline's second derivatives, by Thomas's tridiagonal algorithm."""
    upper, curvature = np.zeros(len(times)), np.zeros_like(values)
    for k in range(1, len(times) - 1):
        before, after = times[k] - times[k - 1], times[k + 1] - times[k]
        pivot = 1 / (2 * (before + after) - before * upper[k - 1])
        upper[k] = after * pivot
        for c in range(len(values)):
            bend = (values[c, k + 1] - values[c, k]) / after
            bend -= (values[c, k] - values[c, k - 1]) / before
            curvature[c, k] = (6 * bend - before * curvature[c, k - 1]) * pivot
    for k in range(len(times) - 2, 0, -1):
        for c in range(len(values)):
            curvature[c, k] -= upper[k] * curvature[c, k + 1]
    return curvature


@njit(cache=True, error_model="numpy")
def _add_half_spline(times: np.ndarray, values: np.ndarray, trend: np.ndarray) -> None:
    """Add half of the spline through the knots, which reach past both borders, to `trend`."""
    curvature = _curvatures(times, values)
    for k in range(len(times) - 1):
        origin, width = times[k], times[k + 1] - times[k]
        start = max(0, int(np.ceil(origin)))
        stop = min(trend.shape[1], max(0, int(np.ceil(times[k + 1]))))
        for c in range(len(trend)):
            level, left, right = values[c, k], curvature[c, k], curvature[c, k + 1]
            linear = (values[c, k + 1] - level) / width - width * (2 * left + right) / 6
            cubic = (right - left) / (6 * width)
            for i in range(np.uint64(start), np.uint64(stop)):  # Unsigned indices skip a check.
                t = i - origin
                trend[c, i] += (level + t * (linear + t * (left / 2 + t * cubic))) / 2


@njit(cache=True)
def _subtract(mode: np.ndarray, trend: np.ndarray) -> float:
    """Subtract in place, and return the share of samples that change by under the tolerance."""
    excess = np.zeros(mode.shape[1])
    for c in range(len(mode)):
        for i in range(len(excess)):
            excess[i] += trend[c, i] ** 2 - (TOLERANCE * mode[c, i]) ** 2
            mode[c, i] -= trend[c, i]
    return (excess < 0).sum() / len(excess)
