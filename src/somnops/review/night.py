"""One recording under review, and what the last run left for it.

Its files hold all decisions, so any number of pages may share it.
"""

import math
import operator
import uuid
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.evaluation.predictions import classes_of, read_predictions
from somnops.execution.cache import RecordingCache
from somnops.files import hash_of, relative_name, write_text
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.io.reviews import (
    WITHDRAWN,
    _spans,
    append_decision,
    decision_table,
    standing,
    values_at,
)
from somnops.report.disagreements import CONFIDENT
from somnops.review.traces import Traces
from somnops.scoring.results import statistics_row
from somnops.scoring.sign_off import SignOff, reopen, write_sign_off
from somnops.scoring.suggestions import Suggestions, _with_lights, decided, middles
from somnops.signal.grid import label_index
from somnops.stages._reviews import open_as_ingested, review_of
from somnops.stages.outputs import _failed_qc, members_to_score, training_members
from somnops.stages.study import Member, Study
from somnops.workspace._provenance import mark_of, precise_now
from somnops.workspace.reviews import MIN_BLIND, read_review, review_classes

_BLOCK_S = 120
_SCORED_SINCE = "Somebody has scored this epoch since, so your decision cannot be undone."


@dataclass(frozen=True)
class Source:
    """One recording before its review.

    Attributes:
        suggestions: Out of fold, for a labelled recording. All unscored if there is no model.
        given: Its label file's labels, in the form of decisions.
        finding: What the label audit found.
    """

    member: Member
    suggestions: Suggestions
    given: pd.DataFrame = field(default_factory=decision_table)
    finding: str = ""


class Sources:
    """The outputs of one run. They are read at once, as the next run replaces the files."""

    def __init__(self, study: Study) -> None:
        self.study, build = study, study.build
        if not study.input.has_signal:
            raise InputError(
                f"{study.name} is a feature table, so there is no signal to review. Other programs "
                f"can write decisions into data/{study.name}/reviews/."
            )
        members = [*members_to_score(study), *training_members(study)]
        self.members = {member.recording: member for member in members}
        self.failed = _failed_qc(study)
        self._labels, self._partial = map(pd.read_parquet, (build.labels, build.partial_labels))
        self._labels = self._labels[self._labels["in_file"]]
        self._findings: dict[str, str] = {}
        self._predictions = pd.DataFrame(columns=["recording"])
        if build.label_audit.exists() and build.predictions.exists():
            audit = pd.read_csv(build.label_audit, dtype=str, na_filter=False)
            names = audit["recording"].str.removeprefix("'")
            self._findings = audit["detail"].groupby(names).agg(" ".join).str.strip().to_dict()
            self._predictions = read_predictions(build.predictions)

    @staticmethod
    def mark(study: Study) -> Iterator[int]:
        """Yield numbers that change when a run has written something new."""
        build = study.build
        for path in (build.cohort, build.qc_table, build.label_audit, build.scoring):
            yield path.stat().st_mtime_ns if path.exists() else 0

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """What a reviewer can choose from."""
        return review_classes(list(self._labels["label"].unique()), self.study.settings)

    def source(self, name: str) -> Source:
        """Return a recording's labels, suggestions and findings."""
        member, finding = self.members[name], self._findings.get(name, "")
        if not member.is_to_score:
            return Source(member, self._out_of_fold(member), self._given(name), finding)
        given = self._partial[self._partial["recording"] == name].drop(columns="recording")
        cache = RecordingCache(self.study.build.suggestions)
        if name in cache and not cache.problem(name):
            return Source(member, Suggestions.load(cache[name]), given, finding)
        return Source(member, self._suggestions(member, "", pd.DataFrame()), given, finding)

    def _given(self, name: str) -> pd.DataFrame:
        epoch_s = self.study.settings.signal.epoch_s
        rows = self._labels.loc[self._labels["recording"] == name, ["epoch", "label", "source"]]
        return decision_table(
            (epoch * epoch_s, epoch_s, label, source, "", "", "")
            for epoch, label, source in rows.itertuples(index=False)
        )

    def _out_of_fold(self, member: Member) -> Suggestions:
        rows = self._predictions[self._predictions["recording"] == member.recording]
        if rows.empty:
            return self._suggestions(member, "", pd.DataFrame())
        columns = {f"p_{name}": name for name in classes_of(rows)}
        proba = rows.drop_duplicates("onset").set_index("onset")[list(columns)]
        return self._suggestions(member, "out-of-fold predictions", proba.rename(columns=columns))

    def _suggestions(self, member: Member, model: str, proba: pd.DataFrame) -> Suggestions:
        """Lay probabilities by onset on the recording's epochs. The others stay unscored."""
        settings, classes = self.study.settings, tuple(proba) or self.classes
        onset_s = self.study.load_epochs(member, lazy=True).grid.onset_s
        values = proba.reindex(index=onset_s, columns=classes).to_numpy(float)
        is_known = ~np.isnan(values).any(axis=1)
        values = np.where(is_known[:, None], values, 1 / len(classes))
        hypnogram = Hypnogram(
            np.where(is_known, np.take(classes, values.argmax(axis=1)), UNSCORED),
            settings.signal.epoch_s,
            onset_s=onset_s,
            step_s=settings.signal.step_s,
            stage_set=StageSet.of(classes, settings.labels.rename),
            proba=values,
            source="model",
        )
        origin: dict[str, Any] = {"recording": member.recording, "subject": member.subject}
        origin |= {"file": member.path, "model": model, "simulated": self.study.cohort.simulated}
        return Suggestions(hypnogram, origin, None, settings.qc.min_confidence)


