"""Simulated mice: their states, their EEG and EMG, and a cohort of them as a folder of files.

Slow controls (levels, theta phase, bursts) are drawn for the whole recording at 10 Hz. The
samples follow them block by block, so memory stays small and a block's edge leaves no trace.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import edfio
import numpy as np
from scipy import fft, ndimage

from somnops.simulate.files import DIGITAL_MAX, _edf_scale, check_sizes, write_edf, write_index

CHANNELS = ("EEG", "EMG")
STATES = ("W", "NREM", "REM")
STEP_S = 4
EPOCH_S = 10
TRANSITIONS = np.array(
    [
        [0.9702, 0.0296, 0.0002],
        [0.0387, 0.9514, 0.0099],
        [0.0568, 0.0117, 0.9315],
    ]
)
"""The chance of each next state (column) after one step in a state (row).

Counted in sub-001 and sub-002 of the Mouse Sleep Staging Validation data set (Rose et al.,
OpenNeuro ds006366, CC0), three days each. Artifact epochs are cut out and their neighbours
joined: many hide a change of state, so skipping those pairs would overstate wake.
"""
SFREQ = 500
RANGE_UV = 2000.0
"""No sample lies further from zero."""
# One value per state:  W, NREM, REM. Amplitudes are RMS.
_BACKGROUND_UV = (30.0, 42.0, 28.0)
_DELTA_UV = (20.0, 68.0, 15.0)
_LOOSE_THETA_UV = (17.0, 24.0, 13.0)
_SIGMA_UV = (7.0, 18.0, 9.0)
_REGULAR_THETA_UV = (12.0, 5.0, 36.0)
_THETA_OFFSET_HZ = (0.7, -0.3, 0.0)
_THETA_JITTER_HZ = (1.6, 1.6, 0.5)
_GAMMA_UV = (10.0, 6.0, 10.0)
_COUPLING_DEPTH = (0.2, 0.05, 0.6)
_EMG_UV = (24.0, 11.0, 7.0)
_BURSTS_PER_MIN = (9.0, 0.15, 0.6)
_MOVEMENTS_PER_MIN = (0.15, 0.02, 0.01)
_TRANSITION_S = 2.5
_TICK_HZ = 10
_RAMP = np.arange(SFREQ // _TICK_HZ, dtype=np.float32) * _TICK_HZ / SFREQ
_HOP_S = 2
_HOP = _HOP_S * SFREQ
_BLOCK_S = 120
_FREQS = fft.rfftfreq(2 * _HOP, 1 / SFREQ)
# The squares of overlapping sine windows sum to one, so the variance does not ripple.
_WINDOW = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP)).astype(np.float32)


def write_rodent_cohort(
    folder: Path,
    *,
    n_subjects: int = 8,
    days: int = 2,
    hours: float = 24.0,
    seed: int = 0,
    progress: Callable[[Iterable], Iterable] = iter,
) -> Path:
    """Write an EDF and a label file for each animal and day, and `recordings.csv` to list them.

    One seed always gives the same bytes, and a day's files do not depend on how many
    animals there are. A file of 24 h takes 173 MB.

    Args:
        folder: Created if missing. Files of the same names are replaced.
        n_subjects: How many animals.
        days: Recordings per animal.
        hours: The length of each recording, rounded to whole epochs.
        seed: Decides the animals and their days.
        progress: Wraps the list of recordings, as `tqdm` does.

    Returns:
        The path of `recordings.csv`, whose own paths are relative to `folder`.
    """
    check_sizes(n_subjects=(n_subjects, 1), days=(days, 1), hours=(hours, 0.01), seed=(seed, 0))
    plan = [(s + 1, d + 1) for s in range(n_subjects) for d in range(days)]
    folder.mkdir(parents=True, exist_ok=True)
    duration_s = round(hours * 3600 / EPOCH_S) * EPOCH_S
    rows = [_write_day(folder, animal, day, duration_s, seed) for animal, day in progress(plan)]
    return write_index(folder, rows)


def _write_day(folder: Path, animal: int, day: int, duration_s: int, seed: int) -> tuple[str, ...]:
    """Write one day's two files and return its row of the index."""
    # Days count from 1, which leaves stream 0 for the animal's own traits.
    mouse = Mouse.draw(np.random.default_rng([seed, animal, 0]))
    rng = np.random.default_rng([seed, animal, day])
    states = simulate_states(math.ceil(duration_s / STEP_S), rng)
    state_by_second = np.repeat(states, STEP_S)[:duration_s]

    subject, session = f"mouse{animal:02d}", f"day{day}"
    edf_name, labels_name = f"{subject}_{session}.edf", f"{subject}_{session}.tsv"
    _write_signals(folder / edf_name, simulate_blocks(state_by_second, mouse, rng), duration_s)
    _write_labels(folder / labels_name, majority_labels(state_by_second))
    return edf_name, subject, session, labels_name


