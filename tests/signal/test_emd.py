from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import argrelmin

from helpers import noise, sine
from somnops.signal.emd import MAX_MODES, MAX_ROUNDS, decompose

NOISE = np.stack([noise(30), noise(30, seed=1)]).astype(float)


def plain_first_mode(mode):
    time = np.arange(mode.shape[1])
    for _ in range(MAX_ROUNDS):
        turns = argrelmin((np.gradient(mode, axis=1)[:, 1:-1] ** 2).sum(axis=0))[0] + 1
        spans = list(pairwise(turns))
        trend = 0
        for half in (spans[::2], spans[1::2]):
            t = np.mean(half, axis=1)
            y = np.array([np.trapezoid(mode[:, a : b + 1]) / (b - a) for a, b in half])
            t = np.r_[-t[1::-1], t, 2 * time[-1] - t[:-3:-1]]
            trend += CubicSpline(t, np.r_[y[1::-1], y, y[:-3:-1]], bc_type="natural")(time).T / 2
        settled = np.linalg.norm(trend, axis=0) < 0.01 * np.linalg.norm(mode, axis=0)
        mode = mode - trend
        if settled.mean() >= 0.9:
            break
    return mode


@pytest.mark.parametrize("samples", [NOISE[:, :400], NOISE[:1, :400]])
def test_sifting_agrees_with_a_plain_version_on_scipy_splines(samples):
    np.testing.assert_allclose(decompose(samples)[0], plain_first_mode(samples), atol=1e-8)


@pytest.mark.parametrize("n", [1, 2, 5, 16, 101, 3000])
def test_modes_sum_to_the_input(n):
    np.testing.assert_allclose(decompose(NOISE[:, :n]).sum(axis=0), NOISE[:, :n], atol=1e-9)


def test_two_tones_part_into_the_same_modes_on_both_channels():
    fast, slow = np.outer([1, 0.5], sine(10.3, 30)), np.outer([1, -1], sine(1.1, 30))
    modes = decompose(fast + slow)
    first, second = np.argsort(-modes.var(axis=(1, 2)))[:2]
    assert np.std(modes[min(first, second)] - fast) < 0.08 * fast.std()
    assert np.std(modes[max(first, second)] - slow) < 0.15 * slow.std()


@pytest.mark.parametrize("gain", [1e-6, -3.7, 1000])
def test_scaling_the_input_scales_the_modes(gain):
    np.testing.assert_allclose(decompose(gain * NOISE) / gain, decompose(NOISE), atol=1e-6)


def test_no_mode_is_made_of_rounding_errors():
    modes = decompose(NOISE)
    assert len(modes) < MAX_MODES
    assert modes[:-1].std(axis=(1, 2)).min() > 1e-6


@pytest.mark.parametrize("samples", [np.zeros(100), np.full(100, 3.3), np.arange(100.0)])
def test_a_signal_without_turns_is_all_residue(samples):
    np.testing.assert_array_equal(decompose(samples[None]), samples[None, None])
