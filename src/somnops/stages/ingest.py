"""List the cohort, hash its recordings, read their labels, and take a snapshot of the reviews."""

import logging
from collections import Counter
from pathlib import Path

from somnops.cohort.survey import survey
from somnops.cohort.survey.findings import Finding, grouped_warnings
from somnops.errors import counted
from somnops.files import hash_of, write_json
from somnops.stages.study import Cohort, Member, Study
from somnops.workspace._provenance import Review
from somnops.workspace._saved import missing
from somnops.workspace.arrivals import held_back, marks_of, written_since
from somnops.workspace.digests import FileHashes, digest_of
from somnops.workspace.reviews import _decisions_in, _reviews_of, partial_labels, reviewed_labels

_log = logging.getLogger(__name__)


def run(study: Study) -> str:
    if lacking := missing(study.root, study.name):
        _log.warning(lacking)
    marks, copying = marks_of(study.data), held_back(study.root)
    found = survey(study.data, study.settings, copying=copying)
    with FileHashes(study.root, study.name) as hashes:
        digests = {path: hashes.of(path) for path in found.files}
        own = _reviews_of(found, hashes.of)
    # DVC hashes the data after this stage, and would take the old reading for the new files'.
    if written_since(marks, study.data) - copying:
        raise OSError(f"data/{study.name} was written to during ingest. Run again.")
    reviews, strays = _decisions_in(found, own, bind=True)
    n_decisions = Counter(reviews["recording"].tolist())
    members = [
        _member(each, digests, n_decisions[each.recording], own.get(each.recording))
        for each in found.findings
    ]
    # Without the columns that only say which row is which.
    decided = reviews.drop(columns=["id", "undoes", "signal", "sample"])
    cohort = Cohort(
        channels=found.channels,
        columns=found.columns,
        simulated=any(recording.simulated for recording in found.recordings),
        data_hash=hash_of(*digests.values(), *([decided.to_json()] if len(reviews) else [])),
        members=members,
        manifest={each.recording: each.entry.cells for each in found.findings if each.entry},
    )
    write_json(study.build.cohort, cohort.model_dump())
    reviews.to_parquet(study.build.reviews)
    reviewed_labels(found, reviews).to_parquet(study.build.labels)
    partial_labels(found).to_parquet(study.build.partial_labels)
    found.further_label_table().to_parquet(study.build.further_labels)
    for warning in grouped_warnings(found.findings) + strays:
        _log.warning(warning)
    n_subjects = len({member.subject for member in members})
    recording = "simulated recording" if cohort.simulated else "recording"
    return f"{counted(len(members), recording)} of {counted(n_subjects, 'subject')}"


def _member(
    finding: Finding, digests: dict[Path, str], n_decisions: int, review: Review | None
) -> Member:
    return Member(
        recording=finding.recording,
        subject=finding.subject,
        session=finding.session,
        path=finding.path,
        digest=digest_of(finding, digests.__getitem__),
        problem=finding.problem,
        warnings=tuple(finding.warnings),
        marked_bad=finding.marked_bad,
        scored_by=finding.scored_by,
        nsrr=finding.nsrr,
        label_file=finding.label_file,
        partly_scored=bool(finding.partial),
        n_decisions=n_decisions,
        selection=finding.selection,
        review_name=review.name if review else finding.recording,
        lights_s=review.lights_s() if review else (None, None),
    )
