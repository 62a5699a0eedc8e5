"""The expectations on a study's tables, built from its `qc` settings."""

import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.expectations.expectation import Expectation

from somnops.quality.artifacts import ARTIFACTS
from somnops.quality.contracts import Check, Validator
from somnops.settings.sections import QcSettings

_MEANING = {
    "missing": "Missing samples",
    "flat": "Flat signal",
    "clipped": "Clipped samples",
    "range": "Out-of-range samples",
    "noise": "High-frequency noise",
    "mains": "Mains noise",
}


def judge_recordings(table: pd.DataFrame, settings: QcSettings, validator: Validator) -> list[str]:
    """Return why each row of the QC table is set aside, or an empty text.

    A row that comes with a `reason` could not be measured, and keeps it.
    """
    expectations: list[Expectation] = [
        gxe.ExpectColumnValuesToBeBetween(
            column=name,
            max_value=(limit := getattr(settings.recording, name)),
            description=f"{_MEANING[name]} must be at most {limit:.0%} (qc.recording.{name}).",
        )
        for name in ARTIFACTS
    ]
    expectations.append(
        gxe.ExpectColumnValuesToBeBetween(
            column="n_scored", min_value=1, description="A usable epoch must have a label."
        )
    )
    reasons = [[reason] if reason else [] for reason in table["reason"]]
    for check in validator.check("recordings", table, expectations):
        for row in check.rows:
            value = table[check.column].iloc[row]
            found = f"{value:.0%}" if check.column in ARTIFACTS else f"{value:g}"
            reasons[row].append(f"{check.description} Found: {found}.")
    return [" ".join(parts) for parts in reasons]


def check_cohort(
    table: pd.DataFrame, scored: pd.DataFrame, settings: QcSettings, validator: Validator
) -> list[Check]:
    """Check the judged QC table, and the `subject` and `label` of the kept recordings' epochs."""
    per_class = scored.groupby("label")["subject"].nunique()
    cohort = {
        "lost": 1 - table["kept"].mean(),
        "n_subjects": scored["subject"].nunique(),
        "n_classes": len(per_class),
        **{f"subjects_{name}": count for name, count in per_class.items()},
    }
    expectations: list[Expectation] = [
        gxe.ExpectColumnMaxToBeBetween(
            column="lost",
            max_value=settings.max_lost,
            description=f"The share of recordings set aside must be at most "
            f"{settings.max_lost:g} (qc.max_lost).",
        ),
        gxe.ExpectColumnMinToBeBetween(
            column="n_classes", min_value=2, description="There must be at least 2 classes."
        ),
    ]
    expectations += [
        gxe.ExpectColumnMinToBeBetween(
            column=f"subjects_{name}",
            min_value=settings.min_subjects_per_class,
            description=f"Class {name} must occur in at least {settings.min_subjects_per_class} "
            "subjects (qc.min_subjects_per_class; labels.rename can merge or drop it).",
        )
        for name in per_class.index
    ]
    return validator.check("cohort", pd.DataFrame([cohort]), expectations)
