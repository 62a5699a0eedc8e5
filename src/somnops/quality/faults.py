"""Warnings of a channel that fails for a part of a recording, or lacks its higher frequencies."""

import numpy as np

from somnops.channels.names import leads
from somnops.errors import first_few
from somnops.io.recording import Recording, Signal
from somnops.quality.flags import Flags
from somnops.signal.epochs import Epochs

_LEAST_S = 120
"""A channel that is flat or clipped for less than this gets flags, but no warning."""
_LONGEST_BREAK_S = 300


def fault_warnings(recording: Recording, epochs: Epochs, flags: Flags, step_s: float) -> list[str]:
    """Say for each channel when it holds no usable signal, and what became of those epochs."""
    signals, warnings = {each.name: each for each in recording.channels}, []
    for name, is_faulty in zip(epochs.channels, flags.faulty.T, strict=False):
        if (signal := signals[name]).bad or is_faulty.sum() * step_s < _LEAST_S:
            continue
        n_lost = int((is_faulty & ~flags.scored).sum())
        if signal.kind != "eeg":
            outcome = "It was left out there."
        elif n_lost < is_faulty.sum():
            rest = f", but for {_duration(n_lost * step_s)} that stay unscored" if n_lost else ""
            outcome = f"The other derivations were scored in its place{rest}."
        else:
            outcome = "That time is unscored."
        onset_s = epochs.grid.onset_s[is_faulty]
        warnings.append(
            f"{name} is flat, clipped or mere noise for {_duration(len(onset_s) * step_s)}, from "
            f"{_stretches(onset_s, step_s)}. {outcome} Check {_culprit(signal, is_faulty)}."
        )
    return warnings


def bandwidth_warning(name: str, bandwidth_hz: float) -> str:
    """Say that a channel ends well below 30 Hz, if it does."""
    if np.isinf(bandwidth_hz):
        return ""
    return (
        f"The bandwidth of {name} is only about {bandwidth_hz:.0f} Hz, as after a low-pass filter "
        "or from a low sampling rate."
    )


def _duration(length_s: float) -> str:
    return f"{length_s / 60:.0f} min" if length_s < 3600 else f"{length_s / 3600:.1f} h"


def _stretches(onset_s: np.ndarray, step_s: float) -> str:
    parts = np.split(onset_s, np.flatnonzero(np.diff(onset_s) > step_s + _LONGEST_BREAK_S) + 1)
    hours = np.array([(part[0], part[-1] + step_s) for part in parts]) / 3600
    digits = 1 if np.diff(hours).min() > 0.5 else 2
    spans = [f"{start:.{digits}f} to {stop:.{digits}f} h" for start, stop in hours]
    return first_few(spans, 4)


def _culprit(signal: Signal, is_faulty: np.ndarray) -> str:
    """Where a pair was derived here, the noise is in the electrode that is by far the louder."""
    if len(signal.parts) == 2:
        first, second = (_amplitude(part, is_faulty) for part in signal.parts)
        if max(first, second) > 1.5 * min(first, second):
            return f"the electrode {signal.parts[int(second > first)].name}"
    names = leads(signal.name)
    return f"the electrodes {' and '.join(names)}" if len(names) == 2 else "its electrodes"


def _amplitude(part: Signal, rows: np.ndarray) -> float:
    """Any gaps blur which samples are an epoch's, which does not matter for a rough amplitude."""
    samples, faulty = part.samples(), np.flatnonzero(rows)
    size, some = len(samples) // len(rows), faulty[:: 1 + len(faulty) // 2000]
    std = [samples[row * size : (row + 1) * size].std() for row in some.tolist()]
    return float(np.median(std) * part.source_uv)
