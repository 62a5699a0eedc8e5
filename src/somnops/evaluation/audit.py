"""The label audit: what held-out predictions and a second opinion say of the labels."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from somnops.evaluation.label_faults import (
    MIN_EPOCHS,
    MIN_KAPPA,
    Fault,
    compare,
    find_codes,
    find_rem_in_n3,
    find_shift,
    kappa,
)

COLUMNS = ("recording", "subject", "kappa", "finding", "detail", "fault", "kappa_corrected")
SECOND_OPINION = "pretrained"
"""The column of the study's baseline, which has learnt nothing from its label files."""
_MODELS = (SECOND_OPINION, "predicted")
# Two hours of a wrong time zone, and room to see that the peak lies there.
_MAX_SHIFT_S = 7500
_NEAR_CHANCE = 0.2
_MIN_COHORT = 5


@dataclass(frozen=True)
class _Recording:
    """Class indices on an even time grid, -1 for none. `predictions` holds those that exist."""

    name: str
    subject: str
    step_s: float
    labels: np.ndarray
    predictions: dict[str, np.ndarray]

    @property
    def kappas(self) -> dict[str, float]:
        return {model: kappa(self.labels, each) for model, each in self.predictions.items()}

    @property
    def accuracy(self) -> float:
        """That of the model that agrees best; NaN on too few epochs."""
        same = [
            (self.labels == each)[(self.labels >= 0) & (each >= 0)]
            for each in self.predictions.values()
        ]
        return max((each.mean() for each in same if len(each) >= MIN_EPOCHS), default=np.nan)


class _Finding(NamedTuple):
    kind: str
    summary: str
    model: str
    fault: Fault


def audit_labels(
    rows: pd.DataFrame,
    classes: Sequence[str],
    epoch_s: float,
    stager_title: str = "pretrained model",
) -> pd.DataFrame:
    """Look for shifted labels, wrong codes and plain disagreement in each recording.

    Parameters
    ----------
    rows : pandas.DataFrame
        A row per epoch, in time order within a recording, with `subject`, `recording`, `onset`
        (s), `label`, the out-of-fold class `predicted` and the class `pretrained`. The last three
        are NaN where there is none.
    classes : sequence of str
        The study's classes. Any other value counts as none.
    epoch_s : float
        The length of an epoch. Epochs may overlap, and have holes between them.
    stager_title : str
        What the findings call the source of `pretrained`.

    Returns
    -------
    audit : pandas.DataFrame
        A row per recording with `COLUMNS`. `kappa` is that of `predicted`, or else of
        `pretrained`. `finding` is empty, `shift`, `codes` or `disagrees`; `fault` says it in a
        phrase that recordings with the same fault share, and `detail` with evidence and remedy.
    """
    classes = list(classes)
    recordings = list(_on_grid(rows, classes, epoch_s))
    findings = [_best_finding(each, classes, epoch_s) for each in recordings]
    n_alike = Counter(each.summary for each in findings if each)
    kappas = [each.kappas for each in recordings]
    best = pd.Series([max(each.values(), default=np.nan) for each in kappas], dtype=float)
    accuracies = pd.Series([each.accuracy for each in recordings], dtype=float)
    doubts = _disagreements(best, accuracies)
    table = []
    for recording, found, own, doubt in zip(recordings, findings, kappas, doubts, strict=True):
        said: tuple[str, str, str, float] = ("", "", "", np.nan)
        if found:
            is_common = n_alike[found.summary] >= len(recordings) / 2
            detail = _detail(found, is_common, stager_title)
            said = (found.kind, detail, found.summary, found.fault.after)
        elif doubt:
            said = ("disagrees", doubt, "low agreement", np.nan)
        agreement = own.get("predicted", own.get(SECOND_OPINION, np.nan))
        table.append((recording.name, recording.subject, agreement, *said))
    return pd.DataFrame(table, columns=COLUMNS)


