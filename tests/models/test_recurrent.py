"""The GRU: NumPy's predictions against torch's, and what it reads of a recording."""

import numpy as np
import pytest
import torch

from somnops.models.nets.gru import GruNet
from somnops.models.recurrent import GruClassifier, Sequences

N_ROWS = 600
Y = np.random.default_rng(0).integers(2, size=N_ROWS // 20).repeat(20)
X = np.random.default_rng(1).normal(size=(N_ROWS, 3)) + np.c_[Y, 0 * Y, 0 * Y]
RUN = np.arange(N_ROWS) // 200


@pytest.fixture(scope="module", params=[False, True], ids=["both ways", "causal"])
def gru(request):
    model = GruClassifier(request.param, window=8, width=8, hidden=8, steps=120, learning_rate=0.02)
    return model.fit(X[:400], Y[:400], Sequences(X[:400], RUN[:400], np.arange(400)))


def test_numpy_gives_what_torch_gives(gru):
    net = GruNet(gru, 3, 2).eval()
    net.load_state_dict({name: torch.tensor(array) for name, array in gru.weights_.items()})
    normal = gru._normal(X[:40]).reshape(5, 8, 3)
    expected = net(torch.tensor(normal)).softmax(2).detach().numpy()
    found = gru._forward(np.maximum(gru._linear("dense", normal), 0))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_it_beats_the_best_that_single_epochs_allow(gru):
    """Two normal classes one SD apart are told apart 69 % of the time."""
    assert (gru.predict_proba(X[400:], RUN[400:]).argmax(axis=1) == Y[400:]).mean() > 0.76


def test_it_never_reads_across_a_gap(gru):
    together = gru.predict_proba(X, RUN)[200:400]
    np.testing.assert_allclose(together, gru.predict_proba(X[200:400], RUN[:200]), atol=1e-6)


def test_only_the_causal_form_ignores_later_epochs(gru):
    whole, start = (gru.predict_proba(X[:n], RUN[:n])[:50] for n in (100, 50))
    assert np.allclose(whole, start, atol=1e-6) == gru.causal


def test_it_scores_a_single_epoch(gru):
    assert gru.predict_proba(X[:1], RUN[:1]).sum() == pytest.approx(1)
