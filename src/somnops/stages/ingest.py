"""List the cohort, hash its recordings and read their labels."""

import logging
from pathlib import Path

from somnops.io.survey import Finding, survey
from somnops.stages.study import Cohort, Member, Study
from somnops.workspace.files import hash_files, hash_of, write_json

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    found = survey(study.data, study.settings)
    digests = {path: hash_files([path]) for path in found.files}
    members = [_member(finding, digests) for finding in found.findings]
    cohort = Cohort(
        channels=found.channels,
        simulated=any(each.recording.simulated for each in found.findings if each.recording),
        data_hash=hash_of(*digests.values()),
        members=members,
    )
    write_json(study.build.cohort, cohort.model_dump())
    found.label_table().to_parquet(study.build.labels)
    for member in members:
        for warning in member.warnings:
            _log.warning(warning)
    n_subjects = len({member.subject for member in members})
    return f"{len(members)} {'simulated ' * cohort.simulated}recordings of {n_subjects} subjects"


def _member(finding: Finding, digests: dict[Path, str]) -> Member:
    entry, recording = finding.entry, finding.recording
    return Member(
        recording=entry.recording,
        subject=entry.subject,
        session=entry.session,
        path=entry.path,
        digest=hash_of(*[digests[file] for file in recording.files]) if recording else "",
        problem=finding.problem,
        warnings=recording.warnings if recording else (),
    )
