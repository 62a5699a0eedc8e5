"""What the label audit finds, and what it must leave alone."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import cohen_kappa_score
from sklearn.model_selection import GroupKFold, cross_val_predict

from somnops.evaluation.audit import COLUMNS, audit_labels
from somnops.evaluation.label_faults import kappa_by_lag

STAGES = ["W", "N1", "N2", "N3", "REM"]


def bouts(rng, n, classes=STAGES, mean=12):
    return np.repeat(rng.choice(classes, n), rng.geometric(1 / mean, n))[:n].astype(object)


def night(seed=0, n=900, step_s=30, classes=STAGES):
    """Right labels, and two models that each err in runs."""
    rng = np.random.default_rng(seed)
    labels = bouts(rng, n, classes)
    predicted, pretrained = (
        np.where(bouts(rng, n, [0, 0, 0, 0, 1], 3), bouts(rng, n, classes), labels) for _ in "ab"
    )
    keys = {"subject": f"s{seed}", "recording": f"r{seed}", "onset": np.arange(n) * step_s}
    return pd.DataFrame(keys | {"label": labels, "predicted": predicted, "pretrained": pretrained})


def late(rows, n, column="label"):
    return rows.assign(**{column: rows[column].shift(n)})


def swapped(rows, a="N3", b="REM", column="label"):
    return rows.replace({column: {a: b, b: a}})


def audit(*nights, classes=STAGES, epoch_s=30):
    return audit_labels(pd.concat(nights), classes, epoch_s)


def faults(*nights, **options):
    return audit(*nights, **options)["fault"].tolist()


def test_kappa_at_each_lag_is_scikit_learns():
    labels, predicted = np.random.default_rng(0).integers(-1, 3, (2, 200))
    lags, kappas = kappa_by_lag(labels, predicted, 30)
    for lag, found in zip(lags[::6], kappas[::6], strict=True):
        moved = pd.Series(predicted).shift(lag, fill_value=-1).to_numpy()
        both = (labels >= 0) & (moved >= 0)
        assert found == pytest.approx(cohen_kappa_score(labels[both], moved[both]))


def test_a_finding_names_the_studys_stager():
    rows = late(night(), 3).assign(predicted=np.nan)
    assert "kappa with the pretrained model from" in audit(rows)["detail"][0]
    [detail] = audit_labels(rows, STAGES, 30, "rodent stager")["detail"]
    assert "kappa with the rodent stager from" in detail


def test_right_labels_have_a_kappa_and_no_finding():
    nights = [night(seed) for seed in range(6)]
    found = audit(*nights)
    assert tuple(found) == COLUMNS
    assert set(found["finding"]) == set(found["detail"]) == {""}
    assert found["kappa"].tolist() == pytest.approx(
        [cohen_kappa_score(each["label"], each["predicted"]) for each in nights]
    )


@pytest.mark.parametrize("lacking", ["predicted", "pretrained"])
@pytest.mark.parametrize(
    ("n", "words"), [(3, "3 epochs (90 s) late"), (-240, "240 epochs (7200 s) early")]
)
def test_either_model_gives_the_size_and_direction_of_a_shift(n, words, lacking):
    found = audit(late(night(), n).assign(**{lacking: np.nan})).iloc[0]
    assert found["finding"] == "shift"
    assert words in found["detail"]


def test_a_shift_is_measured_in_time_across_holes_and_overlapping_epochs():
    rows = late(night(step_s=15), 20).drop(range(100, 700, 7))
    rows.loc[800:, "onset"] += 10**9
    assert faults(rows) == ["10 epochs (300 s) late"]


def test_an_hour_is_found_in_a_rodents_day():
    classes = ["W", "NREM", "REM"]
    rows = late(night(n=21600, step_s=4, classes=classes), 900)
    assert faults(rows, classes=classes, epoch_s=4) == ["900 epochs (3600 s) late"]


def test_one_swapped_file_is_to_be_corrected_and_all_swapped_files_point_to_the_setting():
    one = audit(swapped(night()), night(1), night(2))
    assert one["fault"].tolist() == ["N3 and REM swapped", "", ""]
    assert "Correct the codes in this file" in one["detail"][0]
    learned = audit(*(swapped(swapped(night(n)), column="predicted") for n in range(3)))
    assert set(learned["finding"]) == {"codes"}
    assert learned["detail"].str.contains("Check labels.codes").all()


def test_a_shift_that_the_models_learned_is_found_by_the_pretrained_one():
    assert faults(late(late(night(), 5), 5, "predicted")) == ["5 epochs (150 s) late"]


def test_the_pretrained_model_clears_right_labels_that_polluted_models_accuse():
    assert faults(swapped(night(), column="predicted"), late(night(1), 9, "predicted")) == ["", ""]


def test_codes_that_are_off_by_one_are_found():
    rows = night().replace({"label": dict(zip(STAGES, [*STAGES[1:], None], strict=True))})
    assert faults(rows)[0].startswith("N1 in place of W, N2 in place of N1")


def test_aasm_read_as_rk_is_found_though_the_study_then_has_no_rem():
    codes = {"label": {"REM": "N3"}, "predicted": {"REM": "N3"}, "pretrained": {"REM": "N1"}}
    found = audit(night().replace(codes), classes=STAGES[:4]).iloc[0]
    assert found["finding"] == "codes"
    assert "set labels.codes to aasm" in found["detail"]


@pytest.mark.parametrize(
    "bias", [{"N1": "N2", "REM": "N2"}, {"W": "REM"}, {"N1": "N2", "N2": "N3"}, {"N3": "N2"}]
)
@pytest.mark.parametrize("classes", [STAGES, ["W", "N1", "N2"], STAGES[:4]])
def test_a_models_bias_is_not_taken_for_codes(bias, classes):
    rows = night(classes=classes).assign(predicted=None).replace({"pretrained": bias})
    assert audit(rows)["finding"][0] in ("", "disagrees")


def test_one_late_change_of_class_is_no_shift():
    rows = night(n=200).assign(label=np.repeat(["W", "N2"], 100), pretrained=None)
    assert faults(rows.assign(predicted=np.repeat(["W", "N2"], [130, 70]))) == [""]


def test_another_nights_labels_disagree_and_so_does_an_outlier():
    mixed, other = night(1), night(9)["label"]
    mixed.loc[:500, "label"] = other
    found = audit(night().assign(label=other), mixed, *(night(n) for n in range(2, 7)))
    assert found["finding"].tolist() == ["disagrees"] * 2 + [""] * 5
    assert "near chance" in found["detail"][0]
    assert "far below the cohort" in found["detail"][1]


def test_recordings_with_one_label_can_only_disagree():
    right = [night(n, 30).assign(label="W", predicted="W", pretrained=None) for n in range(20)]
    found = audit(right[0].assign(predicted="N3"), right[1].head(1), *right[2:])
    assert found["finding"].tolist() == ["disagrees"] + [""] * 19
    assert found["kappa"].isna().all()


def test_nothing_is_found_without_predictions_or_rows():
    assert faults(night().assign(predicted=np.nan, pretrained=np.nan)) == [""]
    assert tuple(audit(night().head(0))) == COLUMNS


@pytest.fixture(scope="module")
def wake_deep(real_data):
    """Each file's rows, with a logistic regression's predictions from other subjects' spectra."""
    nights, spectra = [], []
    for file in sorted((real_data / "wake-deep").glob("*.edf")):
        labels = file.with_suffix(".txt").read_text().split()
        signal = mne.io.read_raw_edf(file, verbose="error").get_data().reshape(len(labels), -1)
        spectra.append(np.log(welch(signal * 1e6, nperseg=64)[1][:, :20] + 1e-9))
        keys = {"subject": file.stem, "recording": file.stem, "pretrained": None}
        nights.append(pd.DataFrame(keys | {"label": labels, "onset": np.arange(len(labels)) * 30}))
    rows = pd.concat(nights, ignore_index=True)
    rows["predicted"] = cross_val_predict(
        LogisticRegression(max_iter=1000),
        np.vstack(spectra),
        rows["label"],
        groups=rows["subject"],
        cv=GroupKFold(5),
    )
    return [each for _, each in rows.groupby("recording")]


def test_real_labels_are_clean_until_they_are_swapped_or_shifted(wake_deep):
    def findings(change):
        return audit(*map(change, wake_deep), classes=["W", "N3"])["finding"].tolist()

    assert not {"shift", "codes"} & set(findings(lambda rows: rows))
    assert findings(lambda rows: swapped(rows, "W", "N3")) == ["codes"] * 14
    for n in (10, -10, 20, -20):
        assert findings(lambda rows, n=n: late(rows, n)).count("shift") >= 13
