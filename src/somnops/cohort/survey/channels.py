"""Which channels a study uses, and what to tell of that choice."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from somnops.channels.names import (
    CAP_ELECTRODES,
    Channel,
    chin_derivation,
    common_reference,
    electrodes,
    is_on_scalp,
    leads,
    muscle_of,
    sleep_derivations,
    spelling_key,
    standard_name,
)
from somnops.errors import InputError, first_few
from somnops.files import command_line
from somnops.io.montage import (
    USED_KINDS,
    MissingChannelError,
    Sources,
    find_sources,
    listing,
    with_aliases,
)
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings

MIN_SFREQ = 32.0
"""Slower channels, like the 1 Hz EMG envelope in Sleep-EDF, are used only when asked for."""
_MIN_SLEEP_EPOCH_S = 20
_MOST_LISTED = 12


def choose_channels(
    recordings: Sequence[Recording],
    kinds: Sequence[str],
    preferred: Sequence[str] = (),
    settings: SignalSettings | None = None,
    share: float = 0.8,
) -> tuple[str, ...]:
    """Return the preferred channels that most recordings have, else their channels of `kinds`.

    A channel that less than `share` of the recordings have would cost the study the others. Where
    no channel is known to be EEG, those whose names tell nothing stand in for it. `settings` give
    the aliases, and say whether the study is one of sleep, which takes the usual derivations.
    """
    settings = settings or SignalSettings()
    offers = [_offered(recording, settings) for recording in recordings]
    counts = Counter(key for offer in offers for key in offer)
    channels = {key: channel for offer in reversed(offers) for key, channel in offer.items()}
    most = max((n for key, n in counts.items() if channels[key].kind == "eeg"), default=len(offers))
    common = {key: channels[key] for key, n in counts.items() if n >= share * most}
    if found := [name for name in preferred if spelling_key(name) in common]:
        return tuple(map(standard_name, found))[: settings.most_channels]
    held = {channel.kind for channel in common.values()}
    is_bad = any(c.bad and c.kind == "eeg" for each in recordings for c in each.channels)
    eeg = "eeg" if "eeg" in held or is_bad else "unknown"
    if eeg not in held:
        raise InputError(
            f"{recordings[0].name} has no EEG channel that the cohort shares. It holds: "
            f"{listing(recordings[0])}. If one of these is EEG, name it in signal.channels."
        )
    wanted = {eeg if kind == "eeg" else kind for kind in kinds}
    chosen = [channel for channel in common.values() if channel.kind in wanted]
    return tuple(each.name for each in _without_spares(chosen, settings))[: settings.most_channels]


def describe_channels(
    recordings: Sequence[Recording], kinds: dict[str, str], settings: SignalSettings
) -> tuple[dict[str, str], list[str]]:
    """Return what was taken as EEG, EOG and EMG and what was passed over, and notes on it."""
    found = {name: _sources(recordings, name, settings) for name in kinds}
    taken = {
        kind.upper(): ", ".join(_origin(name, found[name]) for name in kinds if kinds[name] == kind)
        for kind in USED_KINDS
    }
    used = {signal.name for each in found.values() for sources in each for signal, _ in sources}
    signals = [signal for recording in recordings for signal in recording.channels]
    taken["Passed over"] = _some(
        signal.name + (" (marked bad)" if signal.bad else "")
        for signal in signals
        if signal.name not in used
    )
    notes = _mixed_references(found) + _unknown_kinds(found)
    return {title: text for title, text in taken.items() if text}, notes


def note_missing(
    recordings: Sequence[Recording], names: Sequence[str], settings: SignalSettings
) -> list[str]:
    """Say how many recordings lack a channel, and which choice would keep the most."""
    lacking = [[name for name in names if _lacks(each, name, settings)] for each in recordings]
    n_kept = lacking.count([])
    if n_kept == len(recordings):
        return []
    note = (
        f"{len(recordings) - n_kept} of {len(recordings)} recordings lack a chosen channel "
        f"({_some(name for each in lacking for name in each)})."
    )
    offers = [_offered(recording, settings) for recording in recordings]
    counts = Counter(key for offer in offers for key in offer if offer[key].kind == "eeg")
    for key, n_most in counts.most_common(1):
        if n_most > n_kept:
            kept = [each for each, offer in zip(recordings, offers, strict=True) if key in offer]
            best = choose_channels(kept, settings.kinds, (), settings, share=1)
            option = command_line("--set", f"signal.channels=[{', '.join(best)}]")
            note += f" {option} would keep {n_most}."
    return [f"{note} If they have it under another label, list that in signal.aliases."]


def _offered(recording: Recording, settings: SignalSettings) -> dict[str, Channel]:
    """Return the channels that may be chosen from a recording, by their spelling keys."""
    signals = [
        signal
        for signal in with_aliases(recording.channels, settings.aliases)
        if signal.sfreq >= MIN_SFREQ and signal.kind != "other"
    ]
    good = [signal for signal in signals if not signal.bad]
    channels = [Channel(standard_name(signal.name), signal.kind) for signal in good]
    labels = [signal.name for signal in signals]
    if _is_sleep_study(labels, settings):
        recorded = {leads(each.name): (each.sfreq, common_reference(each.name)) for each in good}
        # A rodent's EMG1 and EMG2 are two channels, and maybe two animals.
        chin = chin_derivation(labels) if settings.epoch_s >= _MIN_SLEEP_EPOCH_S else []
        for name in sleep_derivations(labels) or chin:
            first, second = (recorded.get((lead,)) for lead in leads(name))
            channels += [Channel(name)] if first and first == second else []
    offered: dict[str, Channel] = {}
    for channel in channels:
        offered.setdefault(spelling_key(channel.name), channel)
    return offered


def _is_sleep_study(labels: Sequence[str], settings: SignalSettings) -> bool:
    """Cleaning and the resting-state features need a cap's electrodes as they were recorded."""
    has_cap = sum(is_on_scalp(c) and len(leads(c)) == 1 for c in labels) >= CAP_ELECTRODES
    has_sleep_epochs = settings.epoch_s >= _MIN_SLEEP_EPOCH_S
    return not settings.clean and ("eog" in settings.kinds or (has_sleep_epochs and not has_cap))


