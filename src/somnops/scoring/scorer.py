"""The `Scorer`: a recording in, a `Hypnogram` out."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from somnops import __version__
from somnops.channels.names import Channel
from somnops.errors import InputError
from somnops.hypnogram.core import Hypnogram
from somnops.inputs.base import Input, Prepared
from somnops.inputs.signal import AnyChannelInput
from somnops.io.feature_table import TableRecording, frame_recordings, read_feature_table
from somnops.io.labels.events import lights_in
from somnops.io.preference import KINDS
from somnops.io.recording import Recording
from somnops.models.smoothing import bout_warnings, decode_bouts
from somnops.models.stager import FittedModel, Inputs, as_published
from somnops.quality.artifacts import DEAD
from somnops.scoring.card import Card
from somnops.scoring.results import Result, epoch_table, hypnogram_of, with_flag
from somnops.scoring.stream import Stream
from somnops.scoring.trained import TrainedStager, signal_warnings
from somnops.scoring.verdict import Baseline, Verdict, mean_probabilities, verdict_of
from somnops.settings.overrides import parse_overrides, with_values
from somnops.settings.recipes import load_recipe
from somnops.settings.sections import Settings, SignalSettings
from somnops.stagers import Stager, find_stager

FILE_KEYS = ("signal.aliases", "signal.unit", "signal.override_unit", "signal.sfreq")
READING_KEYS = ("signal.channels", *FILE_KEYS)
"""The settings that say how a file is read."""
_BOUT_KEYS = ("labels.rem_from_wake", "labels.min_bout_s")
_BEST_CHANNELS = {"C4-M1": "eeg", "E1-M2": "eog", "Chin1-Chin2": "emg"}
_RODENT_CHANNELS = {"EEG": "eeg", "EMG": "emg"}

_log = logging.getLogger(__name__)


class Scorer(TrainedStager):
    """A model, which scores recordings with the code and settings that trained it.

    Get one from `load_model`. Give it the signal as it was recorded: it filters and cleans.

    Attributes
    ----------
    card : Card
        The frozen settings, channels, classes and training subjects.
    stagers : dict of Stager
        Those that it is, or builds on, by name.
    """

    def __repr__(self) -> str:
        card = self.card
        inputs = ", ".join(card.channels) or f"a table of {len(card.columns)} features"
        subjects = f"{len(card.subjects)} {'simulated subjects' if card.simulated else 'subjects'}"
        subjects = subjects if card.subjects else "exported"
        return f"<Scorer | {card.model} on {inputs} | {', '.join(card.classes)} | {subjects}>"

    def predict(self, recording: Any, overrides: Sequence[str] = ()) -> Hypnogram:
        """Score one recording.

        Parameters
        ----------
        recording : path | mne.io.Raw | pandas.DataFrame
            A file or an unfiltered `Raw`; for a model of a feature table, one recording's rows.
        overrides : sequence of str
            How to read it, such as ``"signal.unit=mV"``. Channels named in
            ``"signal.channels=[C3-M2]"`` stand in for the model's, or for its EEG, in order.
            Those of `with_settings` are taken too.

        Returns
        -------
        hypnogram : Hypnogram
            With probabilities and flags. Its warnings also go to the `somnops` log.
        """
        scorer = self.with_settings(overrides)
        recordings = scorer.open(recording, overrides)
        if len(recordings) > 1:
            raise InputError(
                f"The table holds {len(recordings)} recordings. Give one, or use score_table."
            )
        return log_warnings(scorer.run(recordings))[0].hypnogram

    def with_settings(self, overrides: Sequence[str]) -> Self:
        """Return the model with other settings, as far as they are not frozen in it.

        Parameters
        ----------
        overrides : sequence of str
            ``"labels.min_bout_s=12"``, ``"labels.rem_from_wake=true"`` and, for a stager that takes
            any, ``"signal.epoch_s=10"``. Those on how to read a file are left to `open`.
        """
        changes = self._changes(overrides)
        settings = with_values(
            self.card.settings, {k: changes[k] for k in self._keys if k in changes}
        )
        if settings.model_dump() == self.card.settings.model_dump():
            return self
        return replace(self, card=self.card.model_copy(update={"settings": settings}))

    def stream(self, sfreq: float) -> Stream:
        """Start scoring samples as they arrive at `sfreq` Hz; for models with `signal.causal`."""
        return Stream(self.card, self.stager, sfreq)

    def save(self, folder: Path, kinds: Collection[str] = KINDS) -> None:
        """Write the model into `folder`."""
        from somnops.models.storage import save_stager

        save_stager(self.stager, Path(folder))
        for stager in self.stagers.values():
            stager.save(Path(folder) / stager.folder, self.kinds)
        self.card.save(Path(folder))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the model in `folder`, and check that the installed code computes its features."""
        from somnops.models.storage import load_stager  # It imports scikit-learn.

        card = Card.load(folder := Path(folder))
        for plugin in card.plugins:
            plugin.require()
        fitted = load_stager(folder)
        stagers = {s.name: s.load(folder / s.folder) for s in map(find_stager, fitted.stagers)}
        card.check_probe(stagers)
        return cls(card, fitted, stagers)

    # The two steps of `predict`, for callers that score many recordings or want more than labels.

    def open(self, source: Any, overrides: Sequence[str] = ()) -> list[Any]:
        """Return the recordings in anything that `predict` takes, ready for `run`."""
        return self.input.open(source, self._reading(overrides))

    def run(
        self,
        recordings: Sequence[Recording | TableRecording],
        *,
        verdict: bool = False,
        baseline: Baseline | None = None,
    ) -> list[Result]:
        """Take opened recordings to their hypnograms. Every way of scoring comes through here.

        A `verdict` costs a SHAP run, so only a recording that comes alone gets one. With a
        `baseline` from `read_baseline`, each gets a verdict with its `change`.
        """
        is_judged = bool(baseline or (verdict and len(recordings) == 1))
        return [self._result(recording, is_judged, baseline) for recording in recordings]

    def read_baseline(self, recording: Any, overrides: Sequence[str] = ()) -> Baseline:
        """Score the recording that `run` compares others with. It takes what `predict` takes."""
        if not self.card.whole_recordings:
            raise InputError(
                "This model gives no verdicts to compare with a baseline, as its training "
                "recordings did not have one label each. Leave the baseline out."
            )
        recordings = self.open(recording, overrides)
        files = recordings[0].files
        name = files[0].name
        if len(recordings) > 1:
            raise InputError(
                f"The baseline {name} holds {len(recordings)} recordings. Give a table with the "
                "rows of one."
            )
        hypnogram = self.run(recordings)[0].hypnogram
        if not hypnogram.scored.any():
            raise InputError(
                f"The baseline {name} has no epoch with usable signal. Give another recording."
            )
        warnings = (each.removeprefix(f"{name}: ") for each in hypnogram.warnings)
        return Baseline(
            files,
            mean_probabilities(hypnogram.to_frame(), self.card.classes),
            tuple(f"Baseline {name}: {each}" for each in warnings),
        )

    def _result(self, recording: Any, is_judged: bool, baseline: Baseline | None) -> Result:
        prepared = self.input.prepare(recording)
        staging, (off_s, on_s) = self.stage(prepared), lights_in(recording.annotations)
        decoded = self._hypnogram(staging.proba, prepared)
        warnings = (
            *recording.warnings,
            *(signal_warnings(self.card, prepared) if self.input.has_signal else ()),
            *staging.warnings,
            *decoded.warnings,
            *(baseline.warnings if baseline else ()),
        )
        hypnogram = replace(
            decoded,
            start=recording.start,
            lights_off_s=off_s,
            lights_on_s=on_s,
            warnings=warnings,
        )
        judged = self.verdict(prepared, hypnogram.to_frame()) if is_judged else None
        if baseline and judged:
            judged = baseline.add_to(judged)
        found = hypnogram, prepared.epochs, judged, staging.channels, staging.features
        return Result(
            recording.name,
            *found,
            credit=self.credit,
            stagers=staging.stagers,
            agreement=staging.agreement,
        )

    def _hypnogram(self, proba: np.ndarray, prepared: Prepared) -> Hypnogram:
        """Decode the bouts. It is not part of `stage`, so that an average is decoded once."""
        grid, flags, settings = prepared.grid, prepared.flags, self.card.settings
        for unscored in (s.unscored for s in prepared.stagings.values() if s.unscored is not None):
            text = np.where(unscored & flags.scored, with_flag(flags.text, DEAD, True), flags.text)
            flags = replace(flags, text=text, usable=flags.usable & ~unscored[:, None])
        rules = self.stage_set, settings.signal.stride_s, settings.labels
        given = proba, flags.scored, grid.segment, *rules
        hypnogram = hypnogram_of(self.card, decode_bouts(*given), grid.onset_s, flags)
        return replace(hypnogram, warnings=tuple(bout_warnings(*given)))

    @property
    def _keys(self) -> tuple[str, ...]:
        """What `with_settings` changes."""
        return ("signal.epoch_s", *_BOUT_KEYS) if self.any_epoch_s else _BOUT_KEYS

    def _changes(self, overrides: Sequence[str]) -> dict[str, Any]:
        changes = parse_overrides([overrides] if isinstance(overrides, str) else overrides)
        with_values(self.card.settings, changes)  # A misspelt key is better told so than as frozen.
        keys = {key for key in changes if not key.startswith("signal.aliases.")}
        if frozen := sorted(keys.difference(READING_KEYS, self._keys)):
            raise InputError(
                f"--set {frozen[0]}: that setting is frozen in the model. When scoring you can "
                f"set: {', '.join((*READING_KEYS, *self._keys))}."
            )
        return changes

    def _reading(self, overrides: Sequence[str]) -> SignalSettings:
        if self.with_settings(overrides) is not self:
            raise InputError(
                f"Only how a file is read can be set here. {', '.join(self._keys)} can be set in "
                "`predict`, or with `Scorer.with_settings`."
            )
        return with_values(self.card.settings, self._changes(overrides)).signal

    # Short forms of the above.

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The signals that the model asks for; none if it was trained on a feature table."""
        return self.input.channels

    def score_file(self, path: Path | str, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Score a recording or a feature table into `Hypnogram.to_frame`'s columns."""
        scorer = self.with_settings(assignments)
        return epoch_table(log_warnings(scorer.run(scorer.open(path, assignments))))

    def score_raw(self, raw: Any, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Score an MNE `Raw` into a table. Onsets count from its first sample."""
        return self.predict(raw, assignments).to_frame()

    def score_table(self, table: pd.DataFrame, name: str = "The table") -> pd.DataFrame:
        """Score rows of `recording`, `onset` and features. They come back in time order."""
        return epoch_table(log_warnings(self.run(self._open_frame(table, name))))

    def read(self, path: Path, assignments: Sequence[str] = ()) -> Recording:
        """Open a file and pick the model's channels, under the model's names."""
        return self.open(path, assignments)[0]

    def read_table(self, path: Path, assignments: Sequence[str] = ()) -> pd.DataFrame:
        """Read a feature table, for a model that was trained on one."""
        self._reading(assignments)
        return read_feature_table(path, training=False)

    def score(self, recording: Recording) -> pd.DataFrame:
        """Score what `read` gave into a table."""
        return epoch_table(log_warnings(self.run([recording])))

    def prepare(self, recording: Recording | TableRecording) -> Prepared:
        """Take an opened recording through the pipeline's own steps, as far as its features."""
        prepared = self.input.prepare(recording)
        for stager in self.stagers.values():
            stager.staged(prepared)
        return prepared

    def prepare_table(self, table: pd.DataFrame, name: str) -> Iterator[tuple[str, Prepared]]:
        """Yield each recording of a feature table, with its name."""
        return ((each.name, self.prepare(each)) for each in self._open_frame(table, name))

    def unlike_training(self, prepared: Prepared) -> list[str]:
        """Return warnings of drift from the training recordings, and of a much shorter length."""
        return self._warnings(prepared)

    def answer(self, prepared: Prepared) -> pd.DataFrame:
        """Score what `prepare` gave into a table."""
        return self._hypnogram(self.stage(prepared).proba, prepared).to_frame()

    def verdict(self, prepared: Prepared, answers: pd.DataFrame) -> Verdict | None:
        """Judge the recording as a whole, if the model was trained on one label per recording."""
        if not self.card.whole_recordings:
            return None
        channels = prepared.epochs.channels if prepared.epochs else ()
        return verdict_of(self.card, self.stager, self._inputs(prepared), channels, answers)

    def _open_frame(self, table: pd.DataFrame, name: str) -> list[TableRecording]:
        recordings = frame_recordings(table, self.card.columns, name)
        return [self.input.open(each, self.card.settings.signal)[0] for each in recordings]


class AnyChannelScorer(Scorer):
    """A stager on its own, as ``load_model("yasa")`` gives it. It chooses channels in each file.

    Its card names the channels that it prefers. ``signal.channels`` may name any others.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(any_epoch_s=all(each.any_epoch_s for each in self.stagers.values()))

    def __repr__(self) -> str:
        kinds = ", ".join(kind.upper() for kind in self.kinds)
        return f"<Scorer | {self.card.model} on any {kinds} | {', '.join(self.classes)}>"

    @cached_property
    def input(self) -> Input:
        return AnyChannelInput(self.card.settings, self.card.input.channels)

    def save(self, folder: Path, kinds: Collection[str] = KINDS) -> None:
        """Refuse: a folder would hold fixed channels."""
        raise InputError(f"This model needs no folder. Load it by its name, {self.card.model}.")


class _Unchanged(FittedModel):
    """`as_published` without a classifier, whose import would take a third of a cold start."""

    learns = False

    def unsmoothed(self, inputs: Inputs) -> np.ndarray:
        [proba] = inputs.staged.values()
        return proba


def scorer_of(stager: Stager) -> Scorer:
    """Return a stager as a `Scorer` of any recording."""
    is_human = "human" in stager.species
    best, usual = (
        (_BEST_CHANNELS, Settings())
        if is_human
        else (_RODENT_CHANNELS, load_recipe("rodent", ["signal.compress=false"]))
    )
    channels = {name: kind for name, kind in best.items() if kind in stager.kinds}
    qc = usual.qc.model_copy(update={"max_bad_channels": 0.99})  # Any one derivation is enough.
    settings = Settings(signal=SignalSettings(epoch_s=stager.epoch_s), labels=usual.labels, qc=qc)
    card = _stager_card(stager, settings, channels, stager.classes)
    unchanged = _Unchanged(cast(Any, None), len(stager.classes))
    return AnyChannelScorer(card, unchanged, {stager.name: stager})


def scorer_in_study(
    stager: Stager, settings: Settings, channels: dict[str, str], classes: Sequence[str]
) -> Scorer:
    """Return a stager as a `Scorer` of a study's channels, into its classes."""
    used = settings.model_dump(mode="json", include={"signal", "labels", "qc", "features"})
    card = _stager_card(stager, Settings.model_validate(used), channels, classes)
    return Scorer(card, as_published(len(classes), stager.name), {stager.name: stager})


def _stager_card(
    stager: Stager, settings: Settings, channels: dict[str, str], classes: Sequence[str]
) -> Card:
    return Card(
        settings=settings,
        channels=channels,
        features=(),
        classes=tuple(classes),
        model=stager.name,
        simulated=stager.simulated,
        subjects=(),
        digests=(),
        data_hash="",
        version=__version__,
        stagers={stager.name: stager.version},
    )


def log_warnings(results: list[Result]) -> list[Result]:
    """Send the results' warnings to the log, each with its recording's name, and pass them on."""
    for result in results:
        name = str(result.name)
        for warning in result.hypnogram.warnings:
            _log.warning(warning if warning.startswith(name) else f"{name}: {warning}")
    return results
