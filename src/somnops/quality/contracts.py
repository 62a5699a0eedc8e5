"""The data contracts on recordings, a cohort and its features, and how they are checked."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.expectation import Expectation
from great_expectations.expectations.registry import (
    get_expectation_impl,
    list_registered_expectation_implementations,
)

from somnops.errors import InputError, suggest
from somnops.quality.artifacts import ARTIFACTS, unit_problem
from somnops.settings.sections import QcSettings

# The address of their logo carries an identifier, whatever the analytics switch says.
_BEACON = re.compile(rb"""https://great-expectations-web-assets[^"']*""")
# Data Docs put values and descriptions into their pages without escaping them.
_NO_MARKUP = str.maketrans('<>"', "\u2039\u203a\u201d")
_LABEL_COLUMNS = ("labelled", "n_scored")
_MEANING = {
    "missing": "Missing samples",
    "flat": "Flat signal",
    "clipped": "Clipped samples",
    "range": "Out-of-range samples",
    "noise": "High-frequency noise",
    "mains": "Mains noise",
}


@dataclass(frozen=True)
class Check:
    """The result of one expectation; `rows` are the positions of the rows that broke it."""

    suite: str
    description: str
    column: str
    success: bool
    observed: str
    rows: list[int]


class Validator:
    """Checks tables, then writes `checks.json` and Data Docs (`index.html`) into one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checks: list[Check] = []
        self._context = gx.get_context(mode="ephemeral")
        self._context.variables.progress_bars = ProgressBarsConfig(globally=False)
        self._source = self._context.data_sources.add_pandas("somnops")

    def check(self, name: str, table: pd.DataFrame, expectations: list[Expectation]) -> list[Check]:
        """Validate `table` against a suite called `name`."""
        table = table.reset_index(drop=True)
        for column in table.select_dtypes(["str", "object"]):
            table[column] = table[column].str.translate(_NO_MARKUP)
        for expectation in expectations:
            expectation.description = (expectation.description or "").translate(_NO_MARKUP)
        batch = self._source.add_dataframe_asset(name).add_batch_definition_whole_dataframe(name)
        suite = self._context.suites.add(gx.ExpectationSuite(name, expectations=expectations))
        definition = self._context.validation_definitions.add(
            gx.ValidationDefinition(name=name, data=batch, suite=suite)
        )
        validation = definition.run(batch_parameters={"dataframe": table}, result_format="COMPLETE")
        checks = [_check(name, result) for result in validation.results]
        self._checks += checks
        return checks

    def publish(self) -> None:
        """Write all results so far."""
        self._folder.mkdir(parents=True, exist_ok=True)
        store = {
            "class_name": "TupleFilesystemStoreBackend",
            "base_directory": str(self._folder.resolve()),
        }
        site: Any = {
            "class_name": "SiteBuilder",
            "show_how_to_buttons": False,
            "store_backend": store,
            "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
        }
        self._context.add_data_docs_site("somnops", site)
        self._context.build_data_docs(site_names=["somnops"])
        for page in self._folder.rglob("*.html"):
            page.write_bytes(_BEACON.sub(b"data:,", page.read_bytes()))
        for picture in (self._folder / "static" / "images").glob("*.gif"):
            picture.unlink()  # Megabytes of a walkthrough that these pages do not show.
        results = json.dumps([asdict(check) for check in self._checks], indent=1)
        (self._folder / "checks.json").write_text(results)


def own_expectations(given: Sequence[Mapping[str, Any]], suite: str) -> list[Expectation]:
    """Build the user's expectations from `qc.expectations`."""
    known = list_registered_expectation_implementations()
    expectations = []
    for arguments in map(dict, given):
        kind = str(arguments.pop("type", ""))
        if kind not in known:
            raise InputError(f"qc.expectations.{suite}: no type '{kind}'. {suggest(kind, known)}")
        stated = ", ".join(f"{key}={value}" for key, value in arguments.items())
        arguments.setdefault("description", f"{kind}({stated}).")
        try:
            expectations.append(get_expectation_impl(kind)(**arguments))
        except (ValueError, TypeError) as error:
            raise InputError(f"qc.expectations.{suite}: {kind}: {error}") from None
    return expectations


def require(checks: list[Check], remedy: str) -> None:
    """Raise one error that lists every failed check."""
    if failed := [check for check in checks if not check.success]:
        lines = [f"{check.description} Found: {check.observed}." for check in failed]
        raise InputError("\n  ".join(["The data breaks its contract.", *lines, remedy]))


def _check(suite: str, result: Any) -> Check:
    config, found = result.expectation_config, result.result
    column = str(config.kwargs.get("column", ""))
    observed = found.get("observed_value", f"{found.get('unexpected_count')} rows outside")
    if not result.success and not found:
        observed = "it could not be checked; is the column's name right"
    return Check(
        suite=suite,
        description=config.description or f"{config.type} {column}".strip() + ".",
        column=column,
        success=bool(result.success),
        observed=f"{observed:.3g}" if isinstance(observed, float) else str(observed),
        rows=[int(row) for row in found.get("unexpected_index_list") or []],
    )


