import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shap
from sklearn.metrics import recall_score

from somnops.evaluation.dataset import Dataset
from somnops.explain.importance import importance_table
from somnops.explain.shap_values import (
    BASE,
    affordable,
    explain,
    mean_shap,
    sampled_shap,
    shap_table,
)
from somnops.models.classifier import EpochClassifier
from somnops.models.kind import Cost
from somnops.models.storage import load_classifier, save_classifier

TREES = {name: {"n_estimators": 15} for name in ("random_forest", "lightgbm", "xgboost")}
TREES["gradient_boosting"] = {"max_iter": 8}
NETS = {name: {"max_passes": 5} for name in ("mlp", "cnn1d")}
TRAIN, TEST = np.arange(300), np.arange(300, 400)
COLUMNS = [4, 1, 3, 5]


@cache
def dataset(n_classes):
    """Only the feature `d` tells the classes apart."""
    x = np.random.default_rng(0).normal(size=(400, 6)).astype(np.float32)
    y = np.arange(400) % n_classes
    x[:, 3] += 4 * y
    x[::7, 1] = np.nan
    rows = pd.DataFrame({"subject": "s", "recording": "r", "onset": np.arange(400.0)})
    return Dataset(x, y, rows, tuple("abcdef"), tuple("VWXYZ"[:n_classes]))


def fitted(model, data, folder, columns=COLUMNS):
    classifier = EpochClassifier(model, (TREES | NETS).get(model), columns=columns, temperature=2.0)
    save_classifier(classifier.fit(data.x[TRAIN], data.y[TRAIN]), folder)
    return load_classifier(folder)


def raw_output(classifier, x):
    estimator, x = classifier.estimator_, classifier.prepare(x)
    if classifier.model in ("random_forest", "knn"):
        return estimator.predict_proba(x), "probability"
    if classifier.model in ("svc", *NETS):
        return classifier.uncalibrated_proba(x), "probability"
    if classifier.model == "lightgbm":
        margin = estimator.booster_.predict(x, raw_score=True)
    elif classifier.model == "xgboost":
        margin = estimator.predict(x, output_margin=True)
    else:
        margin = estimator.decision_function(x)
    return margin if margin.ndim == 2 else np.c_[-margin, margin], "log-odds"


@pytest.mark.parametrize(("n_classes", "columns"), [(2, None), (5, COLUMNS)])
@pytest.mark.parametrize("model", ["logistic", *TREES, "svc", "knn", *NETS])
def test_values_add_up_to_the_raw_output(model, n_classes, columns, tmp_path):
    data, rows = dataset(n_classes), TEST[:10]
    classifier = fitted(model, data, tmp_path, columns)
    table = shap_table(classifier, data, rows, explain(classifier, data.x[rows], data.x[:20]))
    expected, scale = raw_output(classifier, data.x[rows])
    total = table.groupby(["onset", "class"])["shap"].sum().unstack()
    np.testing.assert_allclose(total, expected, atol=1e-4)
    assert set(table["scale"]) == {scale}
    assert set(table["feature"]) == {*("bdef" if columns else "abcdef"), BASE}
    assert mean_shap(table).index[0] == "d"
    assert set(table.loc[table["feature"] == "d", "value"]) == set(data.x[rows, 3])


@pytest.mark.parametrize("model", ["logistic", "lightgbm", "xgboost"])
def test_values_without_the_shap_library_agree_with_it(model, tmp_path):
    data = dataset(5)
    classifier = fitted(model, data, tmp_path)
    estimator = classifier.estimator_
    if model == "logistic":
        explainer = shap.LinearExplainer(estimator, classifier.prepare(data.x[:50]))
    else:
        explainer = shap.TreeExplainer(getattr(estimator, "booster_", estimator))
    expected = explainer.shap_values(classifier.prepare(data.x[TEST]))
    found = explain(classifier, data.x[TEST], data.x[:50])
    np.testing.assert_allclose(found.values, expected, atol=1e-4)


def test_sampling_splits_a_product_evenly_and_adds_up_with_few_steps():
    def predict(x):
        return (x[:, 0] * x[:, 1] + 3 * x[:, 2])[:, None]

    x, background = np.ones((1, 4)), np.zeros((2000, 4))
    values, _ = sampled_shap(predict, x, background)
    np.testing.assert_allclose(values.ravel(), [0.5, 0.5, 3, 0], atol=0.04)
    values, base = sampled_shap(predict, x, background[:5], steps=2)
    assert values.sum() + base == pytest.approx(4)
    np.testing.assert_array_equal(values, sampled_shap(predict, x, background[:5], steps=2)[0])


@pytest.mark.parametrize("n_features", [5, 2000])
@pytest.mark.parametrize("budget", [500, 1e4, 1e9])
def test_the_effort_fits_the_budget(budget, n_features):
    effort = affordable(Cost(0, 1), budget, 40, n_features)
    assert effort.rows * effort.background * effort.steps <= budget
    assert 1 <= effort.rows <= 40 and effort.background <= 200
    assert affordable(Cost(0, 1, 100), budget, 40, n_features).rows == min(40, budget // 100)


def test_a_feature_counts_as_zero_in_a_fold_that_did_not_select_it():
    table = pd.DataFrame(
        {"fold": [0, 0, 1], "class": "W", "feature": ["a", "b", "a"], "shap": [1.0, -6.0, 3.0]}
    )
    assert mean_shap(table)["W"].to_dict() == {"b": 3, "a": 2}
    assert mean_shap(table.iloc[:0]).empty


@pytest.mark.parametrize("model", [*TREES, "knn", "mlp"])
def test_permutation_and_gain_find_the_planted_feature(model, tmp_path):
    data = dataset(5)
    classifier = fitted(model, data, tmp_path)
    table = importance_table(classifier, data, TEST, np.arange(4), 1e6, seed=0)
    found = table.set_index(["method", "class", "feature"])["importance"].sort_index()
    x = data.x[TEST]
    x[:, 3] = x[np.random.default_rng(0).permutation(len(x)), 3]
    before, after = (
        recall_score(data.y[TEST], classifier.predict(each), average=None)
        for each in (data.x[TEST], x)
    )
    drops = [found["permutation", name, "d"] for name in ("", *data.classes)]
    np.testing.assert_allclose(drops, [np.mean(before - after), *(before - after)], atol=1e-9)
    assert found["selected", ""].to_dict() == dict.fromkeys("bdef", 1)
    assert ("gain" in found) == (model in TREES)
    if model in TREES:
        assert (found["gain", ""].idxmax(), found["gain"].sum()) == ("d", pytest.approx(1))


def test_importing_the_module_does_not_import_shap():
    code = "import sys, somnops.explain.shap_values; sys.exit('shap' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
