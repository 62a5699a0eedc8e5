"""What a survey finds, and how the labels as read become a study's classes."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.cohort.layouts.entry import Entry
from somnops.hypnogram.stages import STAGES, stage_of, trim_wake
from somnops.io._selection import Selection
from somnops.io.feature_table import TableRecording
from somnops.io.labels.codes import CONVENTIONS
from somnops.io.recording import Recording
from somnops.settings.overrides import with_values
from somnops.settings.sections import LabelSettings, Settings

_UNSCORED_S, _UNSCORED_SHARE = 1800, 0.1


@dataclass
class Finding:
    """What one recording turned out to be. With a `problem`, the rest may be missing.

    Attributes:
        source: The opened recording, or its rows of a feature table.
        labels: The class of each epoch from the start, or of each row; None is unscored.
        files: The signal's and the labels' files.
        marked_bad: Whether a chosen channel, or a stretch of the signal, is marked bad.
        scored_by: `human`, `assisted` or `model`, or empty without labels. A model's labels are
            left out of `labels`.
        nsrr: Whether it is from one of the NSRR cohorts that YASA was trained on.
        further: The like of `labels` for each further scorer, by their number.
        label_file: Its path in the cohort, if the labels have a file of their own.
        partial: If a long stretch has no labels, the like of `labels` before any trim or draw.
        sources: The source of each of `labels`, if their file says; otherwise all are `scored_by`.
        trains_only: The sources whose epochs are no fair sample of this recording, and never test.
        entry: Its place in the layout; None in a feature table.
    """

    recording: str
    subject: str
    session: str
    path: str
    source: Recording | TableRecording | None = None
    labels: list[str | None] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problem: str = ""
    marked_bad: bool = False
    scored_by: str = "human"
    nsrr: bool = False
    further: dict[int, list[str | None]] = field(default_factory=dict)
    label_file: str = ""
    partial: list[str | None] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    trains_only: tuple[str, ...] = ()
    entry: Entry | None = None

    @property
    def selection(self) -> Selection | None:
        """Its files and channels, unless it is all of `path`."""
        return self.entry.selection if self.entry and self.entry.is_selection else None

    def source_at(self, epoch: int) -> str:
        """Return who scored one of `labels`."""
        return self.sources[epoch] if self.sources else self.scored_by

    def may_test(self, epoch: int) -> bool:
        """Tell whether one of `labels` may test a model."""
        return self.source_at(epoch) not in self.trains_only

    def onsets(self, epoch_s: float) -> np.ndarray:
        """Return the onset of each epoch that `labels` has or could have, in seconds."""
        if isinstance(self.source, TableRecording):
            return np.asarray(self.source.rows["onset"], float)
        n_epochs = int(self.source.duration_s / epoch_s + 1e-3) if self.source else 0
        return np.arange(max(n_epochs, len(self.labels))) * float(epoch_s)


@dataclass
class RequestedSettings:
    """Settings, which a survey may adapt to the files where `given` leaves them open."""

    settings: Settings
    given: Collection[str] | None
    notes: list[str] = field(default_factory=list)

    def is_open(self, key: str) -> bool:
        """Whether the user has left this dotted key, its parents and its children alone."""
        return self.given is not None and not any(
            f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in self.given
        )

    def adapt(self, key: str, value: Any, note: str) -> None:
        """Change an open setting, and note why."""
        adapted = with_values(self.settings, {key: value}) if self.is_open(key) else self.settings
        if adapted != self.settings:
            self.settings = adapted
            self.notes.append(note)


@dataclass(frozen=True)
class Survey:
    """A cohort as it will be read.

    Attributes:
        channels: Each channel's kind by its name; empty for a feature table.
        columns: A feature table's features.
        files: All that makes up the cohort, also recordings that the labels' mapping leaves out.
        taken: In words, what was taken as EEG, EOG and EMG, and what was passed over.
    """

    folder: Path
    layout: str
    settings: Settings
    notes: list[str]
    findings: list[Finding]
    files: list[Path]
    channels: dict[str, str] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    taken: dict[str, str] = field(default_factory=dict)

    @property
    def recordings(self) -> list[Recording]:
        """The recordings that could be opened."""
        return [each.source for each in self.findings if isinstance(each.source, Recording)]

    def label_table(self) -> pd.DataFrame:
        """Return `recording`, `epoch` (its place in `Finding.labels`), `label` and `source`."""
        sizes = np.array([len(finding.labels) for finding in self.findings], int)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        sources = [each.source_at(at) for each in self.findings for at in range(len(each.labels))]
        columns = {
            "recording": pd.array([each.recording for each in self.findings], dtype="str")[owner],
            "epoch": np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner],
            "label": pd.array([x for each in self.findings for x in each.labels], dtype="str"),
            "source": pd.array(sources, dtype="str"),
        }
        return pd.DataFrame(columns).dropna(subset="label", ignore_index=True)

    def may_test(self) -> np.ndarray:
        """Return whether each row of `label_table` may test a model."""
        allowed = [
            finding.may_test(epoch)
            for finding in self.findings
            for epoch, label in enumerate(finding.labels)
            if label is not None
        ]
        return np.array(allowed, bool)

    def further_label_table(self) -> pd.DataFrame:
        """Return `recording`, `epoch`, `scorer` (from 2) and `label` of the further scorers."""
        rows = [
            (finding.recording, epoch, scorer, label)
            for finding in self.findings
            for scorer, labels in finding.further.items()
            for epoch, label in enumerate(labels)
            if label is not None
        ]
        table = pd.DataFrame(rows, columns=["recording", "epoch", "scorer", "label"])
        return table.astype({"recording": str, "epoch": int, "scorer": int, "label": str})


def grouped_warnings(findings: Iterable[Finding]) -> list[str]:
    """Give a warning that many recordings share, but for names and numbers, only once."""
    by_kind: dict[str, list[str]] = {}
    for finding in findings:
        names = sorted((file.name for file in finding.files), key=len, reverse=True)
        for warning in finding.warnings:
            kind = reduce(lambda text, name: text.replace(name, ""), names, warning)
            by_kind.setdefault(re.sub(r"[\d.,]+| such as .*", "", kind), []).append(warning)
    lines = []
    for first, *others in by_kind.values():
        more = f" {len(others)} more recordings have such a warning; see qc.csv after a run."
        lines += [first + more] if len(others) > 4 else [first, *others]
    return lines


def settle_classes(findings: Sequence[Finding], settings: Settings) -> None:
    """Turn each finding's labels as read into the study's, or give it a problem."""
    occurring = {label for finding in findings for label in finding.labels}
    for finding in (each for each in findings if each.labels and each.scored_by):
        least = settings.labels.min_per_stage
        finding.problem = finding.problem or _shortage(finding.labels, occurring, least)
        is_partial = finding.trains_only or _is_partly_scored(finding, settings.signal.epoch_s)
        if is_partial and not finding.problem:
            finding.partial = renamed_classes(finding.labels, settings.labels)
        finding.labels = [] if finding.problem else study_classes(finding.labels, settings)


def study_classes(labels: list[str | None], settings: Settings) -> list[str | None]:
    """Trim one recording's wake, draw its sample, and rename its classes."""
    if (margin_min := settings.labels.wake_margin_min) is not None:
        labels = trim_wake(labels, settings.signal.epoch_s, margin_min)
    if n_drawn := settings.labels.sample_per_stage:
        labels = _draw(labels, n_drawn)
    return renamed_classes(labels, settings.labels)


