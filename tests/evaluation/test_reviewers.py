"""The audit of reviews. Real scorers stand in for reviewers, and four others for the model."""

import json

import numpy as np
import pandas as pd
import pytest

from somnops.evaluation._reviewers import audit_reviewers
from somnops.hypnogram.stages import AASM


@pytest.fixture(scope="module")
def scorers(real_data):
    """Each scorer's labels of each night, with the shares of the other four's votes."""
    pairs = []
    for night in (1, 2, 3):
        files = sorted((real_data / "five-scorers").glob(f"night{night}_*.json"))
        labels = np.array([json.loads(file.read_text()) for file in files])
        labels = labels[:, (labels >= 0).all(axis=0)]
        votes = np.eye(5)[labels]
        pairs += [(own, (votes.sum(axis=0) - votes[n]) / 4) for n, own in enumerate(labels)]
    return pairs


def audited(labels, proba, out_of_fold=None, **columns):
    usual = {"reviewer": "Ann", "source": "human", "recording": "a", "tests": True}
    usual |= {"is_sample": True, "n_others": 0, "n_alike": 0}
    other = np.full_like(proba, np.nan) if out_of_fold is None else out_of_fold
    opinions = {"pretrained": proba, "predicted": other}
    decisions = pd.DataFrame({"label": labels} | usual | columns)
    [row] = audit_reviewers(decisions, opinions, AASM, 30, "lab's stager").itertuples()
    return row


def blocks(labels, proba, n_blocks, rng):
    first = 10 * np.sort(rng.permutation(len(labels) // 10)[:n_blocks])
    at = (first[:, None] + np.arange(10)).ravel()
    return labels[at], proba[at]


def careless(labels, rng):
    return np.where(rng.random(len(labels)) < 0.3, rng.integers(5, size=len(labels)), labels)


@pytest.mark.parametrize("n_blocks", [2, 5, 15, 1000])
def test_no_real_scorer_is_accused(scorers, n_blocks):
    rng = np.random.default_rng(0)
    assert "keys" not in {audited(*blocks(*each, n_blocks, rng)).finding for each in scorers}


def test_random_keys_are_found_in_three_nights_of_blind_blocks_and_their_share_estimated(scorers):
    rng = np.random.default_rng(0)
    samples = [blocks(*each, 15, rng) for each in scorers]
    rows = [audited(careless(labels, rng), proba) for labels, proba in samples]
    assert {row.finding for row in rows} == {"keys"}
    assert np.mean([row.random_share for row in rows]) == pytest.approx(0.3, abs=0.05)


def test_correcting_only_the_models_errors_is_no_fault(scorers):
    for labels, proba in scorers:
        wrong = labels != proba.argmax(axis=1)
        row = audited(labels[wrong], proba[wrong], source="assisted", is_sample=False)
        assert (row.agreement_pretrained, row.finding) == (0, "")


def test_random_keys_are_found_on_doubtful_epochs(scorers):
    labels, proba = scorers[0]
    unsure = proba.max(axis=1) < 0.6
    given = careless(labels[unsure], np.random.default_rng(0))
    assert audited(given, proba[unsure], source="assisted", is_sample=False).finding == "keys"


def test_a_useless_model_holds_nothing_back_and_a_better_one_is_preferred(scorers):
    labels, proba = scorers[5]
    useless = np.random.default_rng(0).permutation(proba)
    assert audited(labels, useless).finding == "disagrees"
    assert audited(labels, useless).detail.endswith("agree with the lab's stager.")
    assert audited(labels, useless, proba).finding == ""


def test_a_label_that_another_person_shares_is_no_wrong_key(scorers):
    labels, proba = scorers[5]
    row = audited(careless(labels, np.random.default_rng(0)), proba, n_others=1, n_alike=1)
    assert (row.agreement_others, row.finding) == (1, "")


def test_two_keys_in_each_others_place_are_named(scorers):
    labels, proba = scorers[5]
    row = audited(np.array([0, 1, 2, 4, 3])[labels], proba)
    assert row.finding == "keys"
    assert "N3 and REM swapped" in row.detail


def test_without_a_model_nothing_is_claimed():
    row = audited(np.arange(100) % 5, np.full((100, 5), np.nan))
    assert (row.n_epochs, row.n_judged, row.finding) == (100, 0, "")
    assert np.isnan([row.agreement_pretrained, row.random_share]).all()
