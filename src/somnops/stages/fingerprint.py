"""What of the code makes a stage stale.

Epochs and artifact measures take hours for a cohort, so each has a version that is raised by hand,
and `tests/stages/test_output_versions.py` fails if the output changes while it stays. The other
results follow their stage's module and all that it imports, without comments and docstrings.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

VERSIONS = {"epochs": 1, "artifacts": 2}
READER_VERSIONS = {".csv": 2, ".parquet": 2}
"""For a change in what one format gives, so that the others keep their epochs. The first is 1."""

_FIRST_RELEASE = {
    "epochs 1": "06724077f58cbed91c6189c62d48831639b17d2552fb4677319e6d9ced8685b4",
}
"""The hash under which release 0.1.0 stored its epochs, so that they are reused."""

_NEVER_COUNTED = (
    *("_moved", "errors", "environment", "settings", "stages.fingerprint"),
    *("execution", "workspace._dvc"),
)
"""Old names, messages, where work runs, and settings, whose values DVC compares."""
_FIGURES = ("viz", "hypnogram.plot")
_WITHOUT_FIGURES = ("ingest", "qc", "features", "train", "explain")
"""These stages draw nothing, but import classes that can plot themselves."""

_PACKAGE = Path(__file__).parents[1]
_INERT = re.compile(r'^ *"""[^\s.,)].*?"""$|(?:^ *|  )# [^\n]*$', re.MULTILINE | re.DOTALL)
_IMPORT = re.compile(r"from somnops([\w.]*) import (\([^)]*|.*)")
_BY_NAME = re.compile(r"""(?:import |["'])somnops\.([\w.]+)(\{?)""")


class _Module(NamedTuple):
    digest: str
    needs: set[str]


def output_version(output: str) -> str:
    """Return the key of the `epochs` or the `artifacts` that today's code makes."""
    version = f"{output} {VERSIONS[output]}"
    return _FIRST_RELEASE.get(version, version)


def fingerprint(stage: str, package: Path = _PACKAGE) -> str:
    """Return a text that changes when a stage's output may, wherever the package is installed."""
    return _fingerprints([stage], package)[stage]


def bare_code(source: str) -> str:
    """Drop comments, docstrings and empty lines. Parsing would slow every idle run."""
    return "\n".join(filter(None, _INERT.sub("", source).splitlines()))


def _fingerprints(stages: Iterable[str], package: Path = _PACKAGE) -> dict[str, str]:
    """Return each stage's fingerprint, reading the modules that they share once."""
    source, found = _Source(package), {}
    for stage in stages:
        if stage == "epoch":
            found[stage] = f"{output_version('epochs')} {READER_VERSIONS}"
            continue
        versions = [output_version("artifacts")] if stage == "qc" else []
        code = [source.read(name).digest for name in sorted(source.modules_of(stage))]
        found[stage] = hashlib.sha256(" ".join(versions + code).encode()).hexdigest()
    return found


class _Source:
    """The package's files. Names of modules are those that follow `somnops.`."""

    def __init__(self, package: Path) -> None:
        self._files: dict[str, str] = {}
        self._data: dict[str, str] = {}
        self._modules: dict[str, _Module] = {}
        for folder, inner, names in os.walk(package):
            inner[:] = [name for name in inner if name != "__pycache__"]
            place = Path(folder).relative_to(package).parts
            for name in (name for name in names if not name.startswith(".")):
                dotted, file = ".".join([*place, name]), f"{folder}/{name}"
                if name.endswith(".py"):
                    self._files[dotted.removesuffix(".py").removesuffix(".__init__")] = file
                else:
                    self._data[dotted] = file

    def modules_of(self, stage: str) -> set[str]:
        """Return the stage's module, and the modules and data files that it reaches."""
        skipped = _NEVER_COUNTED + _FIGURES if stage in _WITHOUT_FIGURES else _NEVER_COUNTED
        starts = tuple(f"{name}." for name in skipped)
        found, todo = set(), {f"stages.{stage}"}
        while todo:
            if not f"{(name := todo.pop())}.".startswith(starts):
                found.add(name)
                todo |= self.read(name).needs - found
        return found

    def read(self, name: str) -> _Module:
        if name not in self._modules:
            if name in self._data:
                content, needs = Path(self._data[name]).read_bytes().replace(b"\r\n", b"\n"), set()
            else:
                code = bare_code(Path(self._files[name]).read_text(encoding="utf-8"))
                content, needs = code.encode(), self._needs(code)
            digest = hashlib.sha256(name.encode() + content).hexdigest()
            self._modules[name] = _Module(digest, needs)
        return self._modules[name]

    def _needs(self, code: str) -> set[str]:
        """Find the imports, also within functions, and the modules that a string names."""
        named = set()
        for module, names in _IMPORT.findall(code):
            named |= {f"{module}.{name}"[1:] for name in re.findall(r"\w+", names)}
        for module, is_completed_later in _BY_NAME.findall(code):
            named.add(module)
            # f"somnops.models.{name}" can be any module there. A package that is named whole is
            # read for its data, such as templates.
            files, start = (
                (self._files, module) if is_completed_later else (self._data, f"{module}.")
            )
            named |= {name for name in files if name.startswith(start)}
        return {self._holder(name) for name in named} - {""}

    def _holder(self, name: str) -> str:
        """Return the file that defines a dotted name. The top one holds only the version."""
        while name and name not in self._files and name not in self._data:
            name = name.rpartition(".")[0]
        return name