def blind_blocks(recording: str, n_epochs: int, epoch_s: float, share: float) -> np.ndarray:
    """Return (n_epochs,): whether each lies in one of the blocks that are drawn for a recording.

    The draw follows from the name alone, and a larger share only adds blocks.
    """
    length = max(MIN_BLIND, round(_BLOCK_S / epoch_s))
    n_blocks = max(1, n_epochs // length)
    order = np.random.default_rng(zlib.crc32(recording.encode())).permutation(n_blocks)
    block = np.minimum(np.arange(n_epochs) // length, n_blocks - 1)
    return np.isin(block, order[: math.ceil(share * n_blocks)])


class Shown:
    """How much of the suggestions nobody has been shown here, whatever data is checked out."""

    def __init__(self, folder: Path, recording: str) -> None:
        self._file = folder / f"{relative_name(recording)}.txt"

    @property
    def hidden_share(self) -> float:
        """1 until the suggestions are first shown, and then the share of the blind blocks."""
        try:
            return float(self._file.read_text("utf-8"))
        except FileNotFoundError:
            return 1.0
        except ValueError:
            return 0.0

    def show_all_but(self, share: float) -> None:
        """Note that all is being shown but the blind blocks of this share."""
        if share < self.hidden_share:
            write_text(self._file, str(share))


class Night:
    """A recording with its suggestions and its review. Each change is checked under the lock."""

    def __init__(
        self, study: Study, source: Source, classes: Sequence[str], blind_share: float
    ) -> None:
        self.study, self.source, self.review = study, source, review_of(study, source.member)
        self.model = source.suggestions.hypnogram
        self.classes = tuple(classes)
        self.warnings: list[str] = []
        self._shown = Shown(study.root / ".somnops" / "shown" / study.name, self.review.name)
        self._blind_share = blind_share
        self._read: tuple[object, pd.DataFrame] | None = None
        self._decided: tuple[tuple[Hypnogram, pd.DataFrame], Hypnogram] | None = None
        self._followed: object = None
        self._lessons = ""
        # Of epochs that overlap, the page shows those that lie end to end.
        index = label_index(self.model.onset_s, self.model.epoch_s)
        nearest = np.lexsort((np.abs(self.model.onset_s - index * self.model.epoch_s), index))
        self.rows = nearest[np.unique(index[nearest], return_index=True)[1]]
        self.onset_s, self._middle_s = self.model.onset_s[self.rows], middles(self.model)[self.rows]
        self.given = values_at(source.given, standing(source.given, self._middle_s), "label")
        self._grid, self._has_model = (len(self.rows), self.model.epoch_s), self.model.scored.any()

    @cached_property
    def traces(self) -> Traces:
        """The signals, which are read on first use."""
        study: Any = self.study
        recording = open_as_ingested(study, self.source.member)
        self.review.envelope()  # Of what is shown, whatever becomes of the file.
        return Traces(recording, study.input, self.onset_s, self.model.epoch_s)

    @property
    def decisions(self) -> pd.DataFrame:
        """The review file as it is now."""
        mark = mark_of(file := self.review.decisions_file)
        if not self._read or self._read[0] != mark:
            decisions, warnings = read_review(file, self.classes, self.study.settings)
            decisions, changes = self.review.followed(decisions)
            self._read, self.warnings = (mark, decisions), [*changes, *warnings]
        return self._read[1]

    @property
    def signed_off(self) -> SignOff | None:
        """What was frozen, if anything."""
        return self.review.sign_off()

    def standing(self) -> np.ndarray:
        """Return the position of the decision that stands for each epoch of the page, or -1."""
        return standing(self.decisions, self._middle_s)

    def hypnogram(self) -> Hypnogram:
        """Return the scoring as it stands: the decisions, then the label file, then the model."""
        if frozen := self.signed_off:
            return frozen.hypnogram
        made_of = self.model, self.decisions
        if not self._decided or any(map(operator.is_not, made_of, self._decided[0])):
            decisions = pd.concat([self.source.given, made_of[1]], ignore_index=True)
            self._decided = made_of, decided(self.model, decisions)
        return _with_lights(self._decided[1], self.review.lights_s())

    def update(self) -> None:
        """Score the unreviewed epochs again."""
        with self.review.writing():
            self.review.note("updated", n_rows=len(self.decisions))
        self.follow()

    def follow(self) -> None:
        """Let the model know the decisions of the last update or run that still stand."""
        updates = [each["n_rows"] for each in self.review.events("updated")[-1:]]
        taught = self.decisions[: max([self.source.member.n_decisions, *updates])]
        assert self._read
        if (state := (self._read[0], len(taught))) == self._followed:
            return
        then = values_at(taught, standing(taught, self._middle_s), "label")
        stands = (then != "") & (then == values_at(self.decisions, self.standing(), "label"))
        rows = decision_table(
            (self.onset_s[run[0]], len(run) * self.model.epoch_s, then[run[0]])
            for run in self._runs(np.flatnonzero(stands), then)
        )
        if (lessons := hash_of(rows.to_json())) != self._lessons:
            self.model = self.source.suggestions.updated(pd.concat([self.source.given, rows]))
        self._lessons, self._followed = lessons, state

    def context(self) -> str:
        """Return a text that changes with all that the page shows, but for the decisions."""
        is_frozen, review = self.review.sign_off_file.exists(), self.review
        return hash_of(self._hidden_share(), self._lessons, is_frozen, review.lights_s())

    def blind_blocks(self) -> np.ndarray:
        """Return whether each epoch is one that is only ever shown without a suggestion."""
        return self._drawn(min(self._blind_share, self._hidden_share()))

    def counts_as_human(self, blind: bool) -> np.ndarray:
        """Return whether a decision on each epoch would be free of the model's influence."""
        if self._hidden_share() < 1 or (self._has_model and not blind):
            return self.blind_blocks()
        return self._drawn(1) if self._has_model else np.asarray(self.given == "")

    def is_scored_blind(self) -> bool:
        """Tell whether somebody has begun to score it, and no suggestion has been shown."""
        is_unseen = self._has_model and self.source.member.is_to_score and self._hidden_share() == 1
        return bool(is_unseen and (self.decisions["source"] == "human").any())

    def note_shown(self, reviewer: str = "") -> None:
        """Remember that the suggestions have been seen."""
        with self.review.writing():
            self._note_shown(self._blind_share, reviewer)

    def doubtful(self) -> np.ndarray:
        """Return whether the model is unsure of each epoch, or sure that its label is wrong."""
        assert self.model.proba is not None
        confidence, label = self.model.proba.max(axis=1)[self.rows], self.model.labels[self.rows]
        is_unsure = confidence < self.source.suggestions.min_confidence
        disagrees = (label != self.given) & (confidence >= CONFIDENT)
        is_doubtful = np.where(self.given == "", is_unsure, disagrees) & (label != UNSCORED)
        return np.asarray(is_doubtful & ~self.blind_blocks())

    def decide(
        self, onset_s: float, label: str | Sequence[str], reviewer: str, blind: bool, id: str = ""
    ) -> int:
        """Store a decision once per `id`, and return the position of the one before it, or -1.

        Several labels are those of the epochs from `onset_s` on. An empty one skips its epoch.
        A range that reaches beyond a blind block leaves the block open. Its label would follow the
        suggestions on either side, and only the blocks in plain stretches would come to test.
        """
        labels = [label] if isinstance(label, str) else label
        if unknown := (set(labels) - {""} or {""}) - {*self.classes, UNSCORED}:
            raise InputError(
                f"'{min(unknown)}' is no class of the study. Use {', '.join(self.classes)}."
            )
        first = self._epoch_at(onset_s)
        if (stop := first + len(labels)) > len(self.rows):
            raise InputError("The range ends after the recording. Reload the page.")
        chosen = np.pad(np.array(labels), (first, len(self.rows) - stop), constant_values="")
        with self.review.writing():
            if len(sent := self._sent(id)):
                return int(standing(self.decisions[: sent[0]], self._middle_s)[first])
            before, in_block = int(self.standing()[first]), self.blind_blocks()
            if not in_block[first:stop].all():
                chosen[in_block] = ""
            columns = {
                "label": chosen,
                "source": np.where(self.counts_as_human(blind), "human", "assisted"),
                "sample": np.where(self._drawn(self._blind_share), "random", "chosen"),
            }
            parts = [
                (run, {name: str(values[run[0]]) for name, values in columns.items()})
                for run in self._runs(np.flatnonzero(chosen != ""), *columns.values())
            ]
            self._append([(run, row | {"reviewer": reviewer}) for run, row in parts], id)
        return before

    def undo(self, onset_s: float, undone: str, reviewer: str, id: str = "") -> None:
        """Take back the decision whose id is `undone`, unless another has come after any of it."""
        self._epoch_at(onset_s)
        with self.review.writing():
            if len(self._sent(id)):
                return
            spans, is_own = _spans(self.decisions, self._middle_s), np.zeros(len(self.rows), bool)
            for start, stop in spans[:, self._sent(undone)].T:
                is_own[start:stop] = True
            ids, undoes, parts = [*self._ids(), ""], self.decisions["undoes"].tolist(), []
            # Between two edges of other rows, all epochs have one history.
            edges = np.unique(np.delete(spans, self._sent(undone), axis=1))
            piece = np.searchsorted(edges, np.arange(len(self.rows)), side="right")
            source = values_at(self.decisions, self.standing(), "source")
            for run in self._runs(np.flatnonzero(is_own), piece, source):
                stack = [-1]
                for position in np.flatnonzero((spans[0] <= run[0]) & (run[0] < spans[1])):
                    is_undo = ids[stack[-1]] == undoes[position] != ""
                    stack = stack[:-1] if is_undo else [*stack, int(position)]
                if ids[stack[-1]] != undone:
                    raise InputError(_SCORED_SINCE)
                parts.append((run, self._put_back(run[0], stack[-2], reviewer)))
            if not parts:
                raise InputError(_SCORED_SINCE)
            self._append([(run, row | {"undoes": undone}) for run, row in parts], id)

    def restore(self, onset_s: float, position: int, reviewer: str) -> None:
        """Undo by position: let an earlier decision stand again, or none for -1."""
        epoch = self._epoch_at(onset_s)
        with self.review.writing():
            if position >= 0 and position not in self._covering(epoch):
                raise InputError("The review file has changed, so this cannot be undone. Reload.")
            last = self.standing()[epoch]
            if last >= 0 and self.decisions["reviewer"][last] != reviewer:
                raise InputError(_SCORED_SINCE)
            self._append([(np.array([epoch]), self._put_back(epoch, position, reviewer))])

    def set_lights(self, off_s: float | None, on_s: float | None, reviewer: str) -> None:
        """Set the time in bed. None gives a mark back to the recording's own."""
        end_s = self.onset_s[-1] + self.model.epoch_s
        if any(at_s is not None and not 0 <= at_s <= end_s for at_s in (off_s, on_s)):
            raise InputError(f"The lights must lie within the recording, from 0 to {end_s:g} s.")
        _with_lights(self.model, (off_s, on_s))  # Refuses a wrong order.
        with self.review.writing():
            self._require_open()
            self.review.note_signal()
            self.review.note("lights", off_s=off_s, on_s=on_s, reviewer=reviewer)

    def revision(self) -> str:
        """Return a text that changes with any label."""
        return hash_of(self.hypnogram().labels.tolist())

    def sign_off(self, reviewer: str, revision: str) -> None:
        """Freeze the night, if it is still as the page showed it."""
        member = self.source.member
        if not member.is_to_score:
            raise InputError("This recording came with its labels, and has nothing to sign off.")
        if not reviewer:
            raise InputError("Enter your name as the reviewer first.")
        with self.review.writing():
            self._require_open()
            self.follow()
            if revision != self.revision():
                raise InputError(
                    "The scoring has changed since this page showed it. Check it again."
                )
            hypnogram = self.hypnogram()
            row = statistics_row(hypnogram, self.source.suggestions.origin)
            self.review.note_signal()
            self._note_shown(0, reviewer)
            night = SignOff(hypnogram, row, member.digest, len(self.decisions))
            write_sign_off(self.review.sign_off_file, night, reviewer)

    def reopen(self, reviewer: str = "") -> None:
        """End the sign-off."""
        with self.review.writing():
            if self.review.sign_off_file.exists():
                self.review.note("reopened", reviewer=reviewer)
                reopen(self.review.sign_off_file)

    def for_export(self) -> Hypnogram:
        """Return what was signed off, timed from the recording's start."""
        if not (frozen := self.signed_off):
            raise InputError("Sign the night off first.")
        return replace(frozen.hypnogram, start=self.traces.start)

    def _hidden_share(self) -> float:
        if self._has_model and self.review.was_ever_signed_off():
            return 0.0
        return min(self.review.hidden_share(self._grid), self._shown.hidden_share)

    def _note_shown(self, share: float, reviewer: str) -> None:
        share = min(share, self._hidden_share())
        if self._has_model and share < self.review.hidden_share(self._grid):
            self.review.note("shown", share=share, grid=self._grid, reviewer=reviewer)
            self._shown.show_all_but(share)

    def _drawn(self, share: float) -> np.ndarray:
        drawn = blind_blocks(self.review.name, *self._grid, share)
        return np.asarray(drawn & (self.given == "") & self.source.member.is_to_score)

    def _epoch_at(self, onset_s: float) -> int:
        epoch = int(np.abs(self.onset_s - onset_s).argmin())
        if not abs(self.onset_s[epoch] - onset_s) < 1e-3:
            raise InputError(f"No epoch starts at {onset_s:g} s. Reload the page.")
        return epoch

    def _covering(self, epoch: int) -> list[int]:
        since_s = self._middle_s[epoch] - self.decisions["onset"]
        return list(np.flatnonzero((since_s >= 0) & (since_s < self.decisions["duration"])))

    def _ids(self) -> list[str]:
        """The rows of one decision are `ID`, `ID+1` and so on, as merging needs each to differ."""
        return [each.partition("+")[0] for each in self.decisions["id"].tolist()]

    def _sent(self, id: str) -> np.ndarray:
        return np.flatnonzero([each == id != "" for each in self._ids()])

    def _runs(self, epochs: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Split rising epochs wherever they do not adjoin, or one of the columns changes."""
        is_new = np.abs(np.diff(self.onset_s[epochs]) - self.model.epoch_s) > 1e-6
        for values in columns:
            is_new |= values[epochs[1:]] != values[epochs[:-1]]
        return np.split(epochs, np.flatnonzero(is_new) + 1) if len(epochs) else []

    def _require_open(self) -> None:
        if not (self.study.data / (path := self.source.member.path)).exists():
            raise InputError(f"{path} is gone from the study. Run: somnops run {self.study.name}")
        if self.review.sign_off_file.exists():
            raise InputError("This night is signed off. Reopen it to change it.")

    def _put_back(self, epoch: int, position: int, reviewer: str) -> dict[str, str]:
        """Once a suggestion is known, choosing among blind labels would let it into the test."""
        own = self.decisions.iloc[self._covering(epoch)]
        blind = own["label"][(own["source"] == "human") | (own["label"] == WITHDRAWN)].tolist()
        earlier = {"label": WITHDRAWN, "source": "assisted", "reviewer": reviewer}
        if position >= 0:
            columns = ["label", "source", "reviewer", "sample"]
            earlier = self.decisions.loc[position, columns].to_dict()
        is_unaided = earlier["source"] == "human" or earlier["label"] == WITHDRAWN
        changes_blind = is_unaided and earlier["label"] != [WITHDRAWN, *blind][-1]
        if changes_blind and not self.counts_as_human(True)[epoch]:
            raise InputError(
                "This was scored blind, and its suggestion has been shown since, so it cannot be "
                "undone. Score the epoch again to correct it."
            )
        return earlier

    def _append(self, parts: list[tuple[np.ndarray, dict[str, str]]], id: str = "") -> None:
        """Write a row for each stretch of each part's epochs that had one suggestion."""
        self._require_open()
        self.review.note_signal()
        suggested = np.where(self.given == "", self.model.labels[self.rows], self.given)
        suggested[suggested == UNSCORED] = ""
        id, shared = id or uuid.uuid4().hex, {"time": precise_now(), "signal": self.review.digest}
        pairs = [(run, row) for epochs, row in parts for run in self._runs(epochs, suggested)]
        rows = [
            {"onset": float(self.onset_s[run[0]]), "duration": len(run) * self.model.epoch_s}
            | {"id": f"{id}+{n}" if n else id, "suggested": str(suggested[run[0]])}
            | row
            | shared
            for n, (run, row) in enumerate(pairs)
        ]
        if rows:
            append_decision(self.review.decisions_file, *rows)
