"""Filter and cut each recording; a feature table is only split by recording."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from somnops.files import hash_of
from somnops.stages.fingerprint import output_version
from somnops.stages.study import Member, Study


def run(study: Study) -> str:
    members = study.cohort.readable
    work = partial(_write, study, study.input.opener([study.data / m.path for m in members]))
    # Release 0.1.0 knew no aliases and no bad marks. Without them, its epochs keep their keys.
    signal = study.sections("signal")
    if not study.settings.signal.aliases:
        del signal["signal"]["aliases"]
    shared = output_version("epochs"), signal, study.cohort.channels
    jobs = {
        m.recording: (hash_of(shared, m.digest + "bad" * m.marked_bad), partial(work, m))
        for m in members
    }
    return study.epochs.update(jobs, study.pool)


def _write(study: Study, opener: Callable[[Path, str], Any], member: Member, folder: Path) -> None:
    recording = opener(study.data / member.path, member.recording)
    study.input.save(study.input.epochs(recording), folder)