def _on_grid(rows: pd.DataFrame, classes: list[str], epoch_s: float) -> Iterator[_Recording]:
    index = pd.Index(classes)
    codes = {column: index.get_indexer(rows[column]) for column in ("label", *_MODELS)}
    onsets, subjects = rows["onset"].to_numpy(float), rows["subject"].to_numpy()
    for name, at in rows.groupby("recording", sort=False, observed=True).indices.items():
        gaps_s = np.diff(onsets[at])
        step_s = min(float(np.median(gaps_s[gaps_s > 0])), epoch_s) if any(gaps_s > 0) else epoch_s
        # No lag reaches across a longer gap, so a pause of days need take no memory.
        steps = np.clip(np.nan_to_num(gaps_s / step_s).round(), 1, _MAX_SHIFT_S // step_s + 1)
        places = np.append(0, steps.cumsum()).astype(int)
        grid = np.full((len(codes), places[-1] + 1), -1)
        grid[:, places] = [each[at] for each in codes.values()]
        predictions = {
            model: each
            for model, each in zip(_MODELS, grid[1:], strict=True)
            if ((each >= 0) & (grid[0] >= 0)).any()
        }
        yield _Recording(str(name), subjects[at[0]], step_s, grid[0], predictions)


def _best_finding(recording: _Recording, classes: list[str], epoch_s: float) -> _Finding | None:
    """Return the correction that agrees best. In a near tie codes win, as there are more lags."""
    findings = [
        finding
        for model, agreement in recording.kappas.items()
        if not np.isnan(agreement)
        for finding in _findings(recording, model, classes, epoch_s)
        if model == SECOND_OPINION or not _is_overruled(recording, finding.fault)
    ]
    best = max(findings, key=lambda f: f.fault.after + 0.02 * bool(f.fault.moves), default=None)
    if not (best and best.fault.lag):
        return best

    def agreement_of_all(finding: _Finding) -> float:
        moved = (compare(recording.labels, each, finding.fault.lag) for each in predictions)
        return float(np.nansum([each.after for each in moved]))

    # A model that smooths can be an epoch or two off, so both settle the exact size.
    predictions = recording.predictions.values()
    near = [f for f in findings if f.fault.lag and 0 < abs(f.fault.lag - best.fault.lag) <= 2]
    return max([best, *near], key=agreement_of_all)


def _findings(
    recording: _Recording, model: str, classes: list[str], epoch_s: float
) -> Iterator[_Finding]:
    labels, predicted = recording.labels, recording.predictions[model]
    if shift := find_shift(labels, predicted, int(_MAX_SHIFT_S // recording.step_s)):
        size_s = abs(shift.lag) * recording.step_s
        n_epochs = f"{size_s / epoch_s:.5g}"
        size = f"{n_epochs} epoch{'' if n_epochs == '1' else 's'} ({size_s:g} s)"
        yield _Finding("shift", f"{size} {'late' if shift.lag > 0 else 'early'}", model, shift)
    if codes := find_codes(labels, predicted, classes, recording.step_s):
        yield _Finding("codes", _moves_in_words(codes, classes), model, codes)
    if not (shift or codes) and (merged := find_rem_in_n3(labels, predicted, classes)):
        yield _Finding("codes", "REM read as N3", model, merged)


def _is_overruled(recording: _Recording, fault: Fault) -> bool:
    """Whether the second opinion, which no faulty file has taught, backs the given labels."""
    if SECOND_OPINION not in recording.predictions or not (fault.lag or fault.moves):
        return False
    second = compare(
        recording.labels, recording.predictions[SECOND_OPINION], fault.lag, fault.moves
    )
    return second.before >= MIN_KAPPA and second.before > second.after


def _moves_in_words(fault: Fault, classes: list[str]) -> str:
    names = [(classes[given], classes[fitting]) for given, fitting in fault.moves]
    if fault.is_swap:
        return f"{' and '.join(names[0])} swapped"
    return ", ".join(" in place of ".join(pair) for pair in names)


def _model_in_words(model: str, stager_title: str) -> str:
    return f"the {stager_title}" if model == SECOND_OPINION else "the out-of-fold predictions"


def _detail(found: _Finding, is_common: bool, stager_title: str) -> str:
    fault, model = found.fault, _model_in_words(found.model, stager_title)
    if fault.lag:
        correction = f"moving them {'earlier' if fault.lag > 0 else 'later'}"
        remedy = (
            "Check the start times of the label file and the recording (daylight saving, time "
            "zone, lights off), and for lines missing or added at the top of the file."
        )
    elif not fault.moves:
        correction = "leaving those epochs out"
        remedy = (
            "Code 4 is REM in aasm but N3 in rk: set labels.codes to aasm if all files use it, "
            "or else correct this file's codes."
        )
    else:
        correction = "changing them back"
        remedy = (
            "Check labels.codes and labels.rename against the program that wrote the labels."
            if is_common
            else "Correct the codes in this file: labels.codes applies to all files alike."
        )
    if is_common and found.model == "predicted":
        remedy += " The models learned from the other files, so the fault may lie in those."
    return (
        f"The labels seem to {'be' if fault.lag else 'have'} {found.summary}: {correction} "
        f"raises kappa with {model} from {fault.before:z.2f} to "
        f"{fault.after:.2f}. {remedy}"
    )


def _disagreements(kappas: pd.Series, accuracies: pd.Series) -> Iterator[str]:
    """Yield, per recording, how it stands out by its best kappa and accuracy, or nothing."""
    known, typical_accuracy = kappas.dropna(), accuracies.mean()
    typical = _median(known)
    # 4.5 median absolute deviations are three standard deviations.
    lowest = typical - max(0.25, 4.5 * _median((known - typical).abs()))
    remedy = "Check that the labels belong to this recording, and the quality of its signal."
    for own, accuracy in zip(kappas, accuracies, strict=True):
        # Where nearly all epochs are of one class, a few errors ruin kappa.
        if not accuracy < 0.9:
            yield ""
        elif own < _NEAR_CHANCE:
            yield f"Agreement with the predictions is near chance: kappa is {own:z.2f}. {remedy}"
        elif own < lowest and len(known) >= _MIN_COHORT:
            yield f"Kappa is {own:.2f}, far below the cohort's median of {typical:.2f}. {remedy}"
        elif np.isnan(own) and accuracy < 0.1 and typical_accuracy >= 0.9:
            yield (
                f"Only {accuracy:.0%} of the epochs are predicted as the recording's one class, "
                f"against a mean of {typical_accuracy:.0%} in the cohort. {remedy}"
            )
        else:
            yield ""


def _median(values: pd.Series) -> float:
    return float(values.median()) if values.notna().any() else np.nan
