"""Bouts in the evaluation: their errors, their rules and the choice of smoothing."""

from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from helpers import dataset_of
from somnops.evaluation._bouts import bout_errors, subject_bouts
from somnops.evaluation.controls import take_baseline
from somnops.evaluation.fitting import predict
from somnops.evaluation.nested import train_nested
from somnops.evaluation.predictions import CHAMPION, rows_of
from somnops.hypnogram.stages import RODENT, StageSet
from somnops.models.smoothing import decode_bouts
from somnops.report.verdict import bout_sentence
from somnops.settings.sections import LabelSettings
from somnops.settings.training import TrainSettings

LOGISTIC = TrainSettings(models=["logistic"], candidates=1, outer_folds=2, inner_folds=2)


def rows_from(subject, label, predicted):
    columns = {"label": [*label], "predicted": [*predicted], "onset": np.arange(len(label)) * 60.0}
    return pd.DataFrame(columns).assign(subject=subject, recording=subject)


def mice(**rules):
    rng = np.random.default_rng(0)
    y = np.tile(np.repeat([0, 1, 2], [50, 40, 10]), 24)
    # Errors come in runs, which the usual strengths of smoothing take for bouts.
    x = lfilter([0.87], [1, -0.5], rng.normal(size=(len(y), 3)), axis=0) + 2 * np.eye(3)[y]
    data = dataset_of(x, y, np.repeat(range(4), 600), classes=RODENT)
    given = {"stage_set": StageSet.of(RODENT), "labels_settings": LabelSettings(**rules)}
    decode = partial(decode_bouts, epoch_s=30, **given) if rules else None
    return replace(data, decode=decode, bout_step_s=30)


def test_errors_are_means_over_subjects_in_which_too_many_and_too_few_do_not_cancel():
    split = rows_from("a", "WWWWWWNNNNNN", "WWWWWWNNWNNN")
    joined = rows_from("b", "WWWNNNWWWNNN", "WWWNNNNNNNNR")
    found = bout_errors(subject_bouts(pd.concat([split, joined], ignore_index=True), 60))
    assert (found["n_subjects"], found["hours"]) == (2, 0.4)
    assert found["per_class"]["N"] == pytest.approx(
        {
            "count_error": (1 + 1 / 2) / 2,
            "length_error": (3.5 / 6 + 5 / 3) / 2,
            "worst_count_error": 1,
            "count": 3,
            "scored_count": 3,
            "mean_s": 260,
            "scored_mean_s": 240,
        }
    )
    invented = found["per_class"]["R"]
    assert invented["count_error"] == 1 and np.isnan(invented["length_error"])


def test_bouts_are_counted_only_in_long_stretches_of_labels_without_a_hole():
    rows = rows_from("a", "W" * 30, "W" * 24 + "NWNWNW")
    found = bout_errors(subject_bouts(rows.drop([10, 22]), 60))
    assert [*found["per_class"]] == ["W"] and found["hours"] == 21 / 60
    assert (found["per_class"]["W"]["count"], found["count_error"]) == (2, 0)
    for sample in (rows[::2], rows[rows.index % 9 > 0], rows[:0]):
        assert bout_errors(subject_bouts(sample, 60)) is None
    assert "not measured" in bout_sentence({"bouts": None})
    assert bout_sentence({}) == ""


def test_out_of_fold_rows_are_decoded_over_whole_runs_although_labels_are_sampled():
    data = mice(rem_from_wake=False, min_bout_s=90)
    data = replace(data, y=np.where(np.arange(2400) % 3, -1, data.y))
    kept = {}
    result = train_nested(data, LOGISTIC, keep=lambda fold, _, model: kept.update({fold: model}))
    for number, fold in enumerate(result.plan.outer):
        whole = data.whole_runs(fold.test)
        raw = kept[number].predict_proba(data.inputs(whole))
        served = data.decode(raw, data.usable[whole], data.run[whole])[data.y[whole] >= 0]
        assert (served.argmax(axis=1) != raw[data.y[whole] >= 0].argmax(axis=1)).any()
        tested = rows_of(result.predictions, CHAMPION).query("fold == @number")
        np.testing.assert_allclose(tested.filter(like="p_"), served, atol=1e-6)
        np.testing.assert_allclose(predict(kept[number], data, fold.test), served, atol=1e-6)


def test_the_baseline_obeys_the_rules_too():
    proba = np.random.default_rng(0).dirichlet([1] * 3, 2400)
    data = replace(mice(rem_from_wake=False, min_bout_s=90), staged={"yasa": proba})
    for _, own in rows_of(take_baseline(data).predictions, CHAMPION).groupby("recording"):
        assert ("W", "REM") not in pairwise(own["predicted"])
        assert min(len([*bout]) for _, bout in groupby(own["predicted"])) >= 3


def test_only_under_rules_is_smoothing_chosen_for_bouts():
    settings = LOGISTIC.model_copy(update={"smooth": True})

    def trained(data):
        result = train_nested(data, settings)
        error = bout_errors(subject_bouts(rows_of(result.predictions, CHAMPION), 30))["count_error"]
        return [fold[0].candidate.smoothing for fold in result.choices], error

    ruled = mice(rem_from_wake=False)
    assert trained(ruled)[1] < 0.1 < trained(replace(ruled, bout_step_s=0))[1]
    assert trained(mice()) == trained(replace(mice(), bout_step_s=0))
