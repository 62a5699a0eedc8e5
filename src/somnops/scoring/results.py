"""What is said of a scored recording, the same in a file and in an HTTP answer."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from somnops.hypnogram.statistics import Statistics, sleep_statistics
from somnops.scoring.answers import end_to_end
from somnops.scoring.scorer import Prepared, Scorer


def summarise(
    scorer: Scorer,
    prepared: Prepared,
    table: pd.DataFrame,
    warnings: Sequence[str] = (),
    *,
    judge: bool = True,
) -> Statistics:
    """Return the sleep statistics with `n_flagged`, `warnings` and, if judged, any `verdict`."""
    rows = table if scorer.card.columns else end_to_end(table, scorer.card)
    verdict = scorer.verdict(prepared, table) if judge else None
    return (
        {"n_flagged": int((table["flag"] != "").sum())}
        | sleep_statistics(rows, scorer.card.classes, scorer.card.settings.signal.epoch_s)
        | {"warnings": [*warnings, *scorer.unlike_training(prepared)]}
        | ({"verdict": verdict} if verdict else {})
    )


def table_results(
    scorer: Scorer, path: Path, assignments: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Statistics]]:
    """Score a feature table, and summarise each recording in it.

    A verdict costs a SHAP run, so only a table of one recording gets one.
    """
    rows, tables, found = scorer.read_table(path, assignments), [], {}
    alone = rows["recording"].nunique() == 1
    for name, prepared in scorer.prepare_table(rows, path.name):
        tables.append(table := scorer.answer(prepared))
        found[str(name)] = summarise(scorer, prepared, table, judge=alone)
        table.insert(0, "recording", name)
    return pd.concat(tables, ignore_index=True), found
