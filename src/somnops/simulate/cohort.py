"""Simulated sleepers: their stages and labels, their signals, and a cohort of them as files.

A channel is noise whose spectrum glides from stage to stage, plus tapered events. Nothing is
built epoch by epoch, so an epoch's edge leaves no trace.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import edfio
import numpy as np
from scipy import fft, ndimage, signal

from somnops.simulate.files import _edf_scale, check_sizes, write_edf, write_index

CHANNELS = ("EEG Fpz-Cz", "EOG horizontal", "EMG submental")
_BROKEN_SHARE = 0.8
EPOCH_S = 30
STAGES = ("W", "N1", "N2", "N3", "REM")
W, N1, N2, N3, REM = range(len(STAGES))
_CYCLE_EPOCHS = 180
# Per epoch of each stage, the chance that an arousal starts: deep sleep is hard to disturb.
_AROUSAL_RATE = np.array([0.0, 0.03, 0.022, 0.006, 0.018])
# Per stage, the stages that a scorer takes it for, the likelier ones repeated.
_CONFUSIONS = np.array([[N1, N1, N1], [W, N2, REM], [N1, N3, N3], [N2, N2, N2], [N1, N1, N2]])
_SLIP_RATE = np.array([0.04, 0.15, 0.04, 0.05, 0.03])
_LATE_BOUNDARY_RATE = 0.2
SFREQ = 100
RANGE_UV = 1000.0
"""No sample lies further from zero."""
# One value per stage:  W, N1, N2, N3, REM. Amplitudes are RMS.
_BACKGROUND_UV = (9.0, 9.5, 12.0, 13.0, 9.0)
_SLOW_WAVE_UV = (3.0, 4.0, 10.0, 30.0, 3.5)
_THETA_UV = (3.5, 6.0, 6.0, 6.5, 6.0)
_ALPHA_UV = (9.0, 3.5, 2.0, 1.8, 2.8)
_BETA_UV = (3.6, 2.5, 1.7, 1.2, 2.2)
_ROLLING_EYES_UV = (14.0, 20.0, 4.0, 2.0, 8.0)
_EMG_UV = (13.0, 7.0, 5.0, 4.5, 2.2)
_SPINDLES_PER_MIN = (0.0, 0.3, 4.0, 1.5, 0.0)
_K_COMPLEXES_PER_MIN = (0.0, 0.1, 1.5, 1.0, 0.0)
_BLINKS_PER_MIN = (8.0, 0.5, 0.0, 0.0, 0.0)
_SACCADES_PER_MIN = (5.0, 0.3, 0.0, 0.0, 9.0)
_TWITCHES_PER_MIN = (2.0, 0.4, 0.1, 0.0, 0.8)
_MOVEMENTS_PER_MIN = (0.2, 0.08, 0.015, 0.005, 0.02)
_DROPOUTS_PER_MIN = (0.008,) * 5
_TRANSITION_S = 9.0
_DRIFT_S = 150
_HOP_S = 3
_HOP = _HOP_S * SFREQ
_FREQS = fft.rfftfreq(2 * _HOP, 1 / SFREQ)


class Night(NamedTuple):
    """One recording to write. Subjects and nights count from 1."""

    subject: int
    number: int
    broken: bool = False
    scored: bool = True


@dataclass(frozen=True)
class Sleeper:
    """What sets one subject apart on every night.

    Attributes:
        gain: Scales the EEG, as the skull does. The other gains scale one part each.
        slope: Background power falls as frequency to the minus `slope`.
    """

    gain: float
    slope: float
    alpha_hz: float
    alpha_gain: float
    spindle_hz: float
    spindle_gain: float
    slow_wave_gain: float
    eog_gain: float
    emg_gain: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Draw a healthy adult."""
        return cls(
            gain=rng.lognormal(0, 0.15),
            slope=rng.uniform(1.3, 1.8),
            alpha_hz=rng.uniform(8.8, 11.0),
            alpha_gain=rng.lognormal(0, 0.3),
            spindle_hz=rng.uniform(12.2, 14.2),
            spindle_gain=rng.lognormal(0, 0.2),
            slow_wave_gain=rng.lognormal(0, 0.2),
            eog_gain=rng.lognormal(0, 0.2),
            emg_gain=rng.lognormal(0, 0.35),
        )


class Signals(NamedTuple):
    """One night at `SFREQ`, each channel float32 of shape (n_samples,)."""

    eeg_uv: np.ndarray
    eog_uv: np.ndarray
    emg_uv: np.ndarray