def renamed_classes(labels: Sequence[str | None], settings: LabelSettings) -> list[str | None]:
    """Apply `labels.rename`."""
    renamed = {label: _look_up(label, settings.rename) for label in set(labels) if label}
    return [renamed[label] if label else None for label in labels]


def _is_partly_scored(finding: Finding, epoch_s: float) -> bool:
    """A few epochs without a label are artifacts, or the rest after the lights went on."""
    onset_s = finding.onsets(epoch_s)
    has_signal = np.ones(len(onset_s), bool)
    if isinstance(finding.source, Recording):
        middle_s = onset_s + epoch_s / 2
        has_signal = np.searchsorted(np.ravel(finding.source.segments), middle_s) % 2 == 1
    labelled = np.zeros(len(onset_s), bool)
    labelled[: len(finding.labels)] = [label is not None for label in finding.labels]
    places = np.flatnonzero(np.r_[True, labelled[has_signal], True])
    longest = np.diff(places).max() - 1
    return bool(longest >= min(_UNSCORED_S / epoch_s, max(_UNSCORED_SHARE * has_signal.sum(), 10)))


def _shortage(labels: list[str | None], occurring: Collection[str | None], least: int) -> str:
    """Say which of the cohort's sleep stages a night has too little of, if any."""
    counts = {s: labels.count(s) for s in STAGES if s != "W" and s in occurring}
    short = ", ".join(f"{count} of {stage}" for stage, count in counts.items() if count < least)
    return (
        short and f"It needs {least} epochs of each stage (labels.min_per_stage), and has {short}."
    )


def class_of(text: str, settings: LabelSettings) -> str | None:
    """Read a label from a manifest, a table or a BIDS name. An integer stays a name."""
    codes = settings.codes
    mapping = CONVENTIONS[codes] if isinstance(codes, str) else codes or {}
    label = _look_up(text, mapping)
    return stage_of(label) if label else None


def _draw(labels: list[str | None], n_drawn: int) -> list[str | None]:
    drawn: list[str | None] = [None] * len(labels)
    taken: Counter[str | None] = Counter()
    for epoch in np.random.default_rng(0).permutation(len(labels)):
        taken[labels[epoch]] += 1
        if taken[labels[epoch]] <= n_drawn:
            drawn[epoch] = labels[epoch]
    return drawn


def _look_up(label: str, mapping: Mapping[str, str | None]) -> str | None:
    """A key also matches a BIDS label that has its parts: `ses-1` matches `ses-1_task-rest`.

    Of several such keys, one that leaves the label out wins, and then the longest.
    """
    if label in mapping or not label.startswith(("ses-", "task-")):
        return mapping.get(label, label)
    keys = [key for key in mapping if set(key.split("_")) <= set(label.split("_"))]
    return mapping[max(keys, key=lambda key: (mapping[key] is None, len(key)))] if keys else label