def _write_signals(path: Path, blocks_uv: Iterable[np.ndarray], duration_s: int) -> None:
    # Rounding each block as it comes keeps the whole day at two bytes a sample.
    digital = np.empty((len(CHANNELS), duration_s * SFREQ), np.int16)
    start = 0
    for block_uv in blocks_uv:
        stop = start + block_uv.shape[1]
        digital[:, start:stop] = np.rint(block_uv * (DIGITAL_MAX / RANGE_UV))
        start = stop
    channels = [
        edfio.EdfSignal.from_digital(samples, SFREQ, label=name, **_edf_scale(RANGE_UV))
        for name, samples in zip(CHANNELS, digital, strict=True)
    ]
    write_edf(path, channels)


def _write_labels(path: Path, labels: np.ndarray) -> None:
    rows = (f"{i * EPOCH_S}\t{EPOCH_S}\t{STATES[label]}\n" for i, label in enumerate(labels))
    path.write_bytes(("onset\tduration\tstage\n" + "".join(rows)).encode())


def simulate_states(n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a Markov chain that starts awake. It has no rhythm of light and dark.

    Returns:
        Indices into `STATES`, one per `STEP_S`, shape (n_steps,).
    """
    states = np.empty(n_steps, np.intp)
    start = state = 0
    while start < n_steps:
        exits = np.where(np.arange(len(STATES)) == state, 0, TRANSITIONS[state])
        stop = start + rng.geometric(exits.sum())
        states[start:stop] = state
        start, state = stop, rng.choice(len(STATES), p=exits / exits.sum())
    return states


def majority_labels(state_by_second: np.ndarray) -> np.ndarray:
    """The state that fills most of each epoch, shape (n_epochs,). A tie goes to the lower index."""
    epochs = state_by_second.reshape(-1, EPOCH_S, 1)
    return (epochs == np.arange(len(STATES))).sum(axis=1).argmax(axis=1)


@dataclass(frozen=True)
class Mouse:
    """What sets one animal apart on every day.

    Attributes:
        gain: Scales the EEG, as the electrode's place does. The other gains scale one part each.
        slope: Background power falls as frequency to the minus `slope`.
    """

    gain: float
    slope: float
    delta_gain: float
    theta_hz: float
    theta_gain: float
    gamma_hz: float
    emg_gain: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Draw a healthy adult."""
        return cls(
            gain=rng.lognormal(0, 0.2),
            slope=rng.uniform(1.2, 1.7),
            delta_gain=rng.lognormal(0, 0.2),
            theta_hz=rng.uniform(6.7, 7.4),
            theta_gain=rng.lognormal(0, 0.2),
            gamma_hz=rng.uniform(55, 70),
            emg_gain=rng.lognormal(0, 0.35),
        )


def simulate_blocks(
    state_by_second: np.ndarray, mouse: Mouse, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield consecutive stretches of EEG and EMG in µV, float32 of shape (2, n_samples).

    Args:
        state_by_second: Indices into `STATES`, for an even number of seconds.
        mouse: The animal recorded.
        rng: Decides everything else.
    """
    day = _Day(state_by_second, rng)
    controls = _controls(day, mouse)
    background = _Noise(_background(day, mouse), rng)
    steady = np.ones(day.n_ticks)
    gamma = _Noise([(_band(mouse.gamma_hz, 14.0), steady)], rng)
    muscle = _Noise([(_high_pass(30.0), steady)], rng)
    for start_s in range(0, state_by_second.size, _BLOCK_S):
        stop_s = min(start_s + _BLOCK_S, state_by_second.size)
        ticks = slice(start_s * _TICK_HZ, stop_s * _TICK_HZ + 1)
        theta = _cosine(controls.theta_cycles[ticks])
        emg_uv = _upsample(controls.emg_uv[ticks]) * muscle.draw(start_s, stop_s)
        gamma_uv = _upsample(controls.gamma_uv[ticks]) * gamma.draw(start_s, stop_s)
        eeg_uv = background.draw(start_s, stop_s)
        eeg_uv += _upsample(controls.theta_peak_uv[ticks]) * theta
        eeg_uv += gamma_uv * (1 + _upsample(controls.coupling_depth[ticks]) * theta)
        eeg_uv = mouse.gain * eeg_uv + 0.1 * emg_uv + _upsample(controls.sway_uv[ticks])
        # An amplifier bends towards its rails, and this keeps the rarest sum inside the range.
        yield RANGE_UV * np.tanh(np.stack([eeg_uv, emg_uv]) / RANGE_UV)


class _Day:
    """Draws slow curves that follow a state sequence, each of shape (n_ticks,)."""

    def __init__(self, state_by_second: np.ndarray, rng: np.random.Generator) -> None:
        self.rng = rng
        # One tick more than the seconds hold, for the last samples to lean towards.
        states = np.append(np.repeat(state_by_second, _TICK_HZ), state_by_second[-1])
        self.n_ticks = states.size
        self._weights = ndimage.gaussian_filter1d(
            np.eye(len(_EMG_UV))[states].T, _TRANSITION_S * _TICK_HZ
        )
        # Quiet wake looks half like NREM, and light NREM half like wake, as scorers find.
        doubt = 0.6 / (1 + np.exp(2.5 - 2.5 * self.wander(20)))
        self._weights[:2] += doubt * (self._weights[1::-1] - self._weights[:2])

    def wander(self, period_s: float) -> np.ndarray:
        """Straight lines between standard normal values that are `period_s` apart."""
        position = np.arange(self.n_ticks) / (period_s * _TICK_HZ)
        knots = self.rng.standard_normal(int(position[-1]) + 2)
        return np.interp(position, np.arange(knots.size), knots)

    def level(self, by_state: tuple[float, ...], drift: float = 0.0) -> np.ndarray:
        """Each state's value, wandering about it by `drift` in natural-log units."""
        level = np.einsum("s,st->t", by_state, self._weights)
        return level * np.exp(drift * self.wander(30)) if drift else level

    def bursts(self, per_min: tuple[float, ...], width_s: float) -> np.ndarray:
        """Bell-shaped bumps at random times, about 1 high, with `width_s` as their SD."""
        starts = self.rng.random(self.n_ticks) < self.level(per_min, drift=0.7) / (60 * _TICK_HZ)
        heights = np.zeros(self.n_ticks)
        heights[starts] = self.rng.lognormal(0, 0.4, starts.sum())
        width = width_s * _TICK_HZ
        return ndimage.gaussian_filter1d(heights, width) * width * np.sqrt(2 * np.pi)


class _Controls(NamedTuple):
    """What shapes the samples, each of shape (n_ticks,)."""

    theta_cycles: np.ndarray
    theta_peak_uv: np.ndarray
    gamma_uv: np.ndarray
    coupling_depth: np.ndarray
    emg_uv: np.ndarray
    sway_uv: np.ndarray


class _Noise:
    """Noise from half-overlapping random frames: a sum of spectra, each with its RMS per tick."""

    def __init__(
        self, parts: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
    ) -> None:
        self._rng = rng
        shares = np.array([spectrum**2 / np.sum(spectrum**2) for spectrum, _ in parts])
        # Denormal numbers in a band's far tails would slow the arithmetic.
        self._shares = np.where(shares < 1e-12, 0, shares).astype(np.float32)
        levels = [rms[:: _HOP_S * _TICK_HZ] for _, rms in parts]
        self._variances = np.array(levels, np.float32).T ** 2
        self._last = self._frames(slice(0, 1))

    def draw(self, start_s: int, stop_s: int) -> np.ndarray:
        """The samples of a stretch that starts where the one before stopped."""
        fresh = self._frames(slice(start_s // _HOP_S + 1, stop_s // _HOP_S + 1))
        tails = np.concatenate([self._last[:, _HOP:], fresh[:-1, _HOP:]])
        self._last = fresh[-1:]
        return (tails + fresh[:, :_HOP]).ravel()

    def _frames(self, span: slice) -> np.ndarray:
        power = np.einsum("fp,pb->fb", self._variances[span], self._shares)
        # Uniform numbers are cheaper than normal ones, and their sum over bins is normal anyway.
        white = self._rng.random((len(power), 2 * _FREQS.size), np.float32) - 0.5
        return _WINDOW * fft.irfft(white.view(np.complex64) * np.sqrt(3 * power), norm="forward")


def _controls(day: _Day, mouse: Mouse) -> _Controls:
    jitter_hz = day.level(_THETA_JITTER_HZ) * day.wander(0.3)
    theta_hz = mouse.theta_hz + day.level(_THETA_OFFSET_HZ) + jitter_hz
    theta_uv = day.level(_REGULAR_THETA_UV, drift=0.45) * np.exp(0.25 * day.wander(1))
    muscle_uv = day.level(_EMG_UV, drift=0.4) + 60 * day.bursts(_BURSTS_PER_MIN, width_s=0.3)
    movement = day.bursts(_MOVEMENTS_PER_MIN, width_s=0.9)
    return _Controls(
        theta_cycles=np.cumsum(theta_hz) / _TICK_HZ,
        theta_peak_uv=np.sqrt(2) * mouse.theta_gain * theta_uv,
        gamma_uv=day.level(_GAMMA_UV, drift=0.25),
        coupling_depth=day.level(_COUPLING_DEPTH),
        emg_uv=mouse.emg_gain * (muscle_uv + 150 * movement),
        sway_uv=400 * movement * day.wander(0.1),
    )


def _background(day: _Day, mouse: Mouse) -> list[tuple[np.ndarray, np.ndarray]]:
    pink = _high_pass(0.5) * (_FREQS + 1) ** (-mouse.slope / 2)
    return [
        (pink, day.level(_BACKGROUND_UV, drift=0.15)),
        (_band(2.3, 1.5) * _high_pass(0.5), mouse.delta_gain * day.level(_DELTA_UV, drift=0.3)),
        (_band(6.5, 2.2) * _high_pass(0.5), day.level(_LOOSE_THETA_UV, drift=0.25)),
        (_band(12.0, 2.5), day.level(_SIGMA_UV, drift=0.3)),
    ]


def _upsample(by_tick: np.ndarray) -> np.ndarray:
    """Samples on straight lines from the first tick up to, but without, the last."""
    values = by_tick.astype(np.float32)[:, None]
    return (values[:-1] + np.diff(values, axis=0) * _RAMP).ravel()


def _cosine(cycles: np.ndarray) -> np.ndarray:
    # Without the whole cycles gone by, float32 holds the phase to a thousandth of a radian.
    return np.cos(_upsample(2 * np.pi * (cycles - np.floor(cycles[0]))))


def _band(centre_hz: float, width_hz: float) -> np.ndarray:
    return np.exp(-0.5 * ((_FREQS - centre_hz) / width_hz) ** 2)


def _high_pass(corner_hz: float) -> np.ndarray:
    return _FREQS**2 / (_FREQS**2 + corner_hz**2)