def write_sleep_cohort(
    folder: Path,
    *,
    n_subjects: int = 10,
    nights: int = 1,
    hours: float = 4.0,
    seed: int = 0,
    broken: bool = True,
    unscored: int = 0,
    progress: Callable[[Iterable], Iterable] = iter,
) -> Path:
    """Write an EDF and a label file for each night, and `recordings.csv` to list them.

    One seed always gives the same bytes, and a night's files do not depend on how many
    subjects there are.

    Args:
        folder: Created if missing. Files of the same names are replaced.
        n_subjects: How many sleepers.
        nights: Sound nights per subject.
        hours: The length of each night, rounded to whole epochs.
        seed: Decides the subjects and their nights.
        broken: Give the first subject one more night, whose EEG is flat for its last 80 %.
        unscored: How many further subjects have a night without labels.
        progress: Wraps the list of nights, as `tqdm` does.

    Returns:
        The path of `recordings.csv`, whose own paths are relative to `folder`.
    """
    check_sizes(n_subjects=(n_subjects, 1), nights=(nights, 1), hours=(hours, 0.01), seed=(seed, 0))
    plan = [Night(s + 1, n + 1) for s in range(n_subjects) for n in range(nights)]
    if broken:
        plan.insert(nights, Night(1, nights + 1, broken=True))
    plan += [Night(n_subjects + s + 1, 1, scored=False) for s in range(unscored)]

    folder.mkdir(parents=True, exist_ok=True)
    n_epochs = round(hours * 3600 / EPOCH_S)
    rows = [_write_night(folder, night, n_epochs, seed) for night in progress(plan)]
    return write_index(folder, rows)


def _write_night(folder: Path, night: Night, n_epochs: int, seed: int) -> tuple[str, ...]:
    """Write one night's two files and return its row of the index."""
    # Nights count from 1, which leaves stream 0 for the subject's own traits.
    sleeper = Sleeper.draw(np.random.default_rng([seed, night.subject, 0]))
    rng = np.random.default_rng([seed, night.subject, night.number])
    stages = simulate_hypnogram(n_epochs, rng)
    labels = score(stages, rng)
    signals = simulate_signals(stages, sleeper, rng)
    if night.broken:
        signals = detach_eeg(signals, _BROKEN_SHARE)

    subject, session = f"sim{night.subject:02d}", f"night{night.number}"
    edf_name, labels_name = f"{subject}_{session}.edf", f"{subject}_{session}.txt"
    channels = [
        edfio.EdfSignal(samples_uv, SFREQ, label=name, **_edf_scale(RANGE_UV))
        for name, samples_uv in zip(CHANNELS, signals, strict=True)
    ]
    write_edf(folder / edf_name, channels)
    if not night.scored:
        return edf_name, subject, session, ""
    (folder / labels_name).write_bytes("".join(f"{STAGES[i]}\n" for i in labels).encode())
    return edf_name, subject, session, labels_name


