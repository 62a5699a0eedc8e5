import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn import metrics

from somnops.evaluation.comparison import compare_models, dunn
from somnops.evaluation.metrics import class_scores, intervals, scores
from somnops.evaluation.summary import describe


def predictions(n, k, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.integers(k, size=n)
    return y, softmax((1.5 * np.eye(k)[y] + rng.normal(size=(n, k))).round(), axis=1)


@pytest.mark.parametrize("k", [2, 5])
def test_scores_agree_with_scikit_learn(k):
    y, proba = predictions(400, k)
    predicted, truth = proba.argmax(axis=1), np.eye(k)[y]
    expected = {
        "accuracy": metrics.accuracy_score(y, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted),
        "macro_f1": metrics.f1_score(y, predicted, average="macro"),
        "kappa": metrics.cohen_kappa_score(y, predicted),
        "precision": metrics.precision_score(y, predicted, average="macro"),
        "recall": metrics.recall_score(y, predicted, average="macro"),
        "roc_auc": metrics.roc_auc_score(truth, proba),
        "pr_auc": metrics.average_precision_score(truth, proba),
        "log_loss": metrics.log_loss(y, proba),
        "brier": metrics.brier_score_loss(y, proba),
    }
    found = scores(y, proba)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert class_scores(y, proba)["f1"] == pytest.approx(
        metrics.f1_score(y, predicted, average=None)
    )


def test_calibration_error_is_the_weighted_gap_between_confidence_and_accuracy():
    proba = np.array([[0.95, 0.05]] * 10 + [[0.35, 0.65]] * 10)
    y = np.array([0] * 8 + [1] * 2 + [1] * 9 + [0])
    assert scores(y, proba)["calibration_error"] == pytest.approx((0.15 + 0.25) / 2)


def test_a_missing_class_is_undefined_and_does_not_pull_the_mean_down():
    y = np.array([0, 0, 1, 1])
    assert scores(y, np.eye(3)[y])["macro_f1"] == 1
    assert np.isnan(class_scores(y, np.eye(3)[y])["f1"][2])
    alone = scores(y[:2], np.eye(3)[[0, 1]])
    assert alone["accuracy"] == 0.5
    assert np.isnan([alone["kappa"], alone["roc_auc"]]).all()


def test_intervals_agree_with_scipys_bootstrap_of_subjects():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(30), 200)
    y = rng.integers(2, size=len(subject))
    right = rng.random(len(y)) < rng.uniform(0.5, 1, 30)[subject]
    found = intervals(y, np.eye(2)[np.where(right, y, 1 - y)], subject)
    expected = stats.bootstrap(
        [right.reshape(30, -1).mean(axis=1)], np.mean, method="percentile", rng=0
    )
    assert found["accuracy"] == pytest.approx(expected.confidence_interval, abs=0.006)
    assert found["roc_auc"] == pytest.approx(expected.confidence_interval, abs=0.006)


def test_recordings_and_pairs_are_scored_where_each_has_one_label():
    p_tired = [0.1, 0.3, 0.4, 0.4, 0.8, 0.6, 0.6, 0.6, 0.2, 0.2, 0.9, 0.7]
    rows = pd.DataFrame({"subject": np.repeat([*"abc"], 4), "recording": np.repeat(range(6), 2)})
    rows["label"] = ["rested", "rested", "tired", "tired"] * 3
    found = describe(rows.assign(p_rested=1 - np.array(p_tired), p_tired=p_tired))["by_recording"]
    assert found["accuracy"] == pytest.approx(4 / 6)
    assert found["pairs"]["ranked_rightly"] == pytest.approx(2 / 3)


def test_pairs_that_are_all_right_still_leave_doubt():
    rows = pd.DataFrame({"subject": np.repeat(range(24), 2), "recording": range(48)})
    rows = rows.assign(label=["a", "b"] * 24, p_a=[0.9, 0.2] * 24, p_b=[0.1, 0.8] * 24)
    pairs = describe(rows)["by_recording"]["pairs"]
    assert pairs["interval"] == pytest.approx([0.025 ** (1 / 24), 1])


def test_dunns_test_gives_the_published_p_values():
    """Kumar et al. 2025: seven models, five folds."""
    rank_sums = dict(zip("abcdefg", [30, 5, 5.5, 8, 9, 10, 20], strict=True))
    found = [round(pair["p"], 4) for pair in dunn(rank_sums, 5)[:5]]
    assert found == [0.0053, 0.0070, 0.0269, 0.0443, 0.0717]


def test_friedman_has_its_closed_form_and_needs_three_models():
    rows = [(m, f, m + f / 10, 1, np.nan) for m in range(3) for f in range(5)]
    table = pd.DataFrame(rows, columns=["model", "fold", "accuracy", "macro_f1", "roc_auc"])
    tests = compare_models(table)["tests"]
    assert (tests["accuracy"]["statistic"], tests["accuracy"]["p"]) == pytest.approx(
        (10, np.exp(-5))
    )
    assert tests["macro_f1"]["p"] == 1
    assert "roc_auc" not in tests
    assert "three models" in compare_models(table[table["model"] < 2])["note"]
