"""A study's data and labels as they are now, and what a version says of them."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from somnops.cohort.survey import survey
from somnops.cohort.survey.findings import Finding
from somnops.errors import InputError
from somnops.io.recording import Recording
from somnops.scoring.answers import UNSCORED
from somnops.scoring.scorer import FILE_KEYS, Scorer
from somnops.settings.overrides import as_overrides
from somnops.settings.sections import Settings
from somnops.workspace.arrivals import held_back
from somnops.workspace.digests import FileHashes, digest_of
from somnops.workspace.paths import data_folder


class CurrentData:
    """The readable recordings in `data/STUDY`."""

    def __init__(self, root: Path, study: str, settings: Settings) -> None:
        folder = data_folder(root, study)
        self._root, self._study, self._settings, self._folder = root, study, settings, folder
        found = survey(folder, settings, copying=held_back(root)).findings
        self._findings = {each.recording: each for each in found if not each.problem}

    @cached_property
    def labels(self) -> pd.DataFrame:
        """`subject`, `recording`, `time` and `label`: an epoch's middle, or a table row's onset."""
        tables = []
        for name, finding in self._findings.items():
            time = (np.arange(len(finding.labels)) + 0.5) * self._settings.signal.epoch_s
            if isinstance(finding.source, pd.DataFrame):
                time = finding.source["onset"].to_numpy(float)
            columns = {"subject": finding.subject, "recording": name, "time": time}
            tables.append(pd.DataFrame(columns | {"label": finding.labels}))
        table = pd.concat(tables).dropna().astype({"recording": str})
        return table.sort_values("time", kind="stable", ignore_index=True)

    def sample(self, preferred: Collection[str]) -> tuple[Path, ...]:
        """Return the files of the smallest recording, among `preferred` if any is still there."""
        found = [each for name, each in self._findings.items() if name in preferred]
        files = map(self._files, found or self._findings.values())
        return min(files, key=lambda each: sum(file.stat().st_size for file in each))

    def still_there(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Return a version's out-of-fold rows of the recordings that have kept their subjects."""
        subjects = {name: finding.subject for name, finding in self._findings.items()}
        same = predictions["recording"].map(subjects) == predictions["subject"]
        return predictions.loc[same, ["recording", "onset", "predicted"]]

    def afresh(self, scorer: Scorer, recordings: Collection[str]) -> list[pd.DataFrame]:
        """Score those of `recordings` whose subjects a version never saw, and that it can read."""
        known = set(scorer.card.digests)
        seen = {self._findings[name].subject for name, d in self._digests.items() if d in known}
        seen |= set(scorer.card.subjects)
        tables = []
        for name, finding in self._findings.items():
            if name in recordings and finding.subject not in seen:
                try:
                    answers = self._score(scorer, finding)
                except InputError:
                    continue
                answers = answers[answers["label"] != UNSCORED]
                tables.append(answers[["onset"]].assign(recording=name, predicted=answers["label"]))
        return tables

    def aligned(self, scorer: Scorer, answers: pd.DataFrame) -> pd.Series:
        """Return the answer for each row of `labels`, or NaN; epochs may differ in length."""
        half_s = 0.0 if scorer.card.columns else scorer.card.settings.signal.epoch_s / 2
        answers = answers.assign(time=answers["onset"] + half_s)
        answers = answers.astype({"recording": str, "time": float}).sort_values("time")
        return pd.merge_asof(
            self.labels, answers, on="time", by="recording", tolerance=half_s, direction="nearest"
        )["predicted"]

    @cached_property
    def _digests(self) -> dict[str, str]:
        with FileHashes(self._root, self._study) as hashes:
            return {name: digest_of(each, hashes.of) for name, each in self._findings.items()}

    def _files(self, finding: Finding) -> tuple[Path, ...]:
        source = finding.source
        return source.files if isinstance(source, Recording) else (self._folder / finding.path,)

    def _score(self, scorer: Scorer, finding: Finding) -> pd.DataFrame:
        if isinstance(finding.source, pd.DataFrame) and scorer.card.columns:
            return scorer.score_table(finding.source.assign(recording=finding.recording))
        reading = as_overrides(self._settings, FILE_KEYS)
        return scorer.score_file(self._folder / finding.path, reading)
