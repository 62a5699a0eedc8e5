"""The gate to `staging` and `production`: a function of its evidence, which reads nothing else."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from somnops.evaluation.comparison import paired_difference, paired_means
from somnops.evaluation.stress_scores import LATENCY, TESTS
from somnops.report.audit import BLOCKING, Finding, is_vouched, some_names
from somnops.report.verdict import bout_sentence
from somnops.settings.sections import PromoteSettings
from somnops.settings.training import MIN_SUBJECTS

_LATENCY_MIN_PER_MARGIN = 100
"""A point of accuracy that is tolerated stands for a minute of error in sleep latency."""
_BOUT_MARGIN, _FEWEST_BOUTS = 0.25, 50


class Check(NamedTuple):
    """One condition, and what was found, as a sentence."""

    name: str
    passed: bool
    found: str


_NOT_INDEPENDENT = Check("pretrained", True, "The pretrained model's figure decides nothing here.")


@dataclass(frozen=True)
class Evidence:
    """A version's `evaluation.json`, its data contracts' checks, and its out-of-fold rows."""

    evaluation: dict[str, Any]
    contracts: list[dict[str, Any]]
    predictions: pd.DataFrame


@dataclass(frozen=True)
class Decision:
    """All checks of one version, with the figures of its `comparison` if it came to one."""

    checks: list[Check]
    comparison: dict[str, Any] | None = None

    @property
    def failures(self) -> str:
        """What the failed checks found; empty if the version passes."""
        return " ".join(check.found for check in self.checks if not check.passed)


@dataclass(frozen=True)
class Incumbent:
    """What scores the study now, and so is the model to beat.

    Attributes:
        model: Its name, such as `lightgbm` or `yasa`.
        version: None for `train.stager`, which scores until a version is promoted.
        evaluation: A version's `evaluation.json`.
        rows: `subject`, `label`, and the `challenger`'s and the `incumbent`'s predictions of the
            current labels, each made without the subject in training.
        has_seen_cohort: Whether it is a stager that was trained on the study's cohort.
    """

    model: str
    version: int | None = None
    evaluation: Mapping[str, Any] = field(default_factory=dict)
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    has_seen_cohort: bool = False


def decide(
    evidence: Evidence, incumbent: Incumbent | None, settings: PromoteSettings, smoke: Check
) -> Decision:
    """Judge a version on its own and then, if anything scores the study now, against that."""
    results, checks = evidence.evaluation, [*own_checks(evidence, settings), smoke]
    if incumbent is None or Decision(checks).failures:
        return Decision(checks)
    if incumbent.version is None:
        if results["champion"] != incumbent.model:
            checks.append(_against_stager(results, incumbent, settings.metric))
            checks += _bout_checks(results, incumbent)
        return Decision(checks)
    if baseline_of(results) == incumbent.model != results["champion"]:
        checks.append(against_pretrained(results, settings.metric))
        if not (checks[-1].passed and results["pretrained"]["independent"]):
            return Decision(checks)
    rows = incumbent.rows
    comparison = paired_difference(rows, settings.metric) if len(rows) else None
    checks.append(against(incumbent.version, comparison, settings.margin))
    if checks[-1].passed:
        checks += stress_checks(incumbent.version, results, incumbent.evaluation, settings)
        checks += _bout_checks(results, incumbent)
    return Decision(checks, comparison)


def baseline_of(results: Mapping[str, Any]) -> str:
    """Return the stager that was measured beside a version, if any. In 0.2.0 it had no name."""
    return results["pretrained"].get("name", "yasa") if results.get("pretrained") else ""


def own_checks(evidence: Evidence, settings: PromoteSettings) -> Iterator[Check]:
    """Yield the checks that need nothing but a version's stored results."""
    # A recording that broke its own contract was excluded, and the model never saw it.
    broken = [
        c["description"]
        for c in evidence.contracts
        if not c["success"] and c["suite"] != "recordings"
    ]
    found = f"It breaks data contracts. {' '.join(broken)}" if broken else "Its contracts hold."
    yield Check("contracts", not broken, found)

    results, metric = evidence.evaluation, settings.metric
    if missing := results.get("missing"):
        yield Check("protocol", False, missing)
        return
    is_valid = results["on_new_subjects"] and not results["leaky"]
    whom = "new subjects" if is_valid else "data that leaks into its training"
    is_few = results.get("few_subjects")
    if is_few and not results["pretrained"]["independent"]:
        is_valid, whom = False, "a cohort on which it was trained (for the NSRR, see train.nsrr)"
    yield Check("protocol", is_valid, f"It was tested on {whom}.")

    yield _beats_majority(results) if is_few else _beats_chance(results, metric)

    if "bouts" in results:
        yield Check("bouts", True, bout_sentence(results))

    if "label_audit" in results:
        yield Check("labels", *label_check(results["label_audit"], settings))

    if settings.floor is not None:
        score = _number(results[metric])
        found = f"Its {metric} is {score:.3f}, and promote.floor is {settings.floor:g}."
        yield Check("floor", bool(score >= settings.floor), found)


