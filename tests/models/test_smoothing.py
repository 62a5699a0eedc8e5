from itertools import product

import numpy as np
import pytest

from somnops.models.smoothing import Smoother, count_transitions

COUNTS = [[30, 5, 1], [4, 50, 6], [3, 2, 20]]
PROBA = np.random.default_rng(0).dirichlet([1, 1, 1], 9)
USABLE = np.ones(9, bool)


def by_enumeration(proba):
    """The hidden Markov posterior, summed over every path, with likelihoods proba / prior."""
    counts = np.array(COUNTS) + 1
    moves, prior = counts / counts.sum(1, keepdims=True), counts.sum(0) / counts.sum()
    posterior, steps = np.zeros_like(proba), np.arange(len(proba))
    for path in map(np.array, product(range(3), repeat=len(proba))):
        chance = prior[path[0]] * moves[path[:-1], path[1:]].prod()
        posterior[steps, path] += chance * (proba[steps, path] / prior[path]).prod()
    return posterior / posterior.sum(axis=1, keepdims=True)


def test_smoothing_equals_the_sum_over_all_paths_within_each_run():
    smoothed = Smoother(COUNTS).smooth(PROBA, np.array([5, 5, 5, 2, 7, 7, 7, 7, 7]), USABLE)
    expected = [by_enumeration(part) for part in np.split(PROBA, [3, 4])]
    np.testing.assert_allclose(smoothed, np.concatenate(expected))


def test_the_forward_filter_knows_the_past_only():
    filtered = Smoother(COUNTS, causal=True).smooth(PROBA[:5], np.zeros(5), USABLE[:5])
    np.testing.assert_allclose(filtered, [by_enumeration(PROBA[:n])[-1] for n in range(1, 6)])


def test_no_strength_changes_nothing():
    assert Smoother(COUNTS, strength=0).smooth(PROBA, np.zeros(9), USABLE) == pytest.approx(PROBA)


def test_transitions_skip_gaps_and_unscored_rows():
    y, run = np.array([0, 1, 1, -1, 0, 0, 1]), np.array([0, 0, 0, 0, 0, 1, 1])
    assert count_transitions(y, run, 2) == [[0, 2], [0, 1]]
