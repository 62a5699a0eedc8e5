"""Filter and cut each recording; a feature table is only split by recording."""

from functools import partial
from pathlib import Path

import pandas as pd

from somnops.files import hash_of
from somnops.io.feature_table import read_feature_table
from somnops.signal.epochs import make_epochs, save_epochs
from somnops.stages.fingerprint import fingerprint
from somnops.stages.study import ROWS, Member, Study


def run(study: Study) -> str:
    cohort = study.cohort
    work = partial(_epoch, study)
    if cohort.columns:
        table = read_feature_table(study.data / cohort.members[0].path).set_index("recording")
        work = partial(_split, table[["onset", *cohort.columns]])
    shared = fingerprint("epoch"), study.sections("signal"), cohort.channels
    jobs = {m.recording: (hash_of(shared, m.digest), partial(work, m)) for m in cohort.readable}
    return study.epochs.update(jobs, study.pool)


def _epoch(study: Study, member: Member, folder: Path) -> None:
    save_epochs(make_epochs(study.open(member), study.settings.signal), folder)


def _split(table: pd.DataFrame, member: Member, folder: Path) -> None:
    table.loc[[member.recording]].to_parquet(folder / ROWS, index=False)
