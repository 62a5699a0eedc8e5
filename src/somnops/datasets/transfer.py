"""Bringing files into a folder, so that only whole files ever bear their names."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pooch import HTTPDownloader
from tqdm import tqdm

from somnops.datasets.remote import RemoteFile
from somnops.datasets.retry import TIMEOUT_S, BadReplyError, with_retries
from somnops.errors import InputError

# Hidden, so that `somnops add` passes over what a killed run leaves.
_STAGING_PREFIX = ".somnops-download-"


def fetch_files(files: Sequence[RemoteFile], folder: Path) -> None:
    """Fetch those of `files` that `folder` lacks. Refuse at the start if another is in the way."""
    with tqdm(files, desc="Checking", unit="file", leave=False, disable=None) as listed:
        missing = [file for file in listed if not _is_present(file, folder)]
    with (
        _staging(folder) as staging,
        tqdm(missing, desc="Downloading", unit="file", leave=False, disable=None) as queue,
    ):
        for file in queue:
            _fetch(file, folder, staging / "part")


def _is_present(file: RemoteFile, folder: Path) -> bool:
    target = folder / file.path
    if not os.path.lexists(target):
        return False
    if target.is_file() and file.matches(target):
        return True
    raise InputError(
        f"{target} exists but does not match the source's checksum: it is damaged, edited or "
        "unrelated, and is left as it is. Move or delete it, or choose another folder with --out."
    )


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder inside `folder`, from where a rename is atomic."""
    folder.mkdir(parents=True, exist_ok=True)
    for abandoned in folder.glob(f"{_STAGING_PREFIX}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with TemporaryDirectory(prefix=_STAGING_PREFIX, dir=folder) as staging:
        yield Path(staging)


def _fetch(file: RemoteFile, folder: Path, part: Path) -> None:
    with_retries(partial(_receive, file, part), file.url)
    # A download takes hours, and the name may have been taken since the first check.
    if not _is_present(file, folder):
        target = folder / file.path
        target.parent.mkdir(parents=True, exist_ok=True)
        part.replace(target)


def _receive(file: RemoteFile, part: Path) -> None:
    # `pooch.retrieve` would overwrite a file that differs, and cannot check a git blob id.
    name = Path(file.path).name
    # pooch ignores a bar without a total; it sets the true one when the server answers.
    with tqdm(desc=name, total=1, unit="B", unit_scale=True, leave=False, disable=None) as bar:
        downloader = HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=TIMEOUT_S)
        downloader(file.url, str(part), None)
    if not file.matches(part):
        raise BadReplyError("what arrived does not match the source's checksum, and is discarded")
