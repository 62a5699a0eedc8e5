"""`somnops add`."""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from somnops.cohort.layouts.bids import BIDS, PARTICIPANTS, read_people
from somnops.cohort.layouts.entry import visible_files
from somnops.cohort.layouts.manifest import MANIFEST, draft_manifest
from somnops.cohort.survey import UnknownLayoutError, survey
from somnops.cohort.survey.findings import Survey
from somnops.errors import InputError
from somnops.features import check_families
from somnops.files import command_line, write_text
from somnops.hypnogram.stages import order_classes
from somnops.io.formats import first_file, open_recording
from somnops.models.catalogue import check_models, signal_models, stagers_of
from somnops.settings.overrides import parse_overrides, with_values
from somnops.settings.recipes import load_recipe
from somnops.settings.sections import Settings
from somnops.stagers import find_stager
from somnops.stagers.scope import unfit_models, why_not
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.params import check_name, read_params, write_study
from somnops.workspace.paths import _REVIEW_SUFFIXES, REVIEWS
from somnops.workspace.repro import version_data

_log = logging.getLogger(__name__)


def add_study(root: Path, name: str, source: Path, recipe: str, changes: Sequence[str]) -> Survey:
    """Copy a cohort into `data/NAME`, version it, and write its settings into `params.yaml`.

    Nothing is written until the settings and the cohort have been read without error.
    """
    check_name(name)
    target = root / "data" / name
    if name.lower() in map(str.lower, read_params(root).studies):
        raise InputError(
            f"The study '{name}' exists. To extend it, put the files into data/{name} and list "
            "them there; to change it, edit params.yaml. Or choose another name."
        )
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    in_place = target.exists()
    if in_place and not target.samefile(source):
        raise InputError(f"data/{name} exists. Add that folder itself, or choose another name.")
    settings = load_recipe(recipe, changes)
    check_families(settings.features)
    find_stager(settings.train.stager)  # Raises if there is none of that name.
    check_models(settings.train, settings.signal.causal)
    try:
        found = survey(source, settings, given=parse_overrides(changes))
    except UnknownLayoutError as error:
        again = ["somnops", "add", name, f"data/{name}", "--recipe", recipe]
        again += [word for change in changes for word in ("--set", change)]
        raise _draft(root, name, source, in_place, again, settings) or error from None
    if found.columns:
        nets = signal_models(found.settings.train.models)
        found = _without(found, nets, "a table has no signal")
    classes = order_classes(found.label_table()["label"])
    stagers = stagers_of(found.settings.train.models)
    for reason, models in unfit_models(stagers, found.settings, classes, not found.columns).items():
        found = _without(found, models, reason)
    found = _with_available_stagers(found, classes)
    _require_inside(found.folder, found.files)
    with locked(root, "run", lambda: _log.warning(WAITING)):
        if not in_place:
            reviews = visible_files(source / REVIEWS) if source.is_dir() else []
            files = [*found.files, *(file for file in reviews if file.suffix in _REVIEW_SUFFIXES)]
            _copy(found.folder, files, target, root / ".somnops", _grouping(found))
        version_data(root, name)
        write_study(root, name, found.settings)
    return found


def _with_available_stagers(found: Survey, classes: Sequence[str]) -> Survey:
    """Settle the study's stagers for good: no later run may quietly do with fewer members."""
    settings, train = found.settings, found.settings.train
    stagers = stagers_of(train.models)
    names = {
        name: find_stager(name).available().name
        for name in dict.fromkeys([train.stager, *stagers.values()])
        if not why_not(settings, classes, not found.columns, name)
    }
    if all(name == other for name, other in names.items()):
        return found
    models = [
        model.replace(stagers[model], names[stagers[model]]) if model in stagers else model
        for model in train.models
    ]
    changes = {"stager": names.get(train.stager, train.stager), "models": [*dict.fromkeys(models)]}
    return replace(found, settings=with_values(settings, {"train": changes}))


def _require_inside(folder: Path, files: Sequence[Path]) -> None:
    """A copy would lose a sidecar that is inherited from above the folder."""
    if outside := [file for file in files if not file.is_relative_to(folder)]:
        raise InputError(
            f"{outside[0]} applies to recordings in {folder}, but lies outside it. Add the data "
            "set's top folder, or copy that file beside the recordings."
        )


def _grouping(found: Survey) -> dict[str, str]:
    """Keep from `participants.tsv` who is who, which each later run needs, and nothing else."""
    if found.layout != BIDS:
        return {}
    people = read_people(found.folder, found.settings.labels.person_column)
    return {PARTICIPANTS: people.to_tsv()} if people.first_labels else {}


def _without(found: Survey, dropped: Sequence[str], reason: str) -> Survey:
    """Take the models that cannot work on this cohort out of its settings."""
    models = found.settings.train.models
    if not dropped:
        return found
    if len(dropped) == len(models):
        if found.columns:
            raise InputError(f"train.models: {dropped[0]} needs recordings, not a feature table.")
        raise InputError(f"train.models: {dropped[0]} cannot be used: {reason}.")
    kept = {"train.models": [name for name in models if name not in dropped]}
    note = f"As {reason}, these models are left out: {', '.join(dropped)}."
    return replace(found, settings=with_values(found.settings, kept), notes=[*found.notes, note])


def _draft(
    root: Path, name: str, source: Path, in_place: bool, again: list[str], settings: Settings
) -> InputError | None:
    """Copy a bare folder's recordings with a manifest to complete, and return what to say of it."""
    files, recordings = visible_files(source), {}
    for file in (each for each in files if first_file(each) == each):
        with contextlib.suppress(InputError):
            recordings[file] = open_recording(file, settings.signal)
    if not recordings:
        return None
    _require_inside(source, [file for each in recordings.values() for file in each.files])
    target = root / "data" / name
    if not in_place:
        _copy(source, [file for file in files if file.is_file()], target, root / ".somnops", {})
    draft = draft_manifest(target, [file.relative_to(source) for file in recordings])
    write_text(target / MANIFEST, draft)
    return InputError(
        f"{source} does not say whose its {len(recordings)} recordings are. They are now in "
        f"data/{name}, with a draft of {MANIFEST}. Fill in its subjects and labels, then run: "
        f"{command_line(*again)}"
    )


def _copy(
    folder: Path, files: Sequence[Path], target: Path, scratch: Path, texts: Mapping[str, str]
) -> None:
    """Copy beside the target and then rename, so that `data/` never holds half a study."""
    scratch.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch) as temporary:
        staged = Path(temporary) / target.name
        for file in files:
            copy = staged / file.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        for name, text in texts.items():
            write_text(staged / name, text)
        target.parent.mkdir(exist_ok=True)
        staged.rename(target)
