"""Fetching files from a server, with retries, so that only whole files ever bear their names."""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import requests
from pooch import HTTPDownloader
from tqdm import tqdm

from somnops.errors import InputError

GIT_BLOB = "git-blob"
WAITS_S: tuple[float, ...] = (1, 2, 4, 8)
TIMEOUT_S: float = 60
_AGAIN = "Run the same command again later: finished files are kept."
T = TypeVar("T")
# Hidden, so that `somnops add` passes over what a killed run leaves.
_STAGING_PREFIX = ".somnops-download-"


@dataclass(frozen=True)
class RemoteFile:
    """`path` is relative, with forward slashes. `algorithm` is hashlib's name, or `GIT_BLOB`."""

    path: str
    url: str
    algorithm: str
    digest: str

    def matches(self, copy: Path) -> bool:
        """Say whether the local file `copy` has the source's checksum."""
        algorithm, header = self.algorithm, b""
        if algorithm == GIT_BLOB:
            algorithm, header = "sha1", b"blob %d\0" % copy.stat().st_size
        start = hashlib.new(algorithm, header, usedforsecurity=False)
        with copy.open("rb") as stream:
            return hashlib.file_digest(stream, lambda: start).hexdigest() == self.digest


def check_inside(path: str, source: str) -> None:
    """Refuse a path in the listing from `source` that could lead out of the download folder."""
    # Backslashes and colons make parents and drives on Windows.
    if {"", ".", ".."} & set(path.split("/")) or set(path) & set("\\:\0"):
        raise InputError(
            f"{source} lists {path!r}, which is not a path inside the data set, so no data were "
            "fetched. Report this to the source."
        )


class BadReplyError(Exception):
    """The server answered with something unusable. The message completes 'Cannot fetch URL: '."""


def with_retries(attempt: Callable[[], T], url: str) -> T:
    """Return the result of `attempt`, which asks for `url`. Wait longer after each failure."""
    # urllib3's Retry ends with the headers: it misses a body that breaks off or is corrupt.
    waits_s = list(WAITS_S)
    while True:
        try:
            return attempt()
        except (requests.RequestException, BadReplyError) as error:
            if not waits_s or _is_final(error):
                raise InputError(f"Cannot fetch {url}: {_explain(error)}") from error
        time.sleep(waits_s.pop(0))


def _status(error: Exception) -> int | None:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code
    return None


def _is_final(error: Exception) -> bool:
    status = _status(error)
    return status is not None and status < 500 and status not in (408, 429)


def _explain(error: Exception) -> str:
    if isinstance(error, BadReplyError):
        return f"{error}. {_AGAIN} If it persists, download the data set from its web page."
    if _is_final(error):
        return (
            f"the server refuses the request (HTTP {_status(error)}). The source may have moved: "
            "update SomnOps, or download the data set from its web page."
        )
    if status := _status(error):
        return f"the server is busy or down (HTTP {status}). {_AGAIN}"
    if isinstance(error, requests.exceptions.SSLError):
        return (
            "no secure connection could be made. Behind a proxy that has its own certificate, "
            f"set REQUESTS_CA_BUNDLE to that certificate's file. {_AGAIN}"
        )
    return (
        "the connection failed, stalled or broke off. Check the network, and HTTPS_PROXY if you "
        f"need a proxy. {_AGAIN}"
    )


def fetch_files(files: Sequence[RemoteFile], folder: Path) -> None:
    """Fetch those of `files` that `folder` lacks. Refuse at the start if another is in the way."""
    with tqdm(files, desc="Checking", unit="file", leave=False, disable=None) as listed:
        missing = [file for file in listed if not _is_present(file, folder)]
    folder.mkdir(parents=True, exist_ok=True)
    for abandoned in folder.glob(f"{_STAGING_PREFIX}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with (  # From a scratch folder inside `folder`, a rename is atomic.
        TemporaryDirectory(prefix=_STAGING_PREFIX, dir=folder) as staging,
        tqdm(missing, desc="Downloading", unit="file", leave=False, disable=None) as queue,
    ):
        for file in queue:
            _fetch(file, folder, Path(staging, "part"))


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
