"""Scoring recordings into the files that a sleep lab keeps."""

import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from somnops.cohort.lights import CohortLights
from somnops.errors import InputError
from somnops.hypnogram.statistics import Statistics, flat, in_order, rows_of
from somnops.io.export import night_last, with_manifest, write_hypnogram, write_table
from somnops.io.formats import device_files
from somnops.predict.paths import (
    SUMMARY,
    Job,
    Targets,
    as_recordings,
    find_inputs,
    plan,
    require_replaceable,
)
from somnops.scoring.results import Result, epoch_table
from somnops.scoring.scorer import Scorer
from somnops.scoring.verdict import Baseline, Verdict, as_columns, in_words
from somnops.settings.overrides import override

_log = logging.getLogger(__name__)


def score_files(
    scorer: Scorer,
    sources: Sequence[Path],
    overrides: Sequence[str],
    out: Path,
    *,
    study: str,
    version: int,
    baseline: Path | None = None,
    map: Callable[..., Iterable[Any]] = map,
) -> Iterator[Statistics]:
    """Write what `out` asks for, and yield each recording's statistics.

    `sources` are files or folders. Failures are listed in one error at the end. With a
    `baseline`, each verdict has its change from that recording. A pool's `map` scores the files
    side by side.
    """
    scorer = scorer.with_settings(overrides)
    try:
        before = scorer.read_baseline(baseline, overrides) if baseline else None
    except OSError as error:
        raise InputError(_problem(error, str(baseline))) from None
    paths, problems = find_inputs(sources, scorer.card, overrides, baseline)
    if not paths:
        raise InputError("\n  ".join(problems))
    settings, has_signal = override(scorer.card.settings, overrides), scorer.card.input.has_signal
    lights = CohortLights(scorer.card.settings.labels, settings.signal)
    found = {path: Job(path, path) for path in paths}
    if has_signal:
        found = as_recordings(paths, lights, settings.signal)
    targets, summary = plan(list(found), out, from_tables=not has_signal)
    jobs = [(job, targets[path]) for path, job in found.items()]
    inputs = [*paths, *(before.files if before else ())]
    origin = {"study": study, "version": version, "simulated": scorer.card.simulated}
    rows: list[Statistics] = []
    cells: list[dict[str, str]] = []
    work = partial(_score_file, scorer, overrides, origin, lights, before)
    attempt = partial(_attempt, work, inputs, summary is None)
    for (job, _), records in zip(jobs, map(attempt, jobs), strict=True):
        if isinstance(records, str):
            problems.append(records)
            continue
        for record in records:
            for warning in record["warnings"]:
                named = warning.startswith(job.file.name) and job.source == job.file
                _log.warning(warning if named else f"{record['recording']}: {warning}")
            rows += (own := rows_of(_row(record)))
            cells += [job.cells] * len(own)
            yield record
    if summary and rows:
        try:
            _update_summary(summary, pd.DataFrame(rows), cells)
        except OSError as error:
            problems.append(_problem(error, SUMMARY))
    if problems:
        raise InputError("\n  ".join(dict.fromkeys(problems)))


def summary_line(record: Statistics) -> str:
    """Describe a recording in one line."""
    parts = [f"{record['n_epochs']} epochs", f"{record['n_flagged']} flagged"]
    if nights := record.get("nights"):
        asleep = " and ".join(f"{each['total_sleep_min']:.0f}" for each in nights)
        parts.append(f"{len(nights)} nights with {asleep} min asleep")
    elif "total_sleep_min" in record:
        parts.append(f"{record['total_sleep_min']:.0f} min asleep")
    if record.get("sleep_efficiency_pct") is not None:
        parts.append(f"efficiency {record['sleep_efficiency_pct']:.0f}%")
    if minutes := record.get("unscored_min"):
        parts.append(
            f"{minutes:.3g} min unscored" if minutes < 100 else f"{minutes:.0f} min unscored"
        )
    if record.get("agreement") is not None:
        parts.append(f"agreement {record['agreement']:.2f}")
    if channels := record.get("pretrained_channels"):
        parts.append(f"from {channels}")
    if verdict := record.get("verdict"):
        reasons = f", driven by {in_words(verdict)}" if verdict["drivers"] else ""
        parts.append(f"verdict {verdict['label']} ({verdict['confidence']:.2f}){reasons}")
    change = f"; {_change_in_words(verdict)}" if verdict and verdict.get("change") else ""
    return f"{record['recording']}: {', '.join(parts)}{change}"


