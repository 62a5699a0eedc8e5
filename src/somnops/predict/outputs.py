"""Scoring recordings into the files that a sleep lab keeps."""

import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from somnops.errors import InputError
from somnops.hypnogram.statistics import Statistics, flat
from somnops.io.export import write_hypnogram, write_table
from somnops.predict.discovery import find_inputs
from somnops.predict.paths import SUMMARY, Targets, plan, require_replaceable
from somnops.scoring.answers import end_to_end
from somnops.scoring.results import summarise, table_results
from somnops.scoring.scorer import Scorer
from somnops.scoring.verdict import as_columns, in_words

_log = logging.getLogger(__name__)


def score_files(
    scorer: Scorer,
    sources: Sequence[Path],
    assignments: Sequence[str],
    out: Path,
    *,
    study: str,
    version: int,
) -> Iterator[Statistics]:
    """Write what `out` asks for, and yield each recording's statistics.

    `sources` are files or folders. Failures are listed in one error at the end.
    """
    paths, problems = find_inputs(sources, scorer.card, assignments)
    if not paths:
        raise InputError("\n  ".join(problems))
    jobs, summary = plan(paths, out, from_tables=bool(scorer.card.columns))
    origin = {"study": study, "version": version, "simulated": scorer.card.simulated}
    rows: list[Statistics] = []
    for path, targets in jobs.items():
        try:
            require_replaceable(targets.files.values(), paths, named=summary is None)
            records = _file(scorer, path, assignments, targets, origin)
        except (InputError, OSError) as error:
            problems.append(_problem(error, targets.name))
            continue
        rows += map(_row, records)
        yield from records
    if summary and rows:
        try:
            _update_summary(summary, rows)
        except OSError as error:
            problems.append(_problem(error, SUMMARY))
    if problems:
        raise InputError("\n  ".join(dict.fromkeys(problems)))


def summary_line(record: Statistics) -> str:
    """Describe a recording in one line."""
    parts = [f"{record['n_epochs']} epochs", f"{record['n_flagged']} flagged"]
    if "total_sleep_min" in record:
        parts.append(f"{record['total_sleep_min']:.0f} min asleep")
    if record.get("sleep_efficiency_pct") is not None:
        parts.append(f"efficiency {record['sleep_efficiency_pct']:.0f}%")
    if verdict := record.get("verdict"):
        reasons = f", driven by {in_words(verdict)}" * bool(verdict["drivers"])
        parts.append(f"verdict {verdict['label']} ({verdict['confidence']:.2f}){reasons}")
    return f"{record['recording']}: {', '.join(parts)}"


def _file(
    scorer: Scorer, path: Path, assignments: Sequence[str], targets: Targets, origin: dict[str, Any]
) -> list[Statistics]:
    card, files = scorer.card, targets.files
    if card.columns:
        table, found = table_results(scorer, path, assignments)
    else:
        table, statistics = _score_signal(scorer, path, assignments, targets, origin)
        found = {targets.name: statistics}
    source = Path(targets.name).with_name(path.name).as_posix()
    records = [{"recording": name, "file": source, **origin} | each for name, each in found.items()]
    for record in records:
        for warning in record["warnings"]:
            named = warning.startswith(path.name)
            _log.warning(warning if named else f"{record['recording']}: {warning}")
    if "table" in files:
        write_table(table, files["table"])
    if "statistics" in files:
        text = json.dumps(records if card.columns else records[0], indent=1, allow_nan=False)
        files["statistics"].parent.mkdir(parents=True, exist_ok=True)
        files["statistics"].write_text(f"{text}\n", encoding="utf-8")
    return records


def _score_signal(
    scorer: Scorer, path: Path, assignments: Sequence[str], targets: Targets, origin: dict[str, Any]
) -> tuple[pd.DataFrame, Statistics]:
    """Return a recording's table and statistics, and write the products that need its signal."""
    recording, files = scorer.read(path, assignments), targets.files
    require_replaceable(files.values(), recording.files, named=True)
    prepared = scorer.prepare(recording)
    table = scorer.answer(prepared)
    if "hypnogram" in files:
        write_hypnogram(end_to_end(table, scorer.card), recording.start, files["hypnogram"])
    if "figure" in files and prepared.epochs:
        from somnops.viz.night import save_night  # Matplotlib is slow to import.

        title = f"{targets.name}, scored by {origin['study']} version {origin['version']}"
        title += " (trained on simulated data)" if scorer.card.simulated else ""
        save_night(table, prepared.epochs, scorer.card, title, files["figure"])
    return table, summarise(scorer, prepared, table, recording.warnings)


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


def _update_summary(path: Path, rows: list[Statistics]) -> None:
    """Keep the rows of other files, so that a folder can be filled night by night."""
    table = pd.DataFrame(rows)
    if path.is_file() and path.stat().st_size:
        earlier = pd.read_csv(path, dtype={"recording": str, "file": str}, na_filter=False)
        again = earlier["file"].str.removeprefix("'").isin(table["file"])
        table = pd.DataFrame([*earlier[~again].to_dict("records"), *rows])
    write_table(table, path)