def judge_recordings(
    table: pd.DataFrame, settings: QcSettings, validator: Validator
) -> tuple[pd.DataFrame, list[Check]]:
    """Return the QC table's verdicts, and the checks that name no row.

    The verdicts are each row's `reason` to be excluded, `kept`, and `signal_ok`, which overlooks a
    lack of labels. A row that comes with a `reason` could not be measured, and keeps it.
    """
    most = {name: getattr(settings.recording, name) for name in ARTIFACTS}
    expectations = [
        _between("std_uv", *settings.amplitude_uv, "The amplitude must be that of EEG in µV."),
        *(
            _between(
                n, 0, most[n], f"{_MEANING[n]} must be at most {most[n]:.0%} (qc.recording.{n})."
            )
            for n in ARTIFACTS
        ),
        _between("duplicated", 0, settings.max_duplicated, "No signal may occur twice."),
        _between(
            "labelled",
            settings.min_labelled,
            1,
            f"At least {settings.min_labelled:.0%} of epochs must have a label (qc.min_labelled).",
        ),
        _between("n_scored", 1, None, "At least one usable epoch must have a label."),
        *own_expectations(settings.expectations.recordings, "recordings"),
    ]
    # An expectation passes over empty cells, and a recording that came unlabelled needs no labels.
    counts = {name: table[name].where(table["has_labels"]) for name in _LABEL_COLUMNS}
    checks = validator.check("recordings", table.assign(**counts), expectations)
    verdicts = []
    for position, row in enumerate(table.to_dict("records")):
        broken = [check for check in checks if not check.success and position in check.rows]
        reason = row["reason"] or _reason(row, broken, settings)
        of_signal = [check for check in broken if check.column not in _LABEL_COLUMNS]
        verdicts.append(
            (reason, not reason, not (row["reason"] or _reason(row, of_signal, settings)))
        )
    columns = ["reason", "kept", "signal_ok"]
    return pd.DataFrame(verdicts, columns=columns), [check for check in checks if not check.rows]


def check_cohort(
    table: pd.DataFrame,
    scored: pd.DataFrame,
    settings: QcSettings,
    validator: Validator,
    too_few: str = "",
    check_classes: bool = True,
) -> list[Check]:
    """Check the judged QC table, and the `subject` and `label` of the kept recordings' epochs.

    `too_few` is the remedy if the study lacks subjects, so that every class is rare.
    """
    per_class = scored.groupby("label")["subject"].nunique()
    # Faulty arrivals must not stop the scoring of the others.
    counted = table["has_labels"] | (not table["signal_ok"].any())
    cohort = {
        "lost": 1 - table["kept"][counted].mean() if counted.any() else 0.0,
        "n_recordings": table["kept"].sum(),
        "n_subjects": scored["subject"].nunique(),
        "n_epochs": len(scored),
        "n_classes": len(per_class),
        "fewest_subjects_in_a_class": min(per_class, default=0),
    }
    least = settings.min_subjects_per_class
    rare = ", ".join(per_class.index[per_class < least])
    remedy = too_few or f"Too rare: {rare}; labels.rename can merge or drop a class."
    expectations: list[Expectation] = [
        gxe.ExpectColumnMaxToBeBetween(
            column="lost",
            max_value=settings.max_lost,
            description=f"The share of recordings excluded must be at most "
            f"{settings.max_lost:g} (qc.max_lost).",
        )
    ]
    on_classes = [
        gxe.ExpectColumnMinToBeBetween(
            column="n_classes", min_value=2, description="There must be at least 2 classes."
        ),
        gxe.ExpectColumnMinToBeBetween(
            column="fewest_subjects_in_a_class",
            min_value=least,
            description=f"Each class must occur in at least {least} subjects "
            "(qc.min_subjects_per_class)." + (f" {remedy}" if rare else ""),
        ),
    ]
    expectations += on_classes if check_classes else []
    expectations += own_expectations(settings.expectations.cohort, "cohort")
    return validator.check("cohort", pd.DataFrame([cohort]), expectations)


def check_features(
    counts: pd.DataFrame, sample: pd.DataFrame, settings: QcSettings, validator: Validator
) -> list[Check]:
    """Check each recording's `n_not_finite` and `n_wrong_columns`, and a sample of the rows."""
    expectations = [
        _between("n_not_finite", 0, 0, "The features of usable signal must be finite."),
        _between("n_wrong_columns", 0, 0, "Every recording must have the same features."),
    ]
    checks = validator.check("features", counts, expectations)
    if own := own_expectations(settings.expectations.features, "features"):
        checks += validator.check("feature_values", sample, own)
    return checks


def _between(column: str, low: float | None, high: float | None, description: str) -> Expectation:
    return gxe.ExpectColumnValuesToBeBetween(
        column=column, min_value=low, max_value=high, description=description
    )


def _reason(row: Mapping[str, Any], broken: Sequence[Check], settings: QcSettings) -> str:
    # With a wrong unit every other measure is off too, and would only distract.
    if problem := unit_problem(row["std_uv"], row["source_uv"], settings):
        return problem
    parts = []
    for check in broken:
        value = row.get(check.column, "")
        if check.column == "duplicated":
            parts.append(f"Duplicate: {value:.0%} of it is the same signal as {row['twin']}.")
        elif check.column in (*ARTIFACTS, "labelled"):
            parts.append(f"{check.description} Found: {value:.0%}.")
        else:
            parts.append(f"{check.description} Found: {value}.")
    if row["bad_channels"] and any(check.column in ARTIFACTS for check in broken):
        parts.append(f"Bad channels: {row['bad_channels']}.")
    return " ".join(parts)