def _change_in_words(verdict: Verdict) -> str:
    change, compared = verdict["change"], f"compared with {verdict['baseline']}"
    if len({round(p, 2) for p in change.values()}) == 1:
        return f"{compared}, it has moved towards no class"
    towards = max(change, key=change.get)
    return f"{compared}, it has moved towards {towards} (probability {change[towards]:.2f})"


def _attempt(
    work: Callable[[Job, Targets], list[Statistics]],
    inputs: Sequence[Path],
    named: bool,
    planned: tuple[Job, Targets],
) -> list[Statistics] | str:
    """Return a file's records, or its problem."""
    job, targets = planned
    try:
        require_replaceable(targets.files.values(), inputs, named=named)
        return work(job, targets)
    except (InputError, OSError) as error:
        return _problem(error, targets.name)


def _score_file(
    scorer: Scorer,
    overrides: Sequence[str],
    origin: dict[str, Any],
    lights: CohortLights,
    baseline: Baseline | None,
    job: Job,
    targets: Targets,
) -> list[Statistics]:
    """Write a file's outputs, and return a record for each recording in it."""
    recordings, files = scorer.open(job.source, overrides), targets.files
    require_replaceable(files.values(), recordings[0].files, named=True)
    if has_signal := scorer.card.input.has_signal:
        marked = lights.mark(recordings[0], scorer.card.settings.signal.epoch_s)
        recordings = [replace(marked, warnings=(*marked.warnings, *filter(None, [job.note])))]
    results = scorer.run(recordings, verdict=True, baseline=baseline)
    name = Path(targets.name)
    file = name / job.file.name if device_files(job.file)[0] else name.with_name(job.file.name)
    source = {"file": file.as_posix(), **origin}
    records = [
        {"recording": targets.name if has_signal else result.name} | source | result.summary()
        for result in results
    ]
    for file in files.values():
        file.parent.mkdir(parents=True, exist_ok=True)
    if "table" in files:
        write_table(epoch_table(results), files["table"])
    if "hypnogram" in files:
        write_hypnogram(results[0].hypnogram, files["hypnogram"])
    if "figure" in files:
        _draw(scorer, results[0], records[0], files["figure"])
    if "statistics" in files:
        text = json.dumps(records[0] if has_signal else records, indent=1, allow_nan=False)
        files["statistics"].write_text(f"{text}\n", encoding="utf-8")
    return records


def _draw(scorer: Scorer, result: Result, record: Statistics, path: Path) -> None:
    from somnops.viz.night import save_night  # Matplotlib is slow to import.

    assert result.epochs
    title = "{recording}, scored by the model {study}, version {version}".format(**record)
    title += " (trained on simulated data)" if scorer.card.simulated else ""
    if result.agreement is not None:
        title += f"; agreement of {' and '.join(result.stagers)}: {result.agreement:.2f}"
    save_night(result.hypnogram, result.epochs, scorer.card, title, path)


def _row(record: Statistics) -> Statistics:
    verdict = record.get("verdict")
    return flat(record | as_columns(verdict) if verdict else record)


def _problem(error: InputError | OSError, name: str) -> str:
    if isinstance(error, OSError):
        return (
            f"{error.filename or name}: {error.strerror}. Check its permissions and the free "
            "space, and close it in other programs."
        )
    # Readers name the file alone, which does not tell two of one name apart.
    return f"{name}: {error}" if "/" in name else str(error)


def _update_summary(path: Path, table: pd.DataFrame, cells: list[dict[str, str]]) -> None:
    """Keep the rows of other files, so that a folder can be filled night by night."""
    table = with_manifest(table[in_order(table)], cells)
    if path.is_file() and path.stat().st_size:
        earlier = pd.read_csv(path, dtype=str, na_filter=False)
        again = earlier["file"].str.removeprefix("'").isin(table["file"])
        # As text, subject 007 stays that. A negative number must not be taken for a formula.
        kept = earlier[~again].map(lambda x: float(x) if re.fullmatch(r"-[\d.]+(e-\d+)?", x) else x)
        if ("night_end_s" in kept) != ("night_end_s" in table):  # The other's is the manifest's.
            plain = table if "night_end_s" in kept else kept
            plain.columns = ["manifest_night" if name == "night" else name for name in plain]
        table = pd.DataFrame([*kept.to_dict("records"), *table.round(6).to_dict("records")])
    write_table(night_last(table), path)
