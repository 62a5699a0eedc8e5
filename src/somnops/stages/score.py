"""Score the recordings that lack labels, apply their reviews, and watch the arrivals."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from somnops._plugins import plugins_of
from somnops.cohort.lights import CohortLights
from somnops.errors import counted
from somnops.execution.cache import RecordingCache
from somnops.features.context import count_base_features
from somnops.files import hash_of, read_json, relative_name, remove, write_json
from somnops.hypnogram.core import Hypnogram
from somnops.hypnogram.statistics import Statistics, flat, in_order, rows_of
from somnops.io.export import with_manifest, write_hypnogram, write_table
from somnops.io.feature_table import TableRecording
from somnops.io.reviews import decision_table, standing, values_at
from somnops.monitoring.arrivals import Arrival, judge
from somnops.monitoring.drift import UNLIKE, signal_levels
from somnops.predict.paths import SUMMARY
from somnops.report.page import write_monitoring
from somnops.report.wording import listed
from somnops.scoring.results import Result, statistics_row
from somnops.scoring.scorer import FILE_KEYS, Scorer, scorer_in_study
from somnops.scoring.sign_off import SignOff, now, read_sign_off
from somnops.scoring.suggestions import Suggestions, _with_lights, decided, middles
from somnops.scoring.verdict import as_columns
from somnops.settings.overrides import as_overrides
from somnops.stagers import find_stager
from somnops.stagers.scope import _stager_title, why_not
from somnops.stages._reviews import review_of
from somnops.stages.fingerprint import fingerprint
from somnops.stages.outputs import _failed_qc, members_to_score
from somnops.stages.study import Member, Study
from somnops.workspace.mlflow_store import in_experiment, note_aliases, scoring_alias
from somnops.workspace.reviews import review_classes

if TYPE_CHECKING:
    from somnops.registry.store import Registry

FORMAT = 1
_MONITORED = ["recording", "arrived", "model", "drift", "confidence", "flagged", "changed"]
_MONITORED += ["n_reviewed", "moved", "warning", "agreement"]
_log = logging.getLogger(__name__)
TABLE, RESULT = "scored.tsv", "result.json"


class ScoringModel(NamedTuple):
    """A model that is loaded only if there is work. `key` tells it from every other."""

    study: str
    version: int
    alias: str
    key: object
    load: Callable[[], Scorer]

    @property
    def name(self) -> str:
        """What the results call it."""
        if self.alias:
            return f"{self.study} version {self.version}"
        is_for_people = "human" in find_stager(self.study).species
        return f"{self.study} (pretrained)" if is_for_people else self.study


def scoring_model(
    study: Study, registry: "Registry", aliases: dict[str, int]
) -> ScoringModel | str:
    """Return `production`, else `staging`, else `train.stager`, or why there is none."""
    from somnops.registry.packaged import load_scorer

    if alias := scoring_alias(aliases):
        version = aliases[alias]
        load = cache(partial(load_scorer, registry.uri(version)))
        return ScoringModel(study.name, version, alias, registry.versions()[version].run_id, load)
    labels = pd.read_parquet(study.build.labels, columns=["label", "in_file"])
    classes = review_classes(list(labels["label"][labels["in_file"]].unique()), study.settings)
    if reason := why_not(study.settings, classes, study.input.has_signal):
        title = _stager_title(study.settings).replace("pretrained model", "pretrained one")
        return f"No model is in production or staging, and the {title} cannot score: {reason}."
    stager = find_stager(study.settings.train.stager)
    stager.check()  # Not left to each recording, whose failure would be kept.
    scorer = scorer_in_study(stager, study.settings, study.cohort.channels, classes)
    return ScoringModel(
        stager.name, stager.version, "", scorer.card.model_dump_json(), lambda: scorer
    )


def run(study: Study) -> str:
    build, cache = study.build, RecordingCache(study.build.suggestions)
    if in_experiment() and build.scoring.exists():
        return "nothing to do in an experiment"
    members = [] if in_experiment() else members_to_score(study)
    if not members:
        cache.update({}, study.pool)
        _finish(study, {}, "", [])
        return "nothing to score"
    from somnops.registry.store import Registry
    from somnops.registry.tracking import log_arrivals  # MLflow takes seconds to import.

    registry, aliases = Registry(study.root, study.name), None
    # DVC hashes the aliases after this stage, and would take one that moved meanwhile as used.
    while aliases != (aliases := registry.aliases()):
        model = scoring_model(study, registry, aliases)
        done = cache.update(
            {} if isinstance(model, str) else _jobs(study, model, members), study.pool
        )
    note_aliases(study.root, study.name, aliases)
    if isinstance(model, str):
        _finish(
            study, {}, "", [f"{counted(len(members), 'recording')} could not be scored. {model}"]
        )
        return "no model"
    problems = {m.recording: cache.problem(m.recording) for m in members}
    results = {name: cache[name] for name, problem in problems.items() if not problem}
    notes = [f"{name} could not be scored. {text}" for name, text in problems.items() if text]
    by = f"{model.name}, in {model.alias}" if model.alias else model.name
    if arrivals := _finish(study, results, by, notes):
        log_arrivals(registry, arrivals, [build.monitoring, build.monitoring_page])
    return f"{done}, by {by}"


def _jobs(study: Study, model: ScoringModel, members: list[Member]) -> dict[str, Any]:
    decisions_of = _decisions(study)
    names = {"study": model.study, "version": model.version, "model": model.name}
    code = fingerprint("score"), plugins_of(study.settings)
    shared = code, model.key, names, as_overrides(study.settings, FILE_KEYS)
    keys, decisions = {}, {}
    for member in members:
        own = decisions_of(member)
        decisions[member], epochs = own, study.epochs[member.recording].name
        keys[member] = hash_of(shared, member.model_dump(), epochs, [t.to_json() for t in own])
    cache = RecordingCache(study.build.suggestions)
    has_work = not all(cache.has(member.recording, key) for member, key in keys.items())
    scorer: Any = model.load() if has_work else None  # Loading takes seconds.
    work = partial(score_recording, study, scorer, names)
    return {m.recording: (key, partial(work, m, decisions[m])) for m, key in keys.items()}


def _decisions(study: Study) -> Callable[[Member], tuple[pd.DataFrame, pd.DataFrame]]:
    """Return what gives a recording's decisions: those of its label file, and of its review."""
    given, reviews = (
        dict(list(pd.read_parquet(path).groupby("recording")))
        for path in (study.build.partial_labels, study.build.reviews)
    )
    return lambda m: (
        given.get(m.recording, decision_table()),
        reviews.get(m.recording, decision_table()),
    )