def _beats_chance(results: Mapping[str, Any], metric: str) -> Check:
    score = _number(results[metric])
    controls = [results["controls"].get(name) for name in ("majority", "shuffled_labels")]
    best = max((_number(control[metric]) for control in controls if control), default=-np.inf)
    lowest = _number(results["intervals"]["kappa"][0])
    above = bool(score > best and lowest > 0)
    found = f"kappa's interval starts at {lowest:.3f}"
    if any(controls):
        found += f", and its {metric} is {score:.3f} to the controls' {best:.3f}"
    return Check("controls", above, f"It is {'' if above else 'no '}better than chance: {found}.")


def _beats_majority(results: Mapping[str, Any]) -> Check:
    """One or two subjects give no interval."""
    accuracy, majority = results["accuracy"], results["controls"]["majority"]["accuracy"]
    above = bool(accuracy > majority and _number(results["kappa"]) > 0)
    found = f"its accuracy is {accuracy:.3f} to {majority:.3f}, on too few subjects for an interval"
    return Check(
        "controls", above, f"It is {'' if above else 'no '}better than the majority class: {found}."
    )


def against_pretrained(results: Mapping[str, Any], metric: str) -> Check:
    """A study's own model replaces its baseline only by beating it on the same epochs."""
    if not results["pretrained"]["independent"]:
        return _NOT_INDEPENDENT
    ours, theirs = _number(results[metric]), _number(results["pretrained"][metric])
    return _must_beat(metric, ours, theirs, baseline_of(results))


def _against_stager(results: Mapping[str, Any], stager: Incumbent, metric: str) -> Check:
    if stager.has_seen_cohort:
        return _NOT_INDEPENDENT
    if baseline_of(results) == stager.model:
        return against_pretrained(results, metric)
    if not len(stager.rows):
        found = f"It cannot be compared with {stager.model}, which scores none of its test epochs."
        return Check("pretrained", False, found)
    paired = paired_difference(stager.rows, metric)
    return _must_beat(metric, paired["challenger"], paired["incumbent"], stager.model)


def _must_beat(metric: str, ours: float, theirs: float, stager: str) -> Check:
    title = "rodent stager" if stager == "rodent" else "pretrained model"
    found = f"Its {metric} is {ours:.3f} to the {title}'s {theirs:.3f}, which it must beat."
    return Check("pretrained", bool(ours > theirs), found)


def against(incumbent: int, comparison: dict[str, Any] | None, margin: float) -> Check:
    """A loss counts if it is beyond the margin, and the bootstrap rules out that it is none."""
    if comparison is None or np.isnan(comparison["difference"]):
        found = (
            f"It cannot be compared with version {incumbent}, which does not load or has no "
            "prediction for any of the epochs that are labelled now."
        )
        return Check("comparison", False, found)
    worse = comparison["difference"] < -margin and comparison["at_best"] < 0
    found = (
        "Its {metric} is {challenger:.3f} to version {incumbent_version}'s {incumbent:.3f} on "
        "{n_subjects} subjects: {difference:+.3f}, at best {at_best:+.3f}"
    ).format(**comparison, incumbent_version=incumbent)
    return Check("comparison", not worse, f"{found}, with promote.margin at {margin:g}.")


