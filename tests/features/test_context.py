import numpy as np
import pandas as pd

from somnops.features.context import add_context
from somnops.settings.sections import ContextSettings


def context_of(values, segment, **settings):
    return add_context(pd.DataFrame({"x": values}), np.array(segment), ContextSettings(**settings))


def test_neighbours_and_means_stop_at_a_gap():
    table = context_of(
        [1, 2, 6, 100, 200], [0, 0, 0, 1, 1], neighbours=[-1, 1], windows=[2], contrast=2
    )
    assert table["xBefore1"].tolist() == [1, 1, 2, 100, 100]
    assert table["xAfter1"].tolist() == [2, 6, 6, 200, 200]
    assert table["xPast2"].tolist() == [1, 1.5, 4, 100, 150]
    assert table["xFuture2"].tolist() == [1.5, 4, 6, 150, 200]
    assert table["xContrast2"].tolist() == [-0.25, -0.75, 1, -25, 25]


def test_an_unusable_epoch_does_not_reach_its_neighbours():
    table = context_of([1, np.nan, 3], [0, 0, 0], scale=True, neighbours=[1], windows=[3])
    assert np.isfinite(table.iloc[[0, 2]].to_numpy()).all()


def test_scaling_removes_gain_and_offset():
    values = np.random.default_rng(0).normal(size=50)
    one, other = (context_of(v, [0] * 50, scale=True)["xScaled"] for v in (values, 7 * values + 3))
    np.testing.assert_allclose(one, other, atol=1e-5)
