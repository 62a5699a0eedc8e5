"""One recording's review files: the lock, who has seen what, and which signal they were seen on.

Beside the decisions and the sign-off lies `NAME.log.jsonl`, with an event a line:

| event | says |
|---|---|
| `signal` | the `envelope` of a signal that was reviewed, by which it is found in a later export |
| `shown` | that suggestions were shown, but for the blind blocks of a `share` |
| `updated` | that the page learnt from the first `n_rows` decisions |
| `lights` | `off_s` and `on_s`, as set in the page |
| `reopened` | who ended a sign-off |

A run must not write to the data. So what it learns of decisions that name no signal goes into
`.somnops/signals`, as `signal` and `bound` events.
"""

import base64
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.errors import InputError, counted
from somnops.files import _bytes_or_empty, hash_of, relative_name
from somnops.hypnogram.core import Hypnogram
from somnops.io.montage import pick_channels
from somnops.io.reviews import review_file
from somnops.scoring.sign_off import SignOff, read_sign_off, sign_off_file
from somnops.settings.sections import SignalSettings
from somnops.signal._alignment import UNRELATED, Alignment, align, envelope_of
from somnops.workspace._saved import keep
from somnops.workspace.locks import locked
from somnops.workspace.paths import REVIEWS

FORMAT = 1
Event = dict[str, Any]
_LOG = ".log.jsonl"
_SUFFIXES = (".tsv", _LOG, ".signed-off.json")