def _without_spares(channels: list[Channel], settings: SignalSettings) -> list[Channel]:
    """Leave out electrodes that derivations replace, other muscles, ear leads and spare inputs."""
    names = [channel.name for channel in channels]
    pairs = {leads(name) for name in names if len(leads(name)) == 2}
    if _is_sleep_study(names, settings):
        if pairs & set(map(leads, sleep_derivations(names))):
            replaced = {channel.kind for channel in channels if leads(channel.name) in pairs}
            channels = [c for c in channels if len(leads(c.name)) != 1 or c.kind not in replaced]
        has_pair = pairs & set(map(leads, chin_derivation(names)))
        spare = [n for n in names if muscle_of(n) == "other" or (has_pair and len(leads(n)) == 1)]
        channels = [each for each in channels if each.kind != "emg" or each.name not in spare]
    n_scalp = sum(map(is_on_scalp, names))

    def is_spare(name: str) -> bool:
        return not is_on_scalp(name) and n_scalp >= (1 if electrodes(name) else CAP_ELECTRODES)

    return [each for each in channels if each.kind != "eeg" or not is_spare(each.name)]


def _lacks(recording: Recording, name: str, settings: SignalSettings) -> bool:
    try:
        find_sources(recording, Channel(name), settings.aliases)
    except InputError as error:
        return isinstance(error, MissingChannelError)
    return False


def _sources(recordings: Sequence[Recording], name: str, settings: SignalSettings) -> list[Sources]:
    found = []
    for recording in recordings:
        with suppress(InputError):  # That recording is excluded, with its own message.
            found.append(find_sources(recording, Channel(name), settings.aliases))
    return found


def _origin(name: str, found: list[Sources]) -> str:
    """Return `C4-M1 (from C4A1, C4 minus M1)`, or the bare name if the files spell it so."""
    origins = [
        " ".join(f"{'plus' if sign > 0 else 'minus'} {signal.name}" for signal, sign in sources)
        for sources in found
    ]
    text = _some(origin.removeprefix("plus ") for origin in origins)
    return name if text == name else f"{name} (from {text})"


def _mixed_references(found: dict[str, list[Sources]]) -> list[str]:
    references = {
        name: {common_reference(sources[0][0].name) for sources in each if len(sources) == 1} - {""}
        for name, each in found.items()
    }
    if not (mixed := [name for name in found if len(references[name]) > 1]):
        return []
    return [
        f"The recordings mix the references {' and '.join(sorted(references[mixed[0]]))} in "
        f"{_some(mixed)}. A derivation such as C3-Cz in signal.channels cancels the reference."
    ]


def _unknown_kinds(found: dict[str, list[Sources]]) -> list[str]:
    kinds = {name: {sources[0][0].kind for sources in each} for name, each in found.items()}
    unknown = [name for name in found if "unknown" in kinds[name]]
    if not unknown:
        return []
    return [
        f"These are used as EEG, though the files do not say what they are: {_some(unknown)}. "
        f"If one is not, say what it is, as in signal.aliases={{EMG: [{unknown[-1]}]}}."
    ]


def _some(names: Iterable[str]) -> str:
    return first_few(list(dict.fromkeys(names)), _MOST_LISTED)
