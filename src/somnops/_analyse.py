"""What `analyse` does with its source: a study of the workspace, or a folder."""

import json
import logging
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from somnops.analysis._events import available
from somnops.analysis._tables import Analysis, check_request
from somnops.analysis._zeitgeber import timing
from somnops.cohort.layouts import list_cohort
from somnops.errors import InputError
from somnops.execution.cache import RecordingCache, Work
from somnops.execution.pool import Pool
from somnops.files import hash_of
from somnops.predict._analysis import Files, read_headers, require_free, write_analysis
from somnops.registry._lookup import load_named
from somnops.scoring.export import Loaded
from somnops.scoring.scorer import _BOUT_KEYS
from somnops.settings.overrides import parse_overrides, with_values
from somnops.settings.sections import Settings
from somnops.stages.analyse import Plan
from somnops.stages.study import Study
from somnops.workspace.params import read_params
from somnops.workspace.paths import find_root


def analyse_source(
    source: str,
    out: Path,
    model: str | None,
    by: Sequence[str],
    overrides: Sequence[str],
    workers: int | None = None,
) -> Analysis:
    """Analyse a study or a folder into `out`. Its warnings go to the log."""
    require_free(out)
    changes = parse_overrides(overrides) | ({"analysis.by": list(by)} if by else {})
    done: dict[str, Path] = {}
    left_out: dict[str, str] = {}
    jobs: Mapping[str, tuple[str, Work]]
    if study := _study(source):
        settings, kept = with_values(study.settings, changes), RecordingCache(study.build.nights)
        if not model and (decoding := changes.keys() & set(_BOUT_KEYS)):
            raise InputError(f"--set {min(decoding)} changes how a model scores. Give --model too.")
        unscored = f"Score it with `somnops run {source}`, or give --model."
        plan = Plan(
            study, settings, _load(model, overrides) if model else unscored, rescore=bool(model)
        )
        entries, notes, left_out = plan.entries, plan.notes, plan.left_out
        keys = {name: key for name, (key, _) in plan.jobs.items()}
        if not model:  # Any other model's version may be retrained under one number.
            done = {n: kept[n] for n in keys if n in kept and kept.has(n, keys[n])}
            done = {name: folder for name, folder in done.items() if not kept.problem(name)}
        jobs = {name: job for name, job in plan.jobs.items() if name not in done}
    else:
        folder, settings = Path(source), with_values(Settings(), changes)
        if not (listing := folder.is_dir() and list_cohort(folder, settings.labels)):
            raise InputError(
                f"{source} is neither a study nor a folder with recordings.csv. Write that file "
                "with a row per recording, and the columns path, subject and any others."
            )
        entries, (detector, note) = list(listing.entries), available(settings.analysis.spindles)
        check_request(settings, {entry.recording: entry.cells for entry in entries})
        has_zt0 = [timing(entry.cells, settings.analysis)[0] is not None for entry in entries]
        is_rodent = settings.labels.species == "rodent" or any(has_zt0)
        scorer: Loaded | str = ""
        if model or not all(entry.labels for entry in entries):
            scorer = _load(model or ("rodent" if is_rodent else "human"), overrides)
        channels, notes = read_headers(folder, entries, settings)
        files = Files(folder, settings, changes, detector, channels, scorer)
        notes += [*listing.warnings, *filter(None, [note])]
        jobs = {each.recording: (hash_of(each.recording), files.work(each)) for each in entries}
    try:
        with tempfile.TemporaryDirectory(prefix="somnops-") as temporary:
            cache = RecordingCache(Path(temporary))
            cache.update(jobs, Pool(workers))
            left_out |= {name: text for name in jobs if (text := cache.problem(name))}
            names = [each.recording for each in entries if each.recording not in left_out]
            if not names:
                problems = (f"{name}: {text}" for name, text in left_out.items())
                raise InputError("\n  ".join(["No recording can be analysed.", *problems]))
            results = {name: done.get(name) or cache[name] for name in names}
            analysis = write_analysis(results, left_out, entries, settings, out, notes)
    except PermissionError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Close it in other programs, or change --out."
        ) from None
    for warning in analysis.warnings:
        logging.getLogger(__name__).warning(warning)
    return analysis


def _load(name: str, overrides: Sequence[str]) -> Loaded:
    found = load_named(name)
    asked = parse_overrides(overrides)
    own = [f"{key}={json.dumps(asked[key])}" for key in found.scorer._keys if key in asked]
    return found._replace(scorer=found.scorer.with_settings(own))


def _study(name: str) -> Study | None:
    """A study's own folder is taken as the study too, so that its reviews count."""
    root = None
    with suppress(InputError):
        root = find_root()
    if root and name in read_params(root).studies:
        return Study(root, name)
    folder = Path(name).resolve()
    with suppress(InputError):
        root = find_root(folder)
        if folder.parent == root / "data" and folder.name in read_params(root).studies:
            return Study(root, folder.name)
    return None
