"""The tables of codes that come with a file: in its comments, or in BIDS sidecars."""

import json
import os
import re
from pathlib import Path
from typing import Any

from somnops.errors import InputError
from somnops.hypnogram.stages import is_stage_word
from somnops.io.labels.codes import Table, code_key
from somnops.io.labels.source import Source, is_comment
from somnops.io.limits import require_content
from somnops.io.sheets import column_key, to_number
from somnops.io.text import read_text

_PAIR = re.compile(
    r"(?<![\w.:])(-?\d+) ?[:=] ?([A-Za-z?][\w /-]{0,40}?)(?= ?[,;)\"]| -?\d+ ?[:=]|\.?$)"
)


def comment_codes(source: Source) -> Table:
    """Read a legend such as `# 0: Wake, 1: N1`, on one line or several."""
    comments = [row for row in source.lines if row.cells and row.cells[0].startswith("#")]
    table: dict[str, str] = {}
    for row in comments:
        text = row.cells[0] if is_comment(row) else ", ".join(row.cells)
        for code, word in _PAIR.findall(" ".join(text.split())):
            if table.setdefault(code_key(code), word) != word:
                raise source.error(f"the code {code} is defined twice. Keep one.", row.place)
    return table if len(table) > 1 else {}


def sidecar_codes(path: Path, column: str) -> tuple[Table, tuple[Path, ...]]:
    """Return a column's `Levels` from the nearest sidecar that describes it, and that sidecar."""
    for sidecar in _sidecars(path):
        entries = {column_key(name): entry for name, entry in _read_json(sidecar).items()}
        if (entry := entries.get(column_key(column))) is None:
            continue
        levels = entry.get("Levels") if isinstance(entry, dict) else None
        table = {}
        for code, level in levels.items() if isinstance(levels, dict) else ():
            word = level.get("Description") if isinstance(level, dict) else level
            # The description of a word is prose, unless it names a stage.
            if isinstance(word, str) and (to_number(code) is not None or is_stage_word(word)):
                table[code_key(code)] = word
        return table, (sidecar,) if table else ()
    return {}, ()


def _sidecars(path: Path) -> list[Path]:
    """List the sidecars that apply by BIDS inheritance, the nearest and most specific first."""
    # Links are not followed: an annexed file's target lies outside the dataset's tree.
    folders = list(Path(os.path.normpath(path.absolute())).parents)
    roots = (at for at, each in enumerate(folders) if (each / "dataset_description.json").exists())
    parts = path.stem.split("_")
    found = []
    for folder in folders[: next(roots, 0) + 1]:
        for each in sorted(folder.glob("*.json"), key=lambda each: (-len(each.name), each.name)):
            theirs = each.stem.split("_")
            if theirs[-1] == parts[-1] and set(theirs) <= set(parts):
                found.append(each)
    return found


def _read_json(path: Path) -> dict[str, Any]:
    require_content(path)
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON ({error}). Correct it.") from None
    return content if isinstance(content, dict) else {}