def _finish(study: Study, results: dict[str, Path], by: str, notes: list[str]) -> list[Arrival]:
    """Write all outputs from each recording's folder, and return the judged arrivals."""
    build, stored = study.build, {name: read_json(path / RESULT) for name, path in results.items()}
    rows, more = write_scored_folder(study, results)
    earlier = read_json(build.scoring)["arrivals"] if build.scoring.exists() else []
    arrivals = judge(_with_new(earlier := _renamed(earlier, study.cohort.members), stored))
    known = {(each["recording"], each["moved"]) for each in earlier}
    new = [a for a in arrivals if a["moved"] and (a["recording"], a["moved"]) not in known]
    notes = notes + more
    notes += [f"{name} is not scored. {text}" for name, text in _failed_qc(study).items()]
    notes += [f"{each['recording']}: {each['warning']}" for each in new]
    write_table(pd.DataFrame(arrivals, columns=_MONITORED), build.monitoring)
    write_monitoring(build.monitoring_page, study.name, arrivals)
    summary = {"n_scored": len(results), "by": by, "warnings": notes}
    summary["n_warned"] = sum(bool(row["warnings"]) for row in rows)
    summary["n_open"] = len(members_to_score(study)) - sum(
        bool(row["signed_off_by"]) for row in rows
    )
    write_json(build.scoring, {"format": FORMAT, **summary, "arrivals": arrivals})
    for note in notes:
        _log.warning(note)
    return arrivals


