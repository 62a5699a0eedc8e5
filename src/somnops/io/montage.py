"""Which channels a study uses, and finding them in a recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from somnops.channels.channel import Channel
from somnops.channels.names import is_on_scalp, standard_name
from somnops.errors import InputError
from somnops.io.recording import Recording, Signal
from somnops.io.units import microvolts_per
from somnops.settings.sections import SignalSettings

MIN_SFREQ = 32.0
"""Slower channels, like the 1 Hz EMG envelope in Sleep-EDF, are used only when asked for."""


def choose_channels(
    recordings: Sequence[Recording], kinds: Sequence[str], preferred: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return the preferred channels that most recordings have, else their channels of `kinds`.

    Where no channel is named as EEG, those whose names tell nothing stand in for it.
    """
    counts: Counter[str] = Counter()
    kind_of: dict[str, str] = {}
    for recording in recordings:
        fast = {standard_name(c.name): c.kind for c in recording.channels if c.sfreq >= MIN_SFREQ}
        counts.update(fast.keys())
        kind_of |= fast
    # A channel that more than a few recordings lack would cost the study those recordings.
    most = max((n for name, n in counts.items() if kind_of[name] == "eeg"), default=len(recordings))
    common = {name: kind_of[name] for name, n in counts.items() if n >= 0.8 * most}
    if found := [name for name in map(standard_name, preferred) if name in common]:
        return tuple(found)
    eeg = "eeg" if "eeg" in common.values() else "unknown"
    if eeg not in common.values():
        raise InputError(
            f"{recordings[0].name} has no EEG channel that the cohort shares. It holds: "
            f"{_listing(recordings[0])}. If one of these is EEG, name it in signal.channels."
        )
    wanted = {eeg if kind == "eeg" else kind for kind in kinds}
    # Beside a cap's electrodes, other channels labelled EEG are spare inputs and ear leads.
    has_cap = sum(map(is_on_scalp, common)) >= 8
    return tuple(
        name
        for name, kind in common.items()
        if kind in wanted and (kind != "eeg" or not has_cap or is_on_scalp(name))
    )


def pick_channels(
    recording: Recording, names: Sequence[str], settings: SignalSettings
) -> Recording:
    """Return the recording with only the named channels, in that order and in microvolts."""
    channels = []
    for name in names:
        channel = _find(recording, name)
        factor = microvolts_per(unit_of(channel, settings))
        if factor is None:
            stated = f"the unit '{channel.unit}'" if channel.unit.strip() else "no unit"
            raise InputError(
                f"{recording.name}: channel '{channel.name}' has {stated}. "
                "Set signal.unit to nV, uV, mV or V."
            )
        kind = channel.kind if channel.kind in ("eog", "emg") else "eeg"
        read = partial(_scaled, channel, factor)
        channels.append(Signal(name, channel.sfreq, "uV", kind, read, source_uv=factor))
    if all(channel.kind != "eeg" for channel in channels):
        raise InputError(f"signal.channels needs an EEG channel, but has only {', '.join(names)}.")
    return replace(recording, channels=tuple(channels))


def unit_of(channel: Signal, settings: SignalSettings) -> str:
    """Return the unit that a channel is read in: its own, or where need be `signal.unit`."""
    if settings.unit and (settings.override_unit or microvolts_per(channel.unit) is None):
        return settings.unit
    return channel.unit


def _find(recording: Recording, name: str) -> Signal:
    found = Channel(name).find([signal.name for signal in recording.channels])
    matches = [recording.channels[at] for at in found]
    if not matches:
        raise InputError(
            f"{recording.name} has no channel '{name}'. It holds: {_listing(recording)}. "
            "Name the right ones in signal.channels."
        )
    if len(matches) > 1:
        raise InputError(
            f"{recording.name}: '{name}' is ambiguous, as {len(matches)} channels have that name "
            f"({', '.join(c.name for c in matches)}). Rename one, or pick another in "
            "signal.channels."
        )
    return matches[0]


def _scaled(channel: Signal, factor: float) -> np.ndarray:
    return channel.read() if factor == 1 else channel.read() * np.float32(factor)


def _listing(recording: Recording) -> str:
    names = [channel.name for channel in recording.channels]
    more = f" and {len(names) - 80} more" if len(names) > 80 else ""
    return ", ".join(names[:80]) + more or "no signal"
