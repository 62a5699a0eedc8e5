"""Filter and cut each recording."""

from functools import partial
from pathlib import Path

from somnops.signal.epochs import make_epochs, save_epochs
from somnops.stages.study import Member, Study
from somnops.workspace.files import hash_of
from somnops.workspace.fingerprint import fingerprint


def run(study: Study) -> str:
    shared = fingerprint("epoch"), study.sections("signal"), study.cohort.channels
    jobs = {
        member.recording: (hash_of(shared, member.digest), partial(_epoch, study, member))
        for member in study.cohort.readable
    }
    return study.epochs.update(jobs, study.pool)


def _epoch(study: Study, member: Member, folder: Path) -> None:
    save_epochs(make_epochs(study.open(member), study.settings.signal), folder)
