import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from somnops.explain.shap_values import BASE
from somnops.features.names import parse_name
from somnops.report.shap_figures import shap_figures
from somnops.viz.style import styled

NONE = pd.DataFrame()


def table(features, classes=("W", "N3"), fold=0):
    """Feature k has |SHAP| k + 1 in every row and class."""
    rng = np.random.default_rng(fold)
    x = rng.normal(size=(12, len(features) + 1))
    lines = [
        (fold, f"r{fold}", 30.0 * row, name, feature, x[row, k], (k + 1.0) * (-1) ** row)
        for row in range(12)
        for name in classes
        for k, feature in enumerate([*features, BASE])
    ]
    columns = ["fold", "recording", "onset", "class", "feature", "value", "shap"]
    return pd.DataFrame(lines, columns=columns).assign(scale="log-odds")


def importance(*lines):
    return pd.DataFrame(lines, columns=["fold", "method", "class", "feature", "importance"])


def axes_of(shap, other=NONE, channels=()):
    with styled():
        figures = shap_figures(shap, other, channels)
    return {name: figure.axes[0] for name, (figure, _) in figures.items()}


def bars(axes):
    names = [label.get_text() for label in axes.get_yticklabels()]
    return dict(zip(names, [bar.get_width() for bar in axes.patches], strict=True))


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("EEG Fpz-Cz_delta_logPower", ("EEG Fpz-Cz", "delta", "logPower")),
        ("C3_M2_broad_slopeScaledPast5", ("C3_M2", "broad", "slopeScaledPast5")),
        ("left_1_low_gamma_burst", ("left_1", "low_gamma", "burst")),
        ("Coh_betaBefore1", (None, "beta", "CohBefore1")),
        ("O1_alpha", ("O1", "alpha", "")),
        ("mean_12.5Hz_emdPower", (None, "12.5Hz", "emdPower")),
        ("time_in_bed", None),
        ("age", None),
    ],
)
def test_a_name_is_split_into_channel_band_and_measure(name, parts):
    assert parse_name(name, ["left", "left_1"]) == parts


def test_totals_add_up_the_features_whose_names_say_where_they_belong():
    axes = axes_of(table(["C3_beta_burst", "C3_delta_burst", "O1_delta_burst", "Coh_beta", "age"]))
    assert bars(axes["shap_bands"]) == {"delta": 5, "beta": 5}
    assert bars(axes["shap_channels"]) == {"C3": 3, "O1": 3}


def test_names_without_a_pattern_get_no_totals_and_two_classes_one_beeswarm():
    assert set(axes_of(table(["a", "b"]))) == {"shap_bars", "shap_beeswarm_1", "shap_spearman"}
    assert "shap_beeswarm_3" in axes_of(table(["a"], ("W", "N2", "REM")))
    assert axes_of(NONE) == {}


def test_a_feature_counts_zero_in_the_folds_that_did_not_choose_it():
    chosen = [(0, "a"), (0, "b"), (1, "a")]
    selected = importance(*[(fold, "selected", "", name, 1.0) for fold, name in chosen])
    axes = axes_of(pd.concat([table(["a", "b"]), table(["a"], fold=1)]), selected)["shap_bars"]
    assert bars(axes) == {"a": 1, "b": 1}
    assert [text.get_text() for text in axes.texts] == ["2/2 folds", "1/2 folds"]


def test_the_matrix_agrees_with_scipy():
    shap = table(["a", "b", "c"])
    values = shap[shap["class"] == "W"].pivot(index="onset", columns="feature", values="value")
    shown = axes_of(shap)["shap_spearman"].collections[0].get_array()
    np.testing.assert_allclose(shown, spearmanr(values[["c", "b", "a"]]).statistic)


def test_single_frequencies_make_a_curve_in_numeric_order():
    axes = axes_of(table([f"mean_{hz}Hz_emdPower" for hz in (10, 2, 0.5)]))
    assert axes["shap_frequency"].lines[0].get_xydata().tolist() == [[0.5, 3], [2, 2], [10, 1]]
    assert "shap_bands" not in axes


def test_a_scalp_map_needs_eight_known_positions():
    names = ["EEG FP1-LE", "Fp2", "T3", "T4", "Cz", "O1", "O2", "Fpz-Cz", "EMG"]
    features = [f"{name}_alpha_logPower" for name in names]
    assert "shap_scalp" not in axes_of(table(features))
    axes = axes_of(table([*features, "Pz_alpha_logPower"]))["shap_scalp"]
    place = {text.get_text(): text.get_position() for text in axes.texts}
    assert place["O1"][0] < 0 < place["O2"][0]
    assert place["O1"][1] < place["Pz"][1] < place["Cz"][1]


def test_permutation_importance_is_in_percentage_points():
    lines = [(fold, "permutation", "", "a", drop) for fold, drop in enumerate([0.1, 0.3])]
    axes = axes_of(NONE, importance(*lines, (0, "permutation", "W", "a", 0.5)))
    assert bars(axes["permutation"]) == pytest.approx({"a": 20})
    assert [text.get_text() for text in axes["permutation_classes"].texts] == ["50.0"]


def test_long_names_and_a_model_that_uses_nothing_stay_inside_the_figure():
    shap = table(["$x^$" + "long " * 40, "b"]).assign(shap=0.0, value=np.nan)
    with styled():
        for figure, _ in shap_figures(shap, NONE, ()).values():
            figure.savefig(io.BytesIO())
            box = figure.get_tightbbox()
            assert 0 <= box.x0 < box.x1 <= figure.get_figwidth()


def test_a_frequency_that_no_fold_chose_is_drawn_as_zero():
    names = [f"C3_{hz}Hz_logPower" for hz in (1, 2, 3)]
    shap = table(names[::2]).astype({"feature": pd.CategoricalDtype([*names, BASE])})
    assert list(axes_of(shap)["shap_frequency"].lines[0].get_ydata()) == [1, 0, 2]
