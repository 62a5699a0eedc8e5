"""A snapshot of a BIDS data set, from OpenNeuro."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import requests
from pydantic import BaseModel, TypeAdapter

from somnops.datasets.remote import GIT_BLOB, RemoteFile, check_inside
from somnops.datasets.retry import TIMEOUT_S, BadReplyError, with_retries
from somnops.errors import InputError

_QUERY = """
query ($dataset: ID!, $tag: String!) {
  snapshot(datasetId: $dataset, tag: $tag) {
    files(recursive: true) { id filename directory urls }
  }
}
"""
# A file's id is its git-annex key, or its blob id if git itself holds it. Either gives a checksum
# of the content, which the ETag of a file uploaded to S3 in parts does not.
_ANNEX_KEY = re.compile(r"(MD5|SHA1|SHA256|SHA512)E?-s\d+--([0-9a-f]+)(\..*)?")
_BLOB_ID = re.compile(r"[0-9a-f]{40}")


class _Listed(BaseModel):
    id: str
    filename: str
    directory: bool | None = None
    urls: list[str] | None = None


@dataclass(frozen=True)
class OpenNeuroSnapshot:
    """Version `tag` of the data set `accession`, listed by the GraphQL service at `url`."""

    accession: str
    tag: str
    credit: str
    url: str = "https://openneuro.org/crn/graphql"

    def list_files(self, folder: Path) -> tuple[list[RemoteFile], dict[str, list[RemoteFile]]]:
        """Return the top-level files and each subject's, without derivatives, code or sources."""
        shared, by_subject = [], defaultdict(list)
        for listed in with_retries(self._ask, self.url):
            if listed.directory:
                continue
            check_inside(listed.filename, self.url)
            top, _, below = listed.filename.partition("/")
            if below and top.startswith("sub-"):
                by_subject[top].append(self._file(listed))
            elif not below and not top.startswith("."):
                shared.append(self._file(listed))
        return shared, dict(by_subject)

    def _ask(self) -> list[_Listed]:
        variables = {"dataset": self.accession, "tag": self.tag}
        response = requests.post(
            self.url, json={"query": _QUERY, "variables": variables}, timeout=TIMEOUT_S
        )
        response.raise_for_status()
        snapshot = f"{self.accession} {self.tag}"
        try:
            reply = response.json()
            # The service reports its own time-outs this way, with HTTP 200 and part of a listing.
            if "errors" in reply:
                message = reply["errors"][0]["message"]
                raise BadReplyError(f"asked for {snapshot}, OpenNeuro answers {message!r}")
            return TypeAdapter(list[_Listed]).validate_python(reply["data"]["snapshot"]["files"])
        except (ValueError, LookupError, TypeError) as error:
            raise BadReplyError(f"the answer is not a list of the files in {snapshot}") from error

    def _file(self, listed: _Listed) -> RemoteFile:
        if listed.urls and (key := _ANNEX_KEY.fullmatch(listed.id)):
            return RemoteFile(listed.filename, listed.urls[0], key[1].lower(), key[2])
        if listed.urls and _BLOB_ID.fullmatch(listed.id):
            return RemoteFile(listed.filename, listed.urls[0], GIT_BLOB, listed.id)
        raise InputError(
            f"{self.url} gives no {'usable checksum' if listed.urls else 'address'} for "
            f"{listed.filename}. Try again later, or download {self.accession} from its web page."
        )