def _renamed(arrivals: list[Arrival], members: list[Member]) -> list[Arrival]:
    """A recording that is renamed has not arrived again."""
    digests = {member.recording: member.digest for member in members}
    names = {digest: name for name, digest in digests.items() if digest}
    moved = {
        each["recording"]: names[digest]
        for each in arrivals
        if (digest := each.get("digest")) in names and digests.get(each["recording"]) != digest
    }
    return [
        each | {"recording": moved.get(each["recording"], each["recording"])} for each in arrivals
    ]


def _with_new(earlier: list[Arrival], results: dict[str, Any]) -> list[Arrival]:
    """An arrival keeps the figures of its first scoring. Only its review moves on."""
    arrivals = {each["recording"]: each for each in earlier}
    for name, result in results.items():
        first = {"recording": name, "arrived": now(), "model": result["statistics"]["model"]}
        review = {key: result["arrival"][key] for key in ("n_reviewed", "changed", "digest")}
        arrivals[name] = arrivals.get(name, first | result["arrival"]) | review
    return list(arrivals.values())


def score_recording(
    study: Study,
    scorer: Scorer,
    model: dict[str, Any],
    member: Member,
    decisions: tuple[pd.DataFrame, pd.DataFrame],
    folder: Path,
) -> None:
    """Write the model's suggestions, the table, and the statistics with the arrival's measures.

    `model` names the model. `decisions` are those of the label file and those of the review.
    """
    result = _result(study, scorer, member)
    warnings = dict.fromkeys([*result.hypnogram.warnings, *member.warnings, *_caveats(scorer)])
    suggested = replace(result.hypnogram, warnings=tuple(warnings))
    origin: dict[str, Any] = {"recording": member.recording, "subject": member.subject}
    origin |= {"file": member.path} | model
    origin |= {"simulated": scorer.card.simulated or study.cohort.simulated}
    origin |= result.credits | flat(result.makers)
    origin |= as_columns(result.verdict) if result.verdict else {}
    least = scorer.card.settings.qc.min_confidence
    suggestions = Suggestions(
        suggested, origin, _base_features(scorer, result), least, scorer.card.settings.labels
    )
    suggestions.save(folder)
    both = pd.concat(decisions, ignore_index=True)
    hypnogram = _with_lights(decided(suggestions.updated(both), both), member.lights_s)
    write_scored(hypnogram, folder / TABLE)
    arrival = _measures(scorer, result) | _changes(suggested, decisions[1])
    arrival["digest"] = member.digest
    write_json(
        folder / RESULT, {"statistics": statistics_row(hypnogram, origin), "arrival": arrival}
    )


def write_scored(hypnogram: Hypnogram, path: Path) -> None:
    """Write `predict`'s table, with each epoch's source."""
    write_table(hypnogram.to_frame().assign(source=hypnogram.source), path)


def _result(study: Study, scorer: Scorer, member: Member) -> Result:
    path, reading = study.data / member.path, as_overrides(study.settings, FILE_KEYS)
    if study.input.has_signal:
        lights = CohortLights(study.settings.labels, study.settings.signal)
        [recording] = scorer.open(study.open(member), reading)
        recording = lights.mark(recording, study.settings.signal.epoch_s)
    else:  # The stored rows spare reading the whole table for each recording.
        rows = TableRecording(member.recording, (path,), study.load_epochs(member))
        [recording] = scorer.open(rows)
    return scorer.run([recording], verdict=True)[0]


def _caveats(scorer: Scorer) -> list[str]:
    simulated = "The model was trained on simulated data." if scorer.card.simulated else ""
    return [text for text in (simulated, scorer.card.stage_set.caveat) if text]


def _base_features(scorer: Scorer, result: Result) -> np.ndarray:
    assert result.features is not None
    settings, features = scorer.card.settings, result.features
    if not set(features) & set(scorer.card.features):  # A stager's own, which have no context.
        return features.to_numpy(np.float32)
    n_base = count_base_features(list(features), settings.features.context, settings.signal.causal)
    return features.to_numpy(np.float32)[:, :n_base]


