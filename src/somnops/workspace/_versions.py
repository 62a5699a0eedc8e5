"""The versions of `data/` that DVC stores, read from its cache or else from its remote."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.workspace._union import is_review, md5
from somnops.workspace.paths import REVIEWS

Listing = dict[str, str]
"""The MD5 of each file, by its path within `data/`."""
POINTER = re.compile(r"md5: ([0-9a-f]{32}\.dir)")
"""Finds the name of the listing in the text of `data.dvc`."""


def review_in(path: str) -> tuple[str, str] | None:
    """Split a path within `data/` into its study and its name within the reviews, if it is one."""
    found = re.fullmatch(rf"([\w-]+)/{REVIEWS}/([^/].*)", path)
    return (found[1], found[2]) if found and is_review(found[2]) else None


def file_md5(path: Path) -> str:
    """Return the name that DVC gives a file, which may be too large for memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


class Versions:
    """DVC's objects, by their MD5. With `fetch`, the cache gets from the remote what it lacks."""

    def __init__(self, root: Path, fetch: bool = False) -> None:
        self.root, self._fetch, cache = root, fetch, root / ".dvc" / "cache"
        # Importing DVC takes longer than most commands. The user's own settings may name a cache.
        is_elsewhere = (root / "data.dvc").exists() and not cache.exists()
        if is_elsewhere or any(b"cache" in file.read_bytes() for file in root.glob(".dvc/config*")):
            from dvc.config import Config, ConfigError

            with suppress(ConfigError):
                cache = Path(Config(str(root / ".dvc"))["cache"].get("dir") or cache)
        self.folder = cache / "files" / "md5"

    def path(self, name: str) -> Path:
        return self.folder / name[:2] / name[2:]

    def is_cached(self, name: str) -> bool:
        return self.path(name).exists()

    def cached(self, suffix: str = "") -> set[str]:
        return {path.parent.name + path.name for path in self.folder.glob(f"??/*{suffix}")}

    def delete(self, names: Iterable[str]) -> None:
        """Delete cached files, which DVC has made read-only."""
        for path in filter(Path.exists, map(self.path, names)):
            if os.name == "nt":
                path.chmod(0o600)
            path.unlink()

    def read(self, name: str) -> bytes:
        """Return an object's content, or raise `InputError`."""
        if self.is_cached(name):
            return self.path(name).read_bytes()
        if not self._fetch:
            raise InputError("DVC's cache does not have them")
        try:
            content = self.remote.fs.cat_file(self.remote.oid_to_path(name))
        except FileNotFoundError:
            raise InputError("DVC's remote does not have them") from None
        except Exception as error:  # Each kind of remote has its own.
            raise InputError(f"DVC's remote cannot be read ({str(error).strip()})") from None
        if md5(content) != name.removesuffix(".dir"):
            raise InputError(f"the object {name} on DVC's remote is damaged")
        self._repo.cache.local.add_bytes(name, content)
        return content

    def has(self, name: str) -> bool:
        """Tell whether an object can be read."""
        with suppress(InputError):
            return bool(name) and self.read(name) is not None
        return False

    def listing(self, name: str) -> Listing:
        return {each["relpath"]: each["md5"] for each in json.loads(self.read(name))}

    def write(self, content: bytes, suffix: str = "") -> str:
        """Put content into the cache, and return its name."""
        if not self.is_cached(name := md5(content) + suffix):
            self._repo.cache.local.add_bytes(name, content)
        return name

    def write_listing(self, listing: Listing) -> str:
        """Put a version into the cache, byte for byte as DVC would, and return its name."""
        entries = [{"md5": listing[path], "relpath": path} for path in sorted(listing)]
        return self.write(json.dumps(entries).encode(), ".dir")

    def share(self, names: list[str], made_from: list[str]) -> bool:
        """Upload objects in this order if the remote has those that they were made from."""
        with suppress(Exception):
            if all(map(self.remote.exists, made_from)):
                for name in (name for name in names if not self.remote.exists(name)):
                    self.remote.add_bytes(name, self.read(name))
                return True
        return False

    @cached_property
    def _repo(self) -> Any:
        from dvc.repo import Repo

        return Repo(str(self.root))

    @cached_property
    def remote(self) -> Any:
        return self._repo.cloud.get_remote_odb()
