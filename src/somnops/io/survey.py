"""A first pass over a cohort: headers and labels, without the signal."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from somnops.errors import InputError
from somnops.io.cohorts import read_cohort
from somnops.io.cohorts.entry import Entry
from somnops.io.cohorts.manifest import MANIFEST
from somnops.io.formats import open_recording
from somnops.io.labels import epoch_labels
from somnops.io.labels.stages import stage_of
from somnops.io.montage import choose_channels, pick_channels
from somnops.io.recording import Recording
from somnops.settings.sections import Settings


@dataclass
class Finding:
    """What one entry turned out to be. With a `problem`, the rest may be missing.

    Attributes:
        recording: With the study's channels picked.
        labels: The class of each epoch from the start; None is unscored.
    """

    entry: Entry
    recording: Recording | None = None
    labels: list[str | None] = field(default_factory=list)
    problem: str = ""


@dataclass(frozen=True)
class Survey:
    """A cohort as it will be read, with `settings` completed from its files."""

    folder: Path
    settings: Settings
    channels: dict[str, str]
    findings: list[Finding]

    @property
    def files(self) -> list[Path]:
        """The files that make up the cohort."""
        names = [name for each in self.findings for name in (each.entry.path, each.entry.labels)]
        paths = {self.folder / name for name in (MANIFEST, *names)}
        return sorted(path for path in paths if path.is_file())

    def label_table(self) -> pd.DataFrame:
        """Return `recording`, `epoch` (counted from the start) and `label` of all scored epochs."""
        rows = [
            (finding.entry.recording, epoch, label)
            for finding in self.findings
            for epoch, label in enumerate(finding.labels)
            if label is not None
        ]
        return pd.DataFrame(rows, columns=["recording", "epoch", "label"])


def survey(folder: Path, settings: Settings, given: Collection[str] | None = None) -> Survey:
    """Read every header and label file, noting each recording's problem and going on.

    With `given`, the keys that the user set, the other settings are a recipe's wishes, and
    give way to what the files hold.
    """
    findings = [Finding(entry) for entry in read_cohort(folder)]
    for finding in findings:
        try:
            finding.recording = open_recording(folder / finding.entry.path, settings.signal)
        except InputError as error:
            finding.problem = str(error)
    opened = _recordings(findings)

    signal = settings.signal
    names = signal.channels or ()
    if not names or (given is not None and "signal.channels" not in given):
        names = choose_channels(opened, signal.kinds, preferred=names)
    settings = settings.model_copy(update={"signal": signal.model_copy(update={"channels": names})})
    for finding in findings:
        if finding.recording:
            try:
                finding.recording = pick_channels(finding.recording, names, signal.unit)
                finding.labels = _labels(folder, finding.entry, finding.recording, settings)
            except InputError as error:
                finding.problem = str(error)
    channels = {channel.name: channel.kind for channel in _recordings(findings)[0].channels}
    return Survey(folder, settings, channels, findings)


def _recordings(findings: list[Finding]) -> list[Recording]:
    if good := [each.recording for each in findings if each.recording and not each.problem]:
        return good
    problems = [finding.problem for finding in findings]
    raise InputError("\n  ".join(["No recording can be used.", *problems]))


def _labels(
    folder: Path, entry: Entry, recording: Recording, settings: Settings
) -> list[str | None]:
    if entry.labels:
        labels = epoch_labels(folder / entry.labels, recording, settings)
    else:
        n_epochs = int(recording.duration_s / settings.signal.epoch_s + 1e-3)
        labels = [stage_of(entry.label)] * n_epochs
    return [settings.labels.rename.get(label, label) if label else None for label in labels]
