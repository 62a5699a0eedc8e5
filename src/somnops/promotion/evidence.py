"""Gathering what the gate judges by, from the registry and from a study's data as it is now."""

import sys
import tempfile
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd

from somnops.cohort.layouts.manifest import MANIFEST
from somnops.cohort.survey import survey
from somnops.errors import InputError
from somnops.evaluation.predictions import read_predictions
from somnops.files import read_json
from somnops.io.feature_table import TableRecording
from somnops.io.uploads import as_upload
from somnops.promotion.gate import Check, Decision, Evidence, Incumbent, baseline_of, decide
from somnops.registry.outage import is_outage
from somnops.registry.packaged import load_scorer
from somnops.registry.store import Registry
from somnops.scoring.scorer import FILE_KEYS, Scorer, scorer_in_study
from somnops.settings.overrides import as_overrides
from somnops.settings.sections import Settings
from somnops.stagers import CohortIdentity, find_stager
from somnops.stagers.scope import identify_cohort, why_not
from somnops.workspace.arrivals import held_back
from somnops.workspace.digests import FileHashes, digest_of
from somnops.workspace.paths import data_folder
from somnops.workspace.reviews import read_reviews, reviewed_labels

_ALLOW_CODE = "MLFLOW_ALLOW_MODEL_CODE_EXECUTION"


def run_gate(
    registry: Registry, version: int, incumbent: int | None, settings: Settings
) -> Decision:
    """Judge a version against the version `incumbent` or, for None, against `train.stager`."""
    current = CurrentData(registry.root, registry.study, settings)
    try:
        evidence = read_evidence(registry, version)
        with tempfile.TemporaryDirectory() as folder:
            sample = current.sample(set(evidence.predictions["recording"]), Path(folder))
            scorer = smoke_test(registry, version, sample)
    except Exception as error:  # A damaged model can fail in any way.
        if is_outage(error):
            raise
        if _ALLOW_CODE in str(error):
            raise InputError(
                f"Version {version} cannot be checked: {_ALLOW_CODE} forbids MLflow to load "
                "pyfunc models, as the smoke test must. If you trust this registry, run the "
                f"command again with {_ALLOW_CODE}=true."
            ) from None
        return Decision([Check("smoke test", False, f"It cannot be loaded and run: {error}")])
    smoke = Check("smoke test", True, f"It was loaded and scored {sample[0].name}.")
    if (alone := decide(evidence, None, settings.promote, smoke)).failures:
        return alone  # The incumbent's predictions can take minutes.
    if incumbent is None:
        rival = _stager(current, scorer, evidence, settings)
    else:
        rival = _version(registry, incumbent, current, scorer, evidence)
    return decide(evidence, rival, settings.promote, smoke)


def read_evidence(registry: Registry, version: int) -> Evidence:
    """Fetch the evidence from the run that made a version."""
    run_id = registry.versions()[version].run_id or ""
    with tempfile.TemporaryDirectory() as folder:

        def fetch(name: str) -> Path:
            return Path(registry.client.download_artifacts(run_id, name, folder))

        checks = [fetch(f"contracts/{stage}/checks.json") for stage in ("qc", "features")]
        return Evidence(
            read_json(fetch("evaluation.json")),
            [check for file in checks for check in read_json(file)],
            read_predictions(fetch("predictions.parquet")),
        )


def smoke_test(registry: Registry, version: int, sample: Sequence[Path]) -> Scorer:
    """Load a version from the registry as any client would, and score one recording's files."""
    search_path = sys.path.copy()
    with tempfile.TemporaryDirectory() as folder:
        try:
            model = mlflow.pyfunc.load_model(registry.uri(version), dst_path=folder)
        finally:
            sys.path = search_path  # MLflow adds the model's copy of the code.
    name, content = as_upload(sample)
    table = model.predict(pd.DataFrame({"name": [name], "content": [content]}))
    if table.empty or not np.allclose(table.filter(regex="^p_").sum(axis=1), 1):
        raise ValueError(f"it gave no probabilities for {name}.")
    return model.get_raw_model()


def _version(
    registry: Registry, version: int, current: "CurrentData", ours: Scorer, evidence: Evidence
) -> Incumbent:
    model = registry.versions()[version].tags.get("model", "")
    try:
        theirs, stored = load_scorer(registry.uri(version)), read_evidence(registry, version)
        rows = current.paired(ours, evidence.predictions, theirs, stored.predictions)
    except Exception as error:  # Without rows, the gate says that it cannot compare.
        if is_outage(error):
            raise
        return Incumbent(model, version)
    return Incumbent(model, version, stored.evaluation, rows)


def _stager(
    current: "CurrentData", ours: Scorer, evidence: Evidence, settings: Settings
) -> Incumbent | None:
    classes = ours.card.classes
    if why_not(settings, classes, ours.input.has_signal):
        return None
    stager = find_stager(settings.train.stager)
    has_seen_cohort = stager.trained_on(current.identity)
    if has_seen_cohort or baseline_of(evidence.evaluation) == stager.name:
        return Incumbent(stager.name, has_seen_cohort=has_seen_cohort)
    # The version was trained without this baseline, so the stager has yet to be measured.
    stager.check()
    theirs = scorer_in_study(stager, settings, ours.card.channels, classes)
    rows = current.paired(ours, evidence.predictions, theirs, evidence.predictions[:0])
    return Incumbent(stager.name, rows=rows)


