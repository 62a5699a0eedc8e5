"""A recording that arrives as bytes and a file name."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def as_file(name: str, content: bytes) -> Iterator[Path]:
    """Hold the bytes in a temporary file. The name gives the format, and is never a path."""
    base = re.sub(r"[^\w. -]", "_", re.split(r"[/\\]", name)[-1]).lstrip(".")[-60:]
    with tempfile.TemporaryDirectory(prefix="somnops-") as folder:
        path = Path(folder) / (base or "recording")
        path.write_bytes(content)
        yield path
