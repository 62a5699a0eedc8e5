"""Filter and cut each recording; a feature table is only split by recording."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from somnops.files import hash_of
from somnops.stages.fingerprint import READER_VERSIONS, output_version
from somnops.stages.study import Member, Study


def run(study: Study) -> str:
    members = study.cohort.readable
    work = partial(_write, study, study.input.opener([study.data / m.path for m in members]))
    jobs = {m.recording: (_key(study, m), partial(work, m)) for m in members}
    return study.epochs.update(jobs, study.pool)


def _key(study: Study, member: Member) -> str:
    """What release 0.1.0 did not know counts only where it is used, so its epochs are reused."""
    settings = study.sections("signal")
    for key in ("aliases", "compress"):
        if not settings["signal"][key]:
            del settings["signal"][key]
    reader = READER_VERSIONS.get(Path(member.path).suffix.lower(), "")
    reading = f"{member.digest}{reader}{'bad' if member.marked_bad else ''}"
    return hash_of((output_version("epochs"), settings, study.cohort.channels), reading)


def _write(study: Study, opener: Callable[[Path, str], Any], member: Member, folder: Path) -> None:
    recording = opener(study.source(member), member.recording)
    study.input.save(study.input.epochs(recording), folder)