def _measures(scorer: Scorer, result: Result) -> dict[str, Any]:
    hypnogram, level_uv = result.hypnogram, None
    if epochs := result.epochs:
        usable = np.repeat(hypnogram.scored[:, None], len(epochs.channels), axis=1)
        level_uv = signal_levels(epochs, usable, scorer.card.channels).get("eeg")
    usual = scorer.card.drift_reference.levels_uv.get("eeg")
    return {
        "level_uv": level_uv,
        "usual_uv": usual and usual.usual,
        "unlike": [each for each in hypnogram.warnings if UNLIKE in each],
        "confidence": float(hypnogram.to_frame()["confidence"][hypnogram.scored].mean()),
        "agreement": result.agreement,
        "flagged": float((hypnogram.flags != "").mean()),
    }


def _changes(suggested: Hypnogram, decisions: pd.DataFrame) -> dict[str, Any]:
    """Compare with what the reviewer saw, if that is known: today's model may have learnt it."""
    rows = standing(decisions, middles(suggested))
    seen = values_at(decisions, rows, "suggested")
    differs = values_at(decisions, rows, "label") != np.where(seen == "", suggested.labels, seen)
    n_reviewed = int((rows >= 0).sum())
    changed = float(differs[rows >= 0].mean()) if n_reviewed else None
    return {"n_reviewed": n_reviewed, "changed": changed}


def write_scored_folder(
    study: Study, results: dict[str, Path]
) -> tuple[list[Statistics], list[str]]:
    """Write each recording's result, or what was signed off. Return the statistics and warnings."""
    folder, rows, notes = study.build.scored, [], []
    nights = {member: _sign_off(study, member) for member in study.cohort.members}
    decisions_of = _decisions(study)
    remove(folder)
    for member, night in nights.items():
        table = folder / f"{relative_name(member.recording)}.tsv"
        if night:
            _write_signed_off(study, member, night, table)
            renamed = {"recording": member.recording, "file": member.path}
            is_renamed = night.statistics["recording"] != member.recording
            rows.append(night.statistics | (renamed if is_renamed else {}))
            notes += _since(member, night, pd.concat(decisions_of(member), ignore_index=True))
        elif result := results.get(member.recording):
            table.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(result / TABLE, table)
            rows.append(read_json(result / RESULT)["statistics"])
    models = sorted({row["model"] for row in rows if row["model"]})
    mixed = (
        f"The rows of {SUMMARY} come from different models: {listed(models)}. A difference "
        "between recordings may be one between models."
        if models[1:]
        else ""
    )
    by_night = [each for row in rows for each in rows_of(row)]
    statistics = pd.DataFrame(by_night, columns=None if rows else ["recording"])
    statistics = statistics.assign(mixed_models=mixed)
    cells = [study.cohort.manifest.get(row["recording"], {}) for row in by_night]
    write_table(with_manifest(statistics[in_order(statistics)], cells), folder / SUMMARY)
    return rows, [*notes, mixed] if mixed else notes


def _sign_off(study: Study, member: Member) -> SignOff | None:
    review = review_of(study, member)
    return read_sign_off(review.sign_off_file) if member.problem else review.sign_off()


def _write_signed_off(study: Study, member: Member, night: SignOff, table: Path) -> None:
    write_scored(night.hypnogram, table)
    if not member.problem:
        start = study.open(member).start
        write_hypnogram(replace(night.hypnogram, start=start), table.with_suffix(".edf"))


def _since(member: Member, night: SignOff, decisions: pd.DataFrame) -> list[str]:
    frozen = night.hypnogram
    labels = values_at(decisions, standing(decisions, middles(frozen)), "label")
    differs = (labels != np.where(frozen.source == "model", "", frozen.labels)).any()
    changes = {
        "signal": member.digest != night.digest,
        "review": differs and member.digest == night.digest and member.is_to_score,
    }
    return [
        f"{member.recording}: its {what} has changed since it was signed off, and its results "
        "have not. Reopen it in the review page to take that in."
        for what, has_changed in changes.items()
        if has_changed
    ]
