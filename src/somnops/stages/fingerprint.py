"""Hashes of the code that a stage runs, wherever the package is installed."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from somnops((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


def fingerprint(stage: str, package: Path = _PACKAGE) -> str:
    """Hash a stage's module, and every module and template of ours that it can reach."""
    reached: set[Path] = set()
    todo = [package / "stages" / f"{stage}.py"]
    while todo:
        if (file := todo.pop()) not in reached:
            reached.add(file)
            todo += _imported(file, package)
    reached.update(*[folder.glob("templates/*") for folder in {file.parent for file in reached}])
    digest = hashlib.sha256()
    for file in sorted(reached):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def _imported(file: Path, package: Path) -> list[Path]:
    # A pattern is enough for our own `from somnops... import`, and far quicker than parsing.
    found: list[Path] = []
    if file.parent.name == "nets":  # They load their architectures by name.
        found += (file.parent / "architectures").glob("*.py")
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        base = package.joinpath(*module.split("."))
        for path in (base, *(base / name for name in re.findall(r"\w+", names))):
            found += [path.with_suffix(".py"), path / "__init__.py"]
    return [path for path in found if path.is_file()]
