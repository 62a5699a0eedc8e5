"""One study's part of a run: take in what has arrived, run what is stale, say what came of it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from somnops.cohort.layouts import unlisted_recordings
from somnops.errors import InputError, first_few
from somnops.files import read_json
from somnops.orchestration.outcome import outcome
from somnops.orchestration.runs import check_study
from somnops.workspace import arrivals, repro
from somnops.workspace._dvc import worker
from somnops.workspace._history import before_run
from somnops.workspace.paths import Build

_MOST_NAMED = 10


def advance(
    root: Path,
    study: str,
    watch_s: float,
    run_stage: Callable[[str], None],
    say: Callable[[str], None],
) -> list[str]:
    """Bring a study up to date with `run_stage`, and return the lines of its result."""
    settings = check_study(root, study)
    data = root / "data" / study
    for note in before_run(root, study):
        say(f"{repro.prefix(study, 'reviews')}{note}")
    arrivals.release(root)
    marks, copying = arrivals.watch(data, watch_s)
    if rewritten := arrivals.versioned(root, copying):
        return _postponed(study, f"still being rewritten: {_named(data, rewritten)}")

    earlier, stages = _version(root, study), repro.stages_of(root)
    with arrivals.holding_back(root, copying), worker(root):
        stale = repro.refresh(root, study)
        if has_ingested := "ingest" in stale:
            try:
                run_stage("ingest")
            except repro.TransientError:
                if not arrivals.written_since(marks, data) - copying:
                    raise
            if late := arrivals.written_since(marks, data) - copying:
                return _postponed(study, f"written to during ingest: {_named(data, late)}")
            stale = repro.stale_stages(root, study)
        # From the first stale stage on, only DVC can tell which stages have work.
        first = min(map(stages.index, stale & set(stages)), default=len(stages))
        for index, stage in enumerate(stages):
            if index >= first:
                run_stage(stage)
            elif index or not has_ingested:
                say(f"{repro.prefix(study, stage)}up to date")

    notes = []
    if "score" not in stages:
        notes.append("dvc.yaml has no stage to score unlabelled recordings. Run: somnops upgrade")
    if first > stages.index("promote"):
        notes.append("nothing that the model depends on has changed, so there is no new version")
    elif earlier and earlier == _version(root, study):
        notes.append("the model is the same as before, so there is no new version")
    if copying:
        notes.append(f"still being copied, and left for the next run: {_named(data, copying)}")
    with suppress(InputError):  # The manifest may have been edited since ingest read it.
        if unlisted := set(unlisted_recordings(data, settings.labels)) - copying:
            notes.append(
                f"not used, as they are not listed: {_named(data, unlisted)}. Give each a row in "
                f"data/{study}/recordings.csv, or a name that fits the folder's layout"
            )
    return outcome(root, study, notes)


def _version(root: Path, study: str) -> int | None:
    with suppress(OSError, ValueError):
        return read_json(Build(root, study).registered)["version"]
    return None


def _postponed(study: str, reason: str) -> list[str]:
    return [f"{study}: postponed until the next run", f"  Note:   {reason}"]


def _named(folder: Path, paths: Collection[Path]) -> str:
    return first_few(sorted(path.relative_to(folder).as_posix() for path in paths), _MOST_NAMED)
