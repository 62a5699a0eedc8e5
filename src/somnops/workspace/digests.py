"""Hashes of a cohort's raw data."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from somnops.io.recording import Recording
from somnops.io.survey.findings import Finding
from somnops.workspace.files import hash_file, hash_of


def digest_of(finding: Finding, hash_file: Callable[[Path], str] = hash_file) -> str:
    """Hash a recording's signal, without its name or its label files; empty if it is unreadable."""
    source = finding.source
    if isinstance(source, Recording):
        return hash_of(*map(hash_file, source.files))
    if source is None:
        return ""
    return hash_of(list(source), pd.util.hash_pandas_object(source).tolist())
