"""A first pass over a cohort: headers and labels, without the signal."""

from collections.abc import Collection
from pathlib import Path

from somnops.errors import InputError
from somnops.io.cohorts import list_cohort
from somnops.io.cohorts.entry import visible_files
from somnops.io.feature_table import is_feature_table
from somnops.io.survey.findings import Survey, Wishes
from somnops.io.survey.recordings import survey_recordings
from somnops.io.survey.table import survey_table
from somnops.settings.sections import Settings


class UnknownLayoutError(InputError):
    """A folder does not say whose its recordings are."""


def survey(source: Path, settings: Settings, given: Collection[str] | None = None) -> Survey:
    """Read every header and label file, noting each recording's problem and going on.

    With `given`, the keys that the user set, the other settings are a recipe's wishes, and
    give way to what the files hold.
    """
    wishes = Wishes(settings, given)
    if not source.is_dir():
        return survey_table(source, wishes)
    if listing := list_cohort(source, settings.labels):
        return survey_recordings(source, listing, wishes)
    files = visible_files(source)
    tables = files if len(files) == 1 else [path for path in files if is_feature_table(path)]
    if len(tables) == 1 and is_feature_table(tables[0]):
        return survey_table(tables[0], wishes, source)
    if len(tables) > 1:
        raise InputError(f"{source} holds {len(tables)} feature tables. Join them, or keep one.")
    raise UnknownLayoutError(
        f"{source} has no recordings.csv, and is not a BIDS, Sleep-EDF or rodent CSV folder with "
        "signal files in it, or a feature table."
    )
