"""Lay the decisions that train or test on a study's rows, and audit who made them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation._reviewers import COLUMNS, audit_reviewers
from somnops.evaluation.audit import SECOND_OPINION
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.predictions import CHAMPION, rows_of
from somnops.io.reviews import WITHDRAWN, standing, values_at
from somnops.stagers.scope import _stager_title
from somnops.stages.study import Study

NO_NAME = "(no name)"
_EPOCH = ["recording", "onset"]


def audit_reviews(
    study: Study, data: Dataset | None, predictions: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Return `reviewers.csv`, and a row of the label audit for each recording with a finding."""
    epoch_s = study.settings.signal.epoch_s
    tables = [
        table
        for recording, reviews in _reviews(study).groupby("recording")
        if data and recording in data.recordings
        for table in _in_use(data, data.recordings[recording], reviews, epoch_s)
    ]
    if not (data and tables):
        return pd.DataFrame(columns=COLUMNS), []
    decisions = pd.concat(tables, ignore_index=True)
    opinions = _opinions(data, decisions, predictions)
    title = _stager_title(study.settings) if data.baseline else ""
    table = audit_reviewers(decisions, opinions, data.classes, epoch_s, title)
    recordings = decisions[["recording", "subject", "reviewer", "source"]].drop_duplicates()
    found = recordings.merge(table[table["finding"] != ""])
    findings = [
        {key: row[key] for key in ("recording", "subject", "finding", "reviewer")}
        | {"detail": f"Labels by {row['reviewer']}: {row['detail']}"}
        | {"fault": "wrong keys" if row["finding"] == "keys" else "low agreement", "file": ""}
        for row in found.to_dict("records")
    ]
    return table, findings


def _reviews(study: Study) -> pd.DataFrame:
    file = study.build.reviews  # A graph that does not declare it cannot pull it.
    if not file.exists():
        return pd.DataFrame(columns=["recording"])
    reviews = pd.read_parquet(file)
    return reviews.assign(reviewer=reviews["reviewer"].str.strip().replace("", NO_NAME))


def _in_use(
    data: Dataset, at: np.ndarray, reviews: pd.DataFrame, epoch_s: float
) -> Iterator[pd.DataFrame]:
    """Yield one recording's decisions: the last on each epoch, and the last blind one."""
    rows = data.rows.iloc[at].assign(row=at).dropna(subset="label").drop_duplicates("epoch")
    middle_s, reviews = rows["onset"].to_numpy(float) + epoch_s / 2, reviews.reset_index(drop=True)

    def last(is_counted: pd.Series) -> np.ndarray:
        some = reviews[is_counted | (reviews["label"] == WITHDRAWN)]
        return np.append(some.index, -1)[standing(some, middle_s)]

    def codes(positions: np.ndarray) -> np.ndarray:
        return pd.Index(data.classes).get_indexer(values_at(reviews, positions, "label"))

    people = reviews["reviewer"].unique()
    in_file = np.where(rows["in_file"], data.y[rows["row"]], -1)
    given = np.array([*(codes(last(reviews["reviewer"] == each)) for each in people), in_file])
    latest, blind = standing(reviews, middle_s), last(reviews["source"] == "human")
    from_review = ~rows["in_file"].to_numpy()
    # As in the study's labels, a blind label tests, and a later one only corrects it.
    is_first = [codes(blind) >= 0, codes(blind) < 0]
    layers = zip((blind, np.where(latest == blind, -1, latest)), is_first, strict=True)
    parts = []
    for positions, is_label in layers:
        label, reviewer = codes(positions), values_at(reviews, positions, "reviewer")
        source = values_at(reviews, positions, "source")
        is_other = np.array([*(reviewer != each for each in people), in_file >= 0]) & (given >= 0)
        part = rows[["row", "subject", *_EPOCH]].assign(
            reviewer=reviewer,
            source=source,
            label=label,
            tests=is_label & from_review & (data.test_y(rows["row"].to_numpy()) >= 0),
            is_sample=(source == "human") | (is_label & from_review & rows["may_test"]),
            n_others=is_other.sum(axis=0),
            n_alike=(is_other & (given == label)).sum(axis=0),
        )
        parts.append(part[label >= 0])
    if len(table := pd.concat(parts).sort_values("row", kind="stable")):
        yield table


def _opinions(
    data: Dataset, decisions: pd.DataFrame, predictions: pd.DataFrame | None
) -> dict[str, np.ndarray]:
    unknown = np.full((len(decisions), len(data.classes)), np.nan)
    opinions = {SECOND_OPINION: unknown, "predicted": unknown}
    if data.baseline:
        opinions[SECOND_OPINION] = data.staged[data.baseline][decisions["row"].to_numpy()]
    if predictions is not None:
        chosen = rows_of(predictions, CHAMPION).drop_duplicates(_EPOCH)
        joined = decisions[_EPOCH].merge(chosen, "left", _EPOCH)
        opinions["predicted"] = joined[[f"p_{name}" for name in data.classes]].to_numpy(float)
    return opinions