def simulate_hypnogram(n_epochs: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a night: a wait for sleep, then cycles of about 90 min that trade N3 for REM.

    A night too short for such a cycle gets a compressed one, so that it holds every stage.

    Returns:
        Indices into `STAGES`, shape (n_epochs,).
    """
    latency = round(min(rng.lognormal(np.log(28), 0.4), 0.12 * n_epochs))
    final_wake = round(n_epochs * rng.uniform(0.01, 0.04))
    n_asleep = n_epochs - latency - final_wake
    shares = rng.uniform(0.85, 1.15, max(1, round(n_asleep / _CYCLE_EPOCHS)))
    ends = np.round(np.cumsum(shares) / shares.sum() * n_asleep).astype(int)
    cycles = [_cycle(i, length, rng) for i, length in enumerate(np.diff(ends, prepend=0))]
    stages = np.concatenate([np.full(latency, W), *cycles, np.full(final_wake, W)])
    return _with_arousals(stages, rng)


def score(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `stages` as an imperfect scorer sees them: some changes late, some epochs wrong."""
    previous = np.concatenate([stages[:1], stages[:-1]])
    scored = np.where(rng.random(stages.size) < _LATE_BOUNDARY_RATE, previous, stages)
    confused = _CONFUSIONS[stages, rng.integers(_CONFUSIONS.shape[1], size=stages.size)]
    return np.where(rng.random(stages.size) < _SLIP_RATE[stages], confused, scored)


def _cycle(index: int, n_epochs: int, rng: np.random.Generator) -> np.ndarray:
    """Descend to N3, climb back and end in REM. `index` counts cycles from sleep onset."""
    deep = 0.38 * 0.55**index
    rem = min(0.15 + 0.05 * index, 0.34)
    light = 1 - deep - rem
    bouts = [
        (W, 0.025 if index else 0.0),
        (N1, 0.04 if index else 0.06),
        (N2, 0.45 * light),
        (N3, 0.7 * deep),
        (N2, 0.1 * light),
        (N3, 0.3 * deep),
        (N2, 0.35 * light),
        (REM, rem),
    ]
    shares = np.array([share for _, share in bouts]) * rng.lognormal(0, 0.25, len(bouts))
    ends = np.round(np.cumsum(shares) / shares.sum() * n_epochs).astype(int)
    return np.repeat([stage for stage, _ in bouts], np.diff(ends, prepend=0))


def _with_arousals(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Break sleep with awakenings, mostly brief, each followed by a descent through N1 and N2."""
    disturbed = stages.copy()
    longest_wake = stages.size // 30
    for start in np.flatnonzero(rng.random(stages.size) < _AROUSAL_RATE[stages]):
        n_wake = min(int(rng.lognormal(0.4, 1.0)), longest_wake)
        n_n2 = int(rng.integers(2, 6)) if stages[start] == N3 else 0
        descent = np.repeat([W, N1, N2], [n_wake, rng.geometric(0.6), n_n2])
        span = slice(start, start + descent.size)
        disturbed[span] = np.where(stages[span] == W, W, descent[: stages.size - start])
    return disturbed


def simulate_signals(stages: np.ndarray, sleeper: Sleeper, rng: np.random.Generator) -> Signals:
    """Record `sleeper` going through `stages`, one per epoch, with artifacts."""
    night = _Night(stages, rng)
    brain_uv, eyes_uv, muscle_uv = _brain(night, sleeper), _eyes(night, sleeper), _muscle(night)
    muscle_uv *= sleeper.emg_gain
    # Electrodes on the face all see a little of each other's sources.
    signals = Signals(
        eeg_uv=brain_uv + 0.12 * eyes_uv + 0.12 * muscle_uv,
        eog_uv=eyes_uv + 0.25 * brain_uv + 0.15 * muscle_uv,
        emg_uv=muscle_uv,
    )
    _add_movements(night, signals)
    for span, _ in night.events(_DROPOUTS_PER_MIN, duration_s=(4.0, 25.0)):
        signals.eeg_uv[span] = 0
    # An amplifier bends towards its rails, and this keeps the rarest sum inside the range.
    return Signals(*(RANGE_UV * np.tanh(channel / RANGE_UV) for channel in signals))


def detach_eeg(signals: Signals, share: float) -> Signals:
    """Return `signals` with the EEG flat for the last `share` of the night."""
    eeg_uv = signals.eeg_uv.copy()
    eeg_uv[round((1 - share) * eeg_uv.size) :] = 0
    return signals._replace(eeg_uv=eeg_uv)


class _Night:
    """Draws noises and events that follow a stage sequence."""

    def __init__(self, stages: np.ndarray, rng: np.random.Generator) -> None:
        self.rng = rng
        self.n_samples = stages.size * EPOCH_S * SFREQ
        # Sleep does not wait for an epoch's edge: each change falls somewhere near it.
        edges_s = np.arange(1, stages.size) * EPOCH_S + rng.uniform(-12, 12, stages.size - 1)
        self._stage_by_second = stages[np.searchsorted(edges_s, np.arange(stages.size * EPOCH_S))]

    def power(self, spectrum: np.ndarray, rms_uv: tuple[float, ...], drift: float) -> np.ndarray:
        """Scale an amplitude `spectrum` to each stage's level, as µV² in (n_frames, n_freqs)."""
        level_uv = self._level(rms_uv, drift)[::_HOP_S]
        level_uv = np.append(level_uv, level_uv[-1])
        shares = spectrum**2 / np.sum(spectrum**2)
        # Denormal numbers in a band's far tails would slow the arithmetic.
        shares[shares < 1e-12] = 0
        return np.outer(level_uv.astype(np.float32) ** 2, shares.astype(np.float32))

    def noise(self, power: np.ndarray) -> np.ndarray:
        """Gaussian noise with the spectrogram `power`, from half-overlapping random frames."""
        white = self.rng.standard_normal((len(power), 2 * _FREQS.size), np.float32)
        frames = fft.irfft(white.view(np.complex64) * np.sqrt(power / 4), norm="forward")
        # The squares of overlapping sine windows sum to one, so the variance does not ripple.
        frames *= signal.windows.cosine(2 * _HOP).astype(np.float32)
        return (frames[:-1, _HOP:] + frames[1:, :_HOP]).ravel()

    def events(
        self, per_min: tuple[float, ...], duration_s: tuple[float, float], drift: float = 0.3
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each event's samples, and its phase running from 0 to 1 over them."""
        chance = self._level(per_min, drift) / 60
        seconds = np.flatnonzero(self.rng.random(chance.size) < chance)
        starts = seconds * SFREQ + self.rng.integers(SFREQ, size=seconds.size)
        lengths = (self.rng.uniform(*duration_s, seconds.size) * SFREQ).astype(int)
        for start, length in zip(starts, lengths, strict=True):
            if start + length <= self.n_samples:
                yield slice(start, start + length), np.arange(length) / (length - 1)

    def _level(self, by_stage: tuple[float, ...], drift: float) -> np.ndarray:
        """One value a second, wandering about its stage's by `drift` in natural-log units."""
        level = ndimage.gaussian_filter1d(np.take(by_stage, self._stage_by_second), _TRANSITION_S)
        knots = self.rng.standard_normal(level.size // _DRIFT_S + 2)
        wander = np.interp(np.arange(level.size) / _DRIFT_S, np.arange(knots.size), knots)
        return level * np.exp(drift * wander)


def _taper(phase: np.ndarray) -> np.ndarray:
    return np.sin(np.pi * phase) ** 2


def _band(centre_hz: float, width_hz: float) -> np.ndarray:
    return np.exp(-0.5 * ((_FREQS - centre_hz) / width_hz) ** 2)


def _high_pass(corner_hz: float) -> np.ndarray:
    return _FREQS**2 / (_FREQS**2 + corner_hz**2)


def _pink(slope: float) -> np.ndarray:
    return _high_pass(0.3) * (_FREQS + 0.5) ** (-slope / 2)


def _brain(night: _Night, sleeper: Sleeper) -> np.ndarray:
    rng = night.rng
    slow_waves = night.power(_band(0.9, 0.8) * _high_pass(0.3), _SLOW_WAVE_UV, drift=0.3)
    alpha = night.power(_band(sleeper.alpha_hz, 0.7), _ALPHA_UV, drift=0.35)
    eeg_uv = night.noise(
        night.power(_pink(sleeper.slope), _BACKGROUND_UV, drift=0.15)
        + sleeper.slow_wave_gain**2 * slow_waves
        + night.power(_band(5.5, 1.5), _THETA_UV, drift=0.25)
        + sleeper.alpha_gain**2 * alpha
        + night.power(_band(21.0, 6.0), _BETA_UV, drift=0.25)
    )
    for span, phase in night.events(_SPINDLES_PER_MIN, duration_s=(0.8, 2.2)):
        n_cycles = rng.normal(sleeper.spindle_hz, 0.35) * phase.size / SFREQ
        peak_uv = sleeper.spindle_gain * rng.uniform(15, 35)
        eeg_uv[span] += peak_uv * _taper(phase) * np.sin(2 * np.pi * n_cycles * phase)
    for span, phase in night.events(_K_COMPLEXES_PER_MIN, duration_s=(1.0, 1.8)):
        # Warping the phase makes the negative wave sharp and the positive one slow.
        wave = -_taper(phase**0.7) * np.sin(2 * np.pi * phase**0.7)
        eeg_uv[span] += sleeper.slow_wave_gain * rng.uniform(70, 140) * wave
    return sleeper.gain * eeg_uv


def _eyes(night: _Night, sleeper: Sleeper) -> np.ndarray:
    rng = night.rng
    eog_uv = night.noise(
        night.power(_pink(1.5), (5.0,) * 5, drift=0.2)
        + night.power(_band(0.25, 0.12) * _high_pass(0.1), _ROLLING_EYES_UV, drift=0.5)
    )
    for span, phase in night.events(_BLINKS_PER_MIN, duration_s=(0.25, 0.5), drift=0.6):
        eog_uv[span] += rng.uniform(50, 140) * _taper(phase)
    # The large drift splits REM into phasic stretches and tonic ones with still eyes.
    for span, phase in night.events(_SACCADES_PER_MIN, duration_s=(0.8, 1.8), drift=0.8):
        # A step in gaze, which the amplifier's high-pass pulls back to zero.
        wave = np.minimum(phase / 0.06, 1) * (1 - phase) ** 2
        eog_uv[span] += np.copysign(rng.uniform(40, 150), rng.normal()) * wave
    return sleeper.eog_gain * eog_uv


def _muscle(night: _Night) -> np.ndarray:
    emg_uv = night.noise(night.power(_high_pass(15.0), _EMG_UV, drift=0.35))
    for span, phase in night.events(_TWITCHES_PER_MIN, duration_s=(0.15, 0.6)):
        emg_uv[span] += _taper(phase) * night.rng.normal(0, 15, phase.size)
    return emg_uv


def _add_movements(night: _Night, signals: Signals) -> None:
    """Add bursts of muscle noise and cable sway to all channels at once."""
    rng = night.rng
    for span, phase in night.events(_MOVEMENTS_PER_MIN, duration_s=(2.0, 9.0)):
        envelope_uv = rng.uniform(60, 190) * _taper(phase)
        for channel_uv, sway_share in zip(signals, (1.0, 1.0, 0.2), strict=True):
            sway = signal.lfilter([0.3], [1, -0.955], rng.standard_normal(phase.size))
            channel_uv[span] += envelope_uv * (sway_share * sway + rng.normal(0, 0.5, phase.size))