def stress_checks(
    incumbent: int, ours: Mapping[str, Any], theirs: Mapping[str, Any], settings: PromoteSettings
) -> Iterator[Check]:
    """Yield a check per stress test of two `evaluation.json`s, and one that names those skipped."""
    own, other = (each.get("stress_by_subject", {}) for each in (ours, theirs))
    tests, skipped = [test for test in (*TESTS, LATENCY) if test in own or test in other], []
    margin = max(settings.stress_margin, settings.margin)
    for test in tests:
        is_latency = test == LATENCY
        comparison = paired_means(own.get(test, {}), other.get(test, {}), is_latency)
        if comparison is None:
            skipped.append(test)
            continue
        allowed = margin * _LATENCY_MIN_PER_MARGIN if is_latency else margin
        worse = comparison["gain"] < -allowed and comparison["at_best"] < 0
        what = "error in sleep latency, in minutes," if is_latency else f"accuracy on '{test}'"
        found = (
            "Its {what} is {challenger:.3f} to version {version}'s {incumbent:.3f} on {n_subjects} "
            "subjects: a gain of {gain:+.3f}, at best {at_best:+.3f}, where promote.stress_margin "
            "allows a loss of {allowed:g}."
        ).format(**comparison, what=what, version=incumbent, allowed=allowed)
        yield Check(f"stress {test}", not worse, found)
    if not tests:
        yield Check("stress", True, "The stress tests were skipped, as neither version has any.")
    elif skipped:
        found = (
            f"These stress tests were skipped, as it and version {incumbent} do not both have "
            f"them for any subject: {', '.join(skipped)}."
        )
        yield Check("stress", True, found)


def _bout_checks(results: Mapping[str, Any], incumbent: Incumbent) -> Iterator[Check]:
    """Compare the errors in each state's count of bouts, in a study that has rules for bouts."""
    if not (results.get("bouts_decoded") and results["bouts"]):
        return
    theirs = incumbent.evaluation.get("bouts_by_subject", {}).get("champion", {})
    if baseline_of(results) == incumbent.model != results["champion"]:
        if not results["pretrained"]["independent"]:
            return
        theirs = results["bouts_by_subject"]["pretrained"]
    name = f"version {incumbent.version}" if incumbent.version else "the baseline"
    for state, ours in results["bouts_by_subject"]["champion"].items():
        own, other = (
            {k: (v, 1) for k, v in each.items()} for each in (ours, theirs.get(state, {}))
        )
        paired = paired_means(own, other, lower_is_better=True)
        n_bouts = results["bouts"]["per_class"][state]["scored_count"]
        if paired and paired["n_subjects"] >= MIN_SUBJECTS and n_bouts >= _FEWEST_BOUTS:
            found = (
                "Its error in the count of {state} bouts is {challenger:.1%} to {name}'s "
                "{incumbent:.1%} on {n_subjects} subjects, and may be {margin:.0f} points more."
            ).format(**paired, state=state, name=name, margin=100 * _BOUT_MARGIN)
            worse = paired["gain"] < -_BOUT_MARGIN and paired["at_best"] < 0
            yield Check(f"bouts {state}", not worse, found)


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def label_check(findings: Sequence[Finding], settings: PromoteSettings) -> tuple[bool, str]:
    """Return whether the audit's findings let a model pass, and what stands, in words."""
    faults = [row for row in findings if row["finding"] in BLOCKING]
    standing = [row for row in faults if not is_vouched(row, settings.vouched)]
    if not faults:
        return True, "The label audit found no shift and no wrong codes or keys."
    if not standing:
        return True, f"The label audit doubts {_named(faults)}, for which promote.vouched vouches."
    found = (
        f"The label audit finds a shift, wrong codes or wrong keys in {_named(standing)}. Correct "
        "the labels as label_audit.csv suggests and run again or, if you have checked that they "
        "are right, add the recordings or the reviewer to promote.vouched."
    )
    if settings.label_audit:
        return False, found
    return True, f"{found} This refuses no model, as promote.label_audit is false."


def _named(rows: Sequence[Finding]) -> str:
    def by(reviewer: object) -> str:
        return f" by {reviewer}" if isinstance(reviewer, str) and reviewer else ""

    return some_names([f"{r['recording']} ({r['finding']}{by(r.get('reviewer'))})" for r in rows])
