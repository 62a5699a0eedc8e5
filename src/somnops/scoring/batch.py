"""Scoring files into files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from somnops.errors import InputError
from somnops.io.export import write_table
from somnops.scoring.scorer import Scorer


def score_files(
    scorer: Scorer, paths: Sequence[Path], assignments: Sequence[str], out: Path
) -> Iterator[tuple[Path, pd.DataFrame]]:
    """Write and yield each recording's table. Failures are listed in one error at the end."""
    problems = []
    for path, target in zip(paths, _targets(paths, out), strict=True):
        try:
            table = scorer.score_file(path, assignments)
        except InputError as error:
            problems.append(str(error))
            continue
        write_table(table, target)
        yield target, table
    if problems:
        raise InputError("\n  ".join(dict.fromkeys(problems)))


def _targets(paths: Sequence[Path], out: Path) -> list[Path]:
    if out.suffix.lower() in (".tsv", ".csv"):
        if len(paths) > 1:
            raise InputError(f"--out {out}: give a folder, as there are several recordings.")
        targets = [out]
    elif out.suffix and not out.is_dir():
        raise InputError(f"--out {out}: give a .tsv or .csv file, or a folder.")
    else:
        targets = [out / f"{path.stem}.tsv" for path in paths]
    if len(set(targets)) < len(targets):
        raise InputError("Two recordings have the same file name. Score them into two folders.")
    if {path.resolve() for path in paths} & {target.resolve() for target in targets}:
        raise InputError(f"--out {out} would overwrite a recording. Choose another name.")
    return targets