class CurrentData:
    """The readable recordings in `data/STUDY`."""

    def __init__(self, root: Path, study: str, settings: Settings) -> None:
        folder = data_folder(root, study)
        self._root, self._study, self._settings = root, study, settings
        self._found = survey(folder, settings, copying=held_back(root))
        self._findings = {each.recording: each for each in self._found.findings if not each.problem}

    @cached_property
    def labels(self) -> pd.DataFrame:
        """`subject`, `recording`, `time` and `label`: an epoch's middle, or a table row's onset.

        They are the label files' own, and those that were scored blind.
        """
        labels = reviewed_labels(self._found, read_reviews(self._found)[0])
        labels = labels[labels["may_test"] & (labels["in_file"] | (labels["source"] == "human"))]
        epoch_s, tables = self._settings.signal.epoch_s, []
        rows = labels.groupby("recording").indices
        for name, finding in self._findings.items():
            own = labels.iloc[rows.get(name, [])]
            shift_s = 0 if isinstance(finding.source, TableRecording) else epoch_s / 2
            time = finding.onsets(epoch_s)[own["epoch"]] + shift_s
            tables.append(own[["recording", "label"]].assign(subject=finding.subject, time=time))
        return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)

    @property
    def identity(self) -> CohortIdentity:
        """What a stager can recognise the labelled recordings by."""
        found = [self._findings[name] for name in self.labels["recording"].unique()]
        paths, digests = [f.path for f in found], [self._digests[f.recording] for f in found]
        return identify_cohort(self._settings, paths, digests, (each.nsrr for each in found))

    def paired(
        self, ours: Scorer, our_rows: pd.DataFrame, theirs: Scorer, their_rows: pd.DataFrame
    ) -> pd.DataFrame:
        """Return the labels that two models predict without the subject in training.

        Each comes with its out-of-fold rows. `theirs` scores the subjects that it never saw.
        """
        own, stored = self.still_there(our_rows), self.still_there(their_rows)
        other = pd.concat([stored, *self.predict_unseen(theirs, set(own["recording"]))])
        return self.labels.assign(
            challenger=self.aligned(ours, own), incumbent=self.aligned(theirs, other)
        ).dropna()

    def sample(self, preferred: Collection[str], folder: Path | None = None) -> tuple[Path, ...]:
        """Return the files of the smallest recording, among `preferred` if any is still there.

        A table's file holds the whole cohort, so one recording's rows are written into `folder`.
        """
        found = [each for name, each in self._findings.items() if name in preferred]
        sources = [(f.source, f.selection) for f in found or self._findings.values() if f.source]
        source, selection = min(sources, key=lambda s: sum(f.stat().st_size for f in s[0].files))
        if folder and selection:  # A zip has no folders, so of parts with one name one is kept.
            rows = {Path(path).name: "|".join(labels) for path, labels in selection.parts}
            table = pd.DataFrame({"path": list(rows), "channels": list(rows.values())})
            table.assign(subject="a", part_of="a").to_csv(folder / MANIFEST, index=False)
            return (*{file.name: file for file in source.files}.values(), folder / MANIFEST)
        if folder and isinstance(source, TableRecording):
            source.rows.to_parquet(file := folder / f"{source.files[0].stem}.parquet", index=False)
            return (file,)
        return source.files

    def still_there(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Return a version's out-of-fold rows of the recordings that have kept their subjects."""
        subjects = {name: finding.subject for name, finding in self._findings.items()}
        same = predictions["recording"].map(subjects) == predictions["subject"]
        return predictions.loc[same, ["recording", "onset", "predicted"]]

    def predict_unseen(self, scorer: Scorer, recordings: Collection[str]) -> list[pd.DataFrame]:
        """Score those of `recordings` whose subjects a version never saw, and that it can read."""
        known = set(scorer.card.digests)
        seen = {self._findings[name].subject for name, d in self._digests.items() if d in known}
        seen |= set(scorer.card.subjects)
        tables, reading = [], as_overrides(self._settings, FILE_KEYS)
        for name, finding in self._findings.items():
            if name in recordings and finding.subject not in seen:
                try:
                    hypnogram = scorer.predict(finding.source, reading)
                except InputError:
                    continue
                columns = {"onset": hypnogram.onset_s, "predicted": hypnogram.labels}
                tables.append(pd.DataFrame(columns)[hypnogram.scored].assign(recording=name))
        return tables

    def aligned(self, scorer: Scorer, predictions: pd.DataFrame) -> pd.Series:
        """Return the prediction for each row of `labels`, or NaN; epochs may differ in length."""
        half_s = scorer.card.settings.signal.epoch_s / 2 if scorer.card.input.has_signal else 0.0
        predictions = predictions.assign(time=predictions["onset"] + half_s)
        predictions = predictions.astype({"recording": str, "time": float}).sort_values("time")
        return pd.merge_asof(
            self.labels,
            predictions,
            on="time",
            by="recording",
            tolerance=half_s,
            direction="nearest",
        )["predicted"]

    @cached_property
    def _digests(self) -> dict[str, str]:
        with FileHashes(self._root, self._study) as hashes:
            return {name: digest_of(each, hashes.of) for name, each in self._findings.items()}
