"""Cohort layouts: which recordings a folder holds, whose they are, and where their labels are."""

from collections.abc import Callable
from pathlib import Path

from somnops.cohort.layouts.bids import list_bids
from somnops.cohort.layouts.entry import Listing
from somnops.cohort.layouts.manifest import find_manifest, read_manifest
from somnops.cohort.layouts.rodent import list_rodent
from somnops.cohort.layouts.sleep_edf import list_sleep_edf
from somnops.settings.sections import LabelSettings


def _list_manifest(folder: Path, settings: LabelSettings) -> Listing | None:
    manifest = find_manifest(folder)
    return Listing("a manifest", read_manifest(folder), [manifest]) if manifest else None


LAYOUTS: tuple[Callable[[Path, LabelSettings], Listing | None], ...] = (
    _list_manifest,
    list_bids,
    list_sleep_edf,
    list_rodent,
)


def list_cohort(folder: Path, settings: LabelSettings) -> Listing | None:
    """List the recordings in `folder` by the first layout that recognises it."""
    return next(filter(None, (layout(folder, settings) for layout in LAYOUTS)), None)
