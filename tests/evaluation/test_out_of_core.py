from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import separable
from somnops.evaluation import fitting, search
from somnops.evaluation.feature_rows import FeatureRows, Part
from somnops.evaluation.nested import train_nested
from somnops.features.context import Context, add_context
from somnops.models.classifier import EpochClassifier
from somnops.settings.sections import ContextSettings
from somnops.settings.training import TrainSettings

CONTEXT = ContextSettings(scale=True, neighbours=(-1, 1), windows=(3, 8), contrast=5)
NAMES = ("C1_a_x", "C1_b_x")


@pytest.mark.parametrize("causal", [False, True])
def test_rows_read_in_any_order_equal_the_whole_recordings_context(causal):
    rng = np.random.default_rng(0)
    settings = (
        CONTEXT.model_copy(update={"neighbours": (-1,), "contrast": None}) if causal else CONTEXT
    )
    bases = [rng.normal(size=(n, 2)).astype(np.float32) for n in (40, 1, 25)]
    bases[0][7, 1] = np.nan
    segments = [np.arange(len(base)) // 30 for base in bases]
    whole = np.concatenate(
        [
            add_context(pd.DataFrame(base, columns=NAMES), segment, settings, causal)
            for base, segment in zip(bases, segments, strict=True)
        ]
    )
    parts = [Part(base.copy, segment) for base, segment in zip(bases, segments, strict=True)]
    x, rows = FeatureRows(parts, Context(NAMES, settings, causal)), rng.integers(66, size=50)
    np.testing.assert_array_equal(x[rows], whole[rows])
    np.testing.assert_array_equal(x[rows, :3], whole[rows, :3])


def test_only_the_recordings_that_are_asked_for_are_loaded():
    def unwanted():
        raise AssertionError

    parts = [Part(unwanted, np.zeros(9)), Part(np.ones((9, 2), np.float32), np.zeros(9))]
    assert FeatureRows(parts, Context(NAMES, CONTEXT, False))[np.arange(9, 12)][0, 0] == 1


@pytest.fixture
def fits(monkeypatch):
    """The parameters and the bytes of each fit."""
    seen, fit = [], EpochClassifier.fit

    def spy(self, x, *arguments, **options):
        seen.append((self.params, x.nbytes))
        return fit(self, x, *arguments, **options)

    monkeypatch.setattr(EpochClassifier, "fit", spy)
    return seen


def test_no_fit_takes_more_than_fit_mb_and_every_row_is_still_tested(fits):
    data = separable(n_each=500, n_features=200, effect=4)
    settings = TrainSettings(models=("logistic",), candidates=1, outer_folds=2, fit_mb=1)
    result = train_nested(data, settings)
    assert 0.9e6 < max(size for _, size in fits) <= 1e6 < data.x.nbytes / 2
    assert (result.predictions["model"] == "champion").sum() == len(data.y)
    assert np.mean(fitting.predict(result.champion, data, data.scored).argmax(1) == data.y) > 0.9


@pytest.mark.parametrize(("search_rows", "n_fits"), [(10_000, 3 + 3 + 1), (50, 3 + 3 + 3 + 1)])
def test_folds_share_a_fit_on_the_same_rows_and_no_result_changes(
    fits, monkeypatch, search_rows, n_fits
):
    """Of three subjects: each alone, each pair (twice if the search caps them), and all."""
    data = separable(n_subjects=3, n_each=40, effect=1)
    settings = TrainSettings(models=("logistic",), candidates=1, search_rows=search_rows)
    shared = train_nested(data, settings)
    assert len(fits) == n_fits
    monkeypatch.setattr("somnops.evaluation.nested._fit_shared", lambda *_: None)
    apart = train_nested(data, settings)
    assert len(fits) == n_fits + 13
    assert shared.choices == apart.choices
    assert shared.predictions.equals(apart.predictions)


def test_a_hopeless_candidate_is_fitted_once_and_changes_no_choice(fits, monkeypatch):
    data = separable(n_subjects=9, n_each=150, effect=3)
    rivals = [{"n_neighbors": 890}, {"n_neighbors": 9}]
    monkeypatch.setattr(search, "candidates", lambda model, settings: rivals)
    settings = TrainSettings(models=("knn",), inner_folds=3)
    data = replace(data, y=np.where(data.y == 2, 0, data.y), classes=("a", "b"))
    rows = np.arange(len(data.y))
    inner = [(rows[rows // 450 != n], rows[rows // 450 == n]) for n in range(3)]
    prepared = search.prepare_fold(data, settings, search.Fold(rows, rows[:0], inner))
    assert search.search(data, prepared, "knn", settings).candidate.params == rivals[1]
    assert [sum(params == each for params, _ in fits) for each in rivals] == [1, 3]
