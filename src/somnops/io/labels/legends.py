"""The tables of codes that come with a file: in its comments, its format or BIDS sidecars."""

import re
from pathlib import Path

from somnops.hypnogram.stages import STAGES, UNSCORED, is_stage_word, stage_of
from somnops.io.bids import find_sidecars, read_sidecar
from somnops.io.labels.codes import CONVENTIONS, Table, code_key
from somnops.io.labels.source import Source, is_comment
from somnops.io.sheets import column_key, to_number
from somnops.settings.sections import LabelSettings

_PAIR = re.compile(
    r"(?<![\w.:])(-?\d+) ?[:=] ?([A-Za-z?][\w /-]{0,40}?)(?= ?[,;)\"]| -?\d+ ?[:=]|\.?$)"
)
_NO_SIGNAL = re.compile(r"(?i)(psg )?disconnect.*|art[ie]facts?( (and|or) missing data.*)?")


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


def with_convention(settings: LabelSettings, convention: str | None) -> LabelSettings:
    """Add the codes that a recording's format implies, unless `labels.codes` explains them."""
    given = settings.codes or {}
    if not convention or isinstance(given, str):
        return settings
    if CONVENTIONS[convention].keys() & map(code_key, given):
        return settings
    return settings.model_copy(update={"codes": {**CONVENTIONS[convention], **given}})


def sidecar_codes(path: Path, column: str) -> tuple[Table, tuple[Path, ...]]:
    """Return a column's `Levels` from the nearest sidecar that describes it, and that sidecar."""
    for sidecar in find_sidecars(path, f"{path.stem.split('_')[-1]}.json", any_depth=True):
        entries = {column_key(name): entry for name, entry in read_sidecar(sidecar).items()}
        if (entry := entries.get(column_key(column))) is None:
            continue
        levels = entry.get("Levels") if isinstance(entry, dict) else None
        table = {}
        for code, level in levels.items() if isinstance(levels, dict) else ():
            word = level.get("Description") if isinstance(level, dict) else level
            # The description of a word is prose, unless it names a stage.
            if isinstance(word, str) and (to_number(code) is not None or is_stage_word(word)):
                table[code_key(code)] = _stage_in(word)
        return table, (sidecar,) if table else ()
    return {}, ()


def _stage_in(description: str) -> str:
    """Read `Non-REM stage 1 (N1)` as its stage, and `PSG disconnection` as unscored."""
    words = [word for word in re.split(r"[()]", description) if stage_of(word) in STAGES]
    if len(set(map(stage_of, words))) == 1:
        return words[0]
    return UNSCORED if _NO_SIGNAL.fullmatch(description) else description