class Review:
    """The review of the recording whose files are called `name`, on the signal that it has now.

    Parameters
    ----------
    data : Path
        `data/STUDY` in a workspace.
    digest : str
        The hash of the recording's files; empty for a feature table, whose rows have own times.
    envelope : callable
        Gives the recording's `envelope_of`. It is called only if that is needed.
    """

    def __init__(
        self,
        data: Path,
        name: str,
        digest: str = "",
        envelope: Callable[[], np.ndarray] = lambda: np.zeros(0),
        epoch_s: float = 30.0,
    ) -> None:
        self.name, self.digest, self._epoch_s = name, digest, epoch_s
        self._root, self._study = data.absolute().parent.parent, data.name
        self.decisions_file = review_file(data / REVIEWS, name)
        self.sign_off_file = sign_off_file(data / REVIEWS, name)
        self._log = data / REVIEWS / f"{relative_name(name)}{_LOG}"
        self._local = self._root / ".somnops/signals" / self._study / f"{relative_name(name)}{_LOG}"
        self.envelope, self._alignments = cache(envelope), {"": Alignment(), digest: Alignment()}
        self._read: tuple[object, list[Event]] = None, []

    def exists(self) -> bool:
        """Tell whether anything was ever stored."""
        return any(map(Path.exists, (self.decisions_file, self.sign_off_file, self._log)))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep all other writers out, and at the end copy what was written to a safe place."""
        with locked(self._root, f"reviews-{self._study}"):
            files = self.decisions_file, self.sign_off_file, self._log
            before = list(map(mark_of, files))
            yield
            changed = [f for f, old in zip(files, before, strict=True) if mark_of(f) != old]
            if self.sign_off_file in changed:
                changed += self._reopened()
            if changed:
                keep(self._root, self._study, *changed)

    def events(self, kind: str) -> list[Event]:
        """Return the events of one kind, the oldest first."""
        if (mark := (mark_of(self._log), mark_of(self._local))) != self._read[0]:
            self._read = mark, [*_read_events(self._local), *_read_events(self._log)]
        return [each for each in self._read[1] if each["event"] == kind]

    def note(self, kind: str, **values: Any) -> None:
        """Add an event, within `writing`."""
        _append_event(self._log, kind, signal=self.digest, **values)

    def note_signal(self) -> None:
        """Describe the signal once, within `writing`, before anything is decided on it."""
        if not any(each["file"] == self._log for each in self._descriptions(self.digest)):
            self.note("signal", envelope=self._encoded())

    @property
    def digests(self) -> set[str]:
        """The signals that were reviewed under this name."""
        found = {each["signal"] for kind in ("signal", "shown") for each in self.events(kind)}
        with suppress(InputError):
            found |= {night.digest} if (night := read_sign_off(self.sign_off_file)) else set()
        return found

    def hidden_share(self, grid: Sequence[float]) -> float:
        """Return 1 until suggestions are shown, and then the share of the blind blocks.

        On another signal or `grid`, the number and length of the epochs, the blocks lie elsewhere.
        """
        shares = [
            each["share"] * (each["signal"] == self.digest and each["grid"] == list(grid))
            for each in self.events("shown")
        ]
        return float(min(shares, default=1))

    def was_ever_signed_off(self) -> bool:
        """Tell whether there is or was a sign-off, which shows every label."""
        return self.sign_off_file.exists() or bool(self._reopened())

    def lights_s(self) -> tuple[float | None, float | None]:
        """Return the lights that were set in the page, in the present signal's time."""
        for last in self.events("lights")[-1:]:
            found = self._alignment(last["signal"])
            if found.is_same is None or found.is_same.any():
                off_s, on_s = (
                    None if at_s is None else max(0.0, at_s + found.shift_s)
                    for at_s in (last["off_s"], last["on_s"])
                )
                return off_s, on_s or None
        return None, None

    def bind(self, decisions: pd.DataFrame) -> None:
        """Take decisions that name no signal, as 0.2.0 and others write them, as made on this."""
        if not self.digest:
            return
        is_new = (self._signals(decisions) == "").any()
        if is_new:
            rows = decisions[decisions["signal"] == ""]
            _append_event(
                self._local, "bound", signal=self.digest, n_rows=len(rows), rows=_hash(rows)
            )
        if not self._descriptions(self.digest) and (is_new or self.sign_off_file.exists()):
            _append_event(self._local, "signal", signal=self.digest, envelope=self._encoded())

    def followed(self, decisions: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Move decisions to where their signal lies now, and hold back those that it has left."""
        signals, onset_s = self._signals(decisions), decisions["onset"].to_numpy(copy=True)
        is_kept, warnings = np.ones(len(decisions), bool), []
        for signal in sorted(set(signals) - {"", self.digest}) if self.digest else ():
            found, rows = self._alignment(signal), signals == signal
            is_kept[rows] = found.holds(onset_s[rows], decisions["duration"].to_numpy()[rows])
            onset_s[rows] += found.shift_s
            if found.shift_s and (n_moved := int(is_kept[rows].sum())):
                warnings.append(
                    f"{self.decisions_file.name}: the recording has changed since its review, so "
                    f"{counted(n_moved, 'decision')} moved by {found.shift_s:+d} s with the signal."
                )
        if n_held := int((~is_kept).sum()):
            warnings.append(
                f"{self.decisions_file.name}: the recording has changed since its review, and no "
                f"longer has the epochs of {counted(n_held, 'decision')}. They are held back. Put "
                "the earlier file back to use them, or review it again."
            )
        return decisions.assign(onset=onset_s)[is_kept].reset_index(drop=True), warnings

    def sign_off(self) -> SignOff | None:
        """Return what was frozen, in the present signal's time if it is certainly found there."""
        if not (night := read_sign_off(self.sign_off_file)) or not self.digest:
            return night
        found, own = self._alignment(night.digest), night.hypnogram
        is_there = found.holds(own.onset_s, own.epoch_s)
        if is_there.all() and not found.shift_s:
            return replace(night, digest=self.digest)
        if not is_there.any():
            return night
        return replace(night, hypnogram=_moved(own, is_there, found.shift_s))

    def _reopened(self) -> list[Path]:
        start = f"{self._log.name.removesuffix(_LOG)}.reopened-"
        return [file for file in self._log.parent.glob("*.json") if file.name.startswith(start)]

    def _descriptions(self, signal: str) -> list[Event]:
        return [each for each in self.events("signal") if each["signal"] == signal]

    def _encoded(self) -> str:
        return base64.b64encode(self.envelope().astype("<f2").tobytes()).decode()

    def _signals(self, decisions: pd.DataFrame) -> np.ndarray:
        """A binding lapses when its rows are rewritten, as a program would for a new export."""
        signals = decisions["signal"].to_numpy(object, copy=True)
        unbound = np.flatnonzero(signals == "")
        for each in reversed(self.events("bound")):
            if _hash(decisions.iloc[rows := unbound[: each["n_rows"]]]) == each["rows"]:
                signals[rows] = each["signal"]
        return signals

    def _alignment(self, signal: str) -> Alignment:
        if signal not in self._alignments:
            if not (stored := self._descriptions(signal)):
                return UNRELATED
            envelope = np.frombuffer(base64.b64decode(stored[0]["envelope"]), "<f2")
            found = align(envelope, self.envelope())
            n_epochs = found.shift_s / self._epoch_s  # Else no epoch is one that was seen.
            is_whole = abs(n_epochs - round(n_epochs)) < 1e-6
            self._alignments[signal] = found if is_whole else UNRELATED
        return self._alignments[signal]


def review_names(data: Path, digests: Mapping[str, Callable[[], str]]) -> dict[str, str]:
    """Return the name of each recording's review files. They follow a signal that is renamed."""
    folder, own = data / REVIEWS, {relative_name(name): name for name in digests}
    known = {
        stem: Review(data, stem).digests
        for suffix in _SUFFIXES
        for file in folder.rglob(f"[!.]*{suffix}")
        if (stem := file.relative_to(folder).as_posix().removesuffix(suffix))
    }
    names = {name: name for name in digests}
    for stem, seen in sorted(known.items()):
        if not seen or (stem in own and digests[own[stem]]() in seen):
            continue
        heirs = [
            name
            for its_stem, name in own.items()
            if digests[name]() in seen
            and (its_stem not in known or (known[its_stem] and not known[its_stem] & seen))
        ]
        if len(heirs) == 1:
            names[heirs[0]] = stem
            if stem in own and names[other := own[stem]] == other:
                names[other] = f"{other}-{digests[other]()[:8]}"
    return names


def envelope_in(recording: Any, channels: Iterable[str], reading: SignalSettings) -> np.ndarray:
    """Return the envelope of a recording, in a study that has these channels."""
    return envelope_of(pick_channels(recording, list(channels), reading))


def mark_of(path: Path) -> object:
    """Return a value that changes when a file is written."""
    with suppress(FileNotFoundError):
        stat = path.stat()
        return stat.st_size, stat.st_mtime_ns, stat.st_ino
    return None


def precise_now() -> str:
    """Return the time, finely enough to put the rows of two clones in order."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _moved(night: Hypnogram, rows: np.ndarray, shift_s: float) -> Hypnogram:
    off_s, on_s = (x if x is None else x + shift_s for x in (night.lights_off_s, night.lights_on_s))
    return replace(
        night,
        **{name: getattr(night, name)[rows] for name in ("labels", "source", "flags")},
        proba=None if night.proba is None else night.proba[rows],
        onset_s=night.onset_s[rows] + shift_s,
        lights_off_s=off_s if off_s is not None and off_s >= 0 else None,
        lights_on_s=on_s if on_s is not None and on_s > 0 else None,
    )


def _hash(decisions: pd.DataFrame) -> str:
    return hash_of(decisions["onset"].tolist(), decisions["duration"].tolist())


def _read_events(path: Path) -> Iterator[Event]:
    for line in _bytes_or_empty(path).splitlines():
        try:
            event = json.loads(line)
            version, _ = event["format"], event["event"]
        except (ValueError, KeyError, TypeError):
            continue  # A kill cut it short, so nobody was told that it was saved.
        if version > FORMAT:
            raise InputError(f"{path} was written by a newer SomnOps. Upgrade to read it.")
        yield event | {"file": path}


def _append_event(path: Path, kind: str, **values: Any) -> None:
    line = json.dumps({"format": FORMAT, "event": kind, "time": precise_now(), **values})
    path.parent.mkdir(parents=True, exist_ok=True)
    is_cut = _bytes_or_empty(path)[-1:] not in (b"", b"\n")
    with path.open("ab") as file:
        file.write(b"\n" * is_cut + line.encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
