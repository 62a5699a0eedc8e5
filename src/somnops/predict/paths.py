"""Where each product of scoring goes, and what it may replace."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.export import is_uncorrected

SUMMARY = "statistics.csv"
_PRODUCTS = {
    ".tsv": "table",
    ".csv": "table",
    ".edf": "hypnogram",
    ".png": "figure",
    ".json": "statistics",
}
# A plain NAME.json would be the recording's BIDS sidecar.
_ENDINGS = {
    "table": ".tsv",
    "hypnogram": "-Hypnogram.edf",
    "figure": "-Hypnogram.png",
    "statistics": "-statistics.json",
}
_FROM_TABLES = ("table", "statistics")


class Targets(NamedTuple):
    """The name that an input has in the outputs, and the file for each of its products."""

    name: str
    files: dict[str, Path]


def plan(
    paths: Sequence[Path], out: Path, *, from_tables: bool
) -> tuple[dict[Path, Targets], Path | None]:
    """Return each input's targets, and the table of statistics if `out` is a folder."""
    products = _FROM_TABLES if from_tables else tuple(_ENDINGS)
    if out.suffix and not out.is_dir():
        suffixes = [suffix for suffix, product in _PRODUCTS.items() if product in products]
        if out.suffix.lower() not in suffixes:
            why = "a feature table has no signal or start time, so " if from_tables else ""
            raise InputError(f"--out {out}: {why}give a {', '.join(suffixes)} file, or a folder.")
        if len(paths) > 1:
            raise InputError(f"--out {out}: give a folder, as there are several recordings.")
        return {paths[0]: Targets(paths[0].stem, {_PRODUCTS[out.suffix.lower()]: out})}, None
    if out.is_file():
        raise InputError(f"--out {out} is a file. Give a folder, or a name with a suffix.")
    require_replaceable([out / SUMMARY], paths, named=False)
    jobs = {
        path: Targets(name, {each: out / f"{name}{_ENDINGS[each]}" for each in products})
        for path, name in _names(paths).items()
    }
    return jobs, out / SUMMARY


def require_replaceable(targets: Iterable[Path], inputs: Sequence[Path], *, named: bool) -> None:
    """Refuse to replace an input, or a file that holds someone's work.

    A file that the user `named` is replaced, unless it is an EDF file or lies beside an input.
    """
    for target in targets:
        if not target.is_file() or not target.stat().st_size:
            continue
        present = [path for path in inputs if path.exists()]
        if any(map(target.samefile, present)):
            raise InputError(f"{target} is an input, and would be overwritten. Change --out.")
        beside = any(target.parent.samefile(path.parent) for path in present)
        if (beside or not named or target.suffix.lower() == ".edf") and not _is_ours(target):
            raise InputError(
                f"{target} would be overwritten, and is not an unchanged output of predict: it "
                "may hold someone's labels. Move it, or change --out."
            )


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024)
    if path.suffix.lower() == ".json":
        return b'"n_flagged"' in head
    is_summary = head.startswith(b"recording,file,study,version,")
    return path.suffix.lower() == ".png" or is_summary or is_uncorrected(path)


def _names(paths: Sequence[Path]) -> dict[Path, str]:
    """Name each by its stem; where those clash, add the folders, and then the suffix."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.stem.casefold()].append(path)
    names = {}
    for group in groups.values():
        whole = [path.parent.resolve() / path.name for path in group]
        top = os.path.commonpath([path.parent for path in whole])
        stems = [path.relative_to(top).with_suffix("").as_posix() for path in whole]
        folded = [stem.casefold() for stem in stems]
        for path, stem in zip(group, stems, strict=True):
            names[path] = stem + path.suffix if folded.count(stem.casefold()) > 1 else stem
    return {path: names[path] for path in paths}
