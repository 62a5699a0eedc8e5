"""External validation: a finished model against the labels of another cohort."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from somnops.cohort.survey.findings import Finding, Survey
from somnops.errors import InputError
from somnops.evaluation.summary import describe
from somnops.scoring.answers import UNSCORED
from somnops.scoring.scorer import Scorer
from somnops.signal.grid import label_index


def validate(
    scorer: Scorer, cohort: Survey, seen: Collection[str], assignments: Sequence[str]
) -> dict[str, Any]:
    """Score the cohort's labelled epochs, leaving out the subjects `seen` in training.

    Epochs of a class that the model does not have are left out too, and counted.
    """
    tables, problems = [], []
    for finding in cohort.findings:
        if finding.subject not in seen:
            try:
                tables.append(_labelled_answers(scorer, cohort, finding, assignments))
            except InputError as error:
                problems.append(str(error))
    if not tables:
        causes = dict.fromkeys(problems) or ["The model was trained on all of its subjects."]
        raise InputError("\n  ".join(["No recording of that study can test the model.", *causes]))
    rows = pd.concat(tables, ignore_index=True).dropna(subset="label")
    known = rows["label"].isin(scorer.card.classes)
    if not known.any():
        raise InputError(
            f"The model's classes ({', '.join(scorer.card.classes)}) do not occur in that study. "
            "Match them with its labels.rename."
        )
    warnings = [f"Excluded: {problem}" for problem in problems]
    if seen:
        warnings.append(f"Left out, as the model was trained on them: {', '.join(sorted(seen))}.")
    if namesakes := sorted(set(rows["subject"]) & set(scorer.card.subjects)):
        warnings.append(
            f"{len(namesakes)} subjects, such as {namesakes[0]}, share a name with one in "
            "training. If they are the same people, the score is too high."
        )
    if not known.all():
        unknown = ", ".join(sorted(set(rows["label"][~known])))
        warnings.append(
            f"Left out {(~known).sum():,} epochs of classes the model lacks: {unknown}."
        )
    simulated = scorer.card.simulated or any(each.simulated for each in cohort.recordings)
    return describe(rows[known]) | {
        "on_new_subjects": True,
        "simulated": simulated,
        "warnings": warnings,
    }


def _labelled_answers(
    scorer: Scorer, cohort: Survey, finding: Finding, assignments: Sequence[str]
) -> pd.DataFrame:
    if finding.problem:
        raise InputError(finding.problem)
    if isinstance(finding.source, pd.DataFrame) != bool(scorer.card.columns):
        raise InputError("A model of feature tables and one of recordings cannot swap their data.")
    if isinstance(finding.source, pd.DataFrame):
        table = scorer.score_table(finding.source.assign(recording=finding.recording))
        epochs = np.arange(len(table))
    else:
        table = scorer.score_file(cohort.folder / finding.path, assignments)
        epochs = label_index(table["onset"].to_numpy(), scorer.card.settings.signal.epoch_s)
    labels = pd.Series(finding.labels, dtype=str).reindex(epochs).to_numpy()
    table = table.rename(columns={"label": "predicted"}).assign(label=labels)
    return table[table["predicted"] != UNSCORED].assign(
        subject=finding.subject, recording=finding.recording
    )
