from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import dataset_of, separable
from somnops.errors import InputError
from somnops.evaluation.nested import train_nested
from somnops.evaluation.splits import plan_folds
from somnops.models.classifier import EpochClassifier
from somnops.settings.training import TrainSettings

TWO_MODELS = TrainSettings(
    models=["logistic", "random_forest"],
    candidates=2,
    outer_folds=3,
    space={"random_forest": {"n_estimators": [10]}},
)


def headline(result):
    return result.predictions[result.predictions["model"] == "champion"]


@given(st.lists(st.integers(1, 30), min_size=3, max_size=12), st.integers(2, 6), st.integers(0, 99))
def test_no_subject_crosses_a_split_in_either_loop(sizes, n_folds, seed):
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(len(sizes)), sizes)
    night = 2 * subject + rng.integers(2, size=len(subject))
    data = dataset_of(
        np.zeros((len(subject), 1)), rng.integers(3, size=len(subject)), subject, night
    )
    plan = plan_folds(data, TrainSettings(outer_folds=n_folds, seed=seed))
    assert sorted(np.concatenate([fold.test for fold in plan.outer])) == list(range(len(subject)))
    for fold in [*plan.outer, plan.final]:
        assert not set(subject[fold.train]) & set(subject[fold.test])
        assert len(fold.inner) >= 2
        for train, test in fold.inner:
            assert not set(subject[train]) & set(subject[test])
            assert sorted([*train, *test]) == sorted(fold.train)


def test_labels_that_only_identify_the_subject_score_at_chance():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(60), 10)
    x = rng.normal(size=(60, 30))[subject] + 0.1 * rng.normal(size=(600, 30))
    data = dataset_of(x, subject % 2, subject)
    leaky = EpochClassifier("random_forest").fit(data.x[::2], data.y[::2])
    assert leaky.score(data.x[1::2], data.y[1::2]) > 0.95

    rows = headline(train_nested(data, TWO_MODELS))
    assert (rows["label"] == rows["predicted"]).mean() < 0.65


def test_a_test_folds_labels_reach_neither_its_choice_nor_its_predictions(monkeypatch):
    data = separable(effect=1)
    plan = plan_folds(data, TWO_MODELS)
    monkeypatch.setattr("somnops.evaluation.nested.plan_folds", lambda *_: plan)
    y = data.y.copy()
    y[plan.outer[0].test] = (y[plan.outer[0].test] + 1) % 3
    one, other = (train_nested(each, TWO_MODELS) for each in (data, replace(data, y=y)))
    assert one.choices[0] == other.choices[0]
    first, second = (r.predictions.query("fold == 0").filter(like="p_") for r in (one, other))
    assert first.equals(second)


def test_the_headline_rows_are_each_folds_best_by_inner_score():
    result = train_nested(separable(effect=1), TWO_MODELS)
    for number, choices in enumerate(result.choices[:-1]):
        winner = max(choices, key=lambda choice: choice.score).model
        rows = result.predictions[result.predictions["fold"] == number]
        np.testing.assert_array_equal(
            rows[rows["model"] == "champion"]["p_a"], rows[rows["model"] == winner]["p_a"]
        )
    assert (
        result.champion.classifier.model
        == max(result.choices[-1], key=lambda choice: choice.score).model
    )


def test_a_holdout_that_the_protocol_ignores_gets_a_warning():
    assert not plan_folds(separable(), TrainSettings(holdout=0.2, protocol="epoch")).warnings
    [warning] = plan_folds(separable(), TrainSettings(holdout=0.2)).warnings
    assert "train.holdout has no effect" in warning


def test_few_subjects_lower_the_folds_with_a_warning_or_stop():
    plan = plan_folds(separable(n_subjects=3), TrainSettings())
    assert len(plan.outer) == 3
    assert "train.outer_folds was lowered from 5 to 3" in plan.warnings[0]
    assert "train.inner_folds was lowered from 3 to 2" in plan.warnings[1]
    with pytest.raises(InputError, match="at least 3 subjects"):
        plan_folds(separable(n_subjects=2), TrainSettings())


def test_a_class_that_one_subject_alone_has_does_not_crash():
    data = separable(n_classes=2)
    y = np.where(np.arange(len(data.y)) < 10, 2, data.y)
    rows = headline(train_nested(replace(data, y=y, classes=("a", "b", "c")), TWO_MODELS))
    assert (rows[rows["label"] == "c"]["predicted"] != "c").all()
    np.testing.assert_allclose(rows.filter(like="p_").sum(axis=1), 1)
