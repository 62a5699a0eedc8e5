"""From the codes and words in a file to classes. What a number means is never guessed.

A table of codes may come with a file: in its comments, its format or its BIDS sidecars.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from somnops.hypnogram.stages import STAGES, UNSCORED, is_stage_word, plain_key, stage_of
from somnops.io.bids import find_sidecars, read_sidecar
from somnops.io.labels.source import Source, is_comment
from somnops.io.sheets import column_key, to_number
from somnops.settings.sections import LabelSettings

Table = Mapping[str, str | None]
_RODENT = {"1": "W", "2": "NREM", "3": "REM"}
CONVENTIONS: dict[str, Table] = {
    "aasm": {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM", "-1": None, "-2": None},
    "rk": {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM", "6": None, "9": None},
    "accusleep": {"1": "REM", "2": "W", "3": "NREM", "4": None, "-1": None},
    "sirenia": {**_RODENT, "129": "W", "130": "NREM", "131": "REM", "255": None},
    "bdhsc": {"2": "W", "1": "NREM", "0": "REM"},
}
# Among other words these letters could mean anything, so they count only among stages.
LETTERS = {"n": "NREM", "m": None, "u": None, "a": None, "ns": None, "nostage": None}
_MOST_CLASSES = 100
_PAIR = re.compile(
    r"(?<![\w.:])(-?\d+) ?[:=] ?([A-Za-z?][\w /-]{0,40}?)(?= ?[,;)\"]| -?\d+ ?[:=]|\.?$)"
)
_NO_SIGNAL = re.compile(r"(?i)(psg )?disconnect.*|art[ie]facts?( (and|or) missing data.*)?")


def code_key(value: object) -> str:
    """Spell a code or word so that `2`, `2.0` and `02` are equal, and so are `Wake` and `wake`."""
    number = to_number(str(value))
    return " ".join(str(value).casefold().split()) if number is None else f"{number + 0.0:.12g}"


def letter(text: str) -> str:
    """Spell text as a key of `LETTERS`, without a prefix such as `Stage - `."""
    return re.sub("^(sleep)?stage:?", "", plain_key(text))


def given_codes(source: Source) -> Table:
    """Return `labels.codes` as a table, keyed by `code_key`."""
    codes = source.settings.codes or {}
    if isinstance(codes, str):
        return CONVENTIONS[codes]
    return {code_key(code): word for code, word in codes.items()}


def decode(
    source: Source, cells: Sequence[tuple[str, str]], own: Table | None = None
) -> tuple[str | None, ...]:
    """Return the class of each `(place, text)`, given the file's `own` table of codes."""
    if not cells:
        raise source.error("it holds no labels. Check that it is the right file.")
    places = {text: place for place, text in reversed(cells)}
    counts = Counter(text for _, text in cells)
    table, given = _table(source, own or {}), given_codes(source)
    classes: dict[str, str | None] = {}
    strange: dict[str, str] = {}
    for text in counts:
        key = code_key(text)
        if key not in table and to_number(text) is not None:
            raise source.error(_unknown_code(source, key, table, bool(own)), places[text])
        word = table.get(key, text) or ""
        # A word that the file's table gives can be mapped in turn.
        if key not in given or (own and key in own):
            word = given.get(code_key(word), word) or ""
        classes[text] = stage_of(word, translate=word not in source.settings.rename)
        if key not in table and not is_stage_word(text) and text not in source.settings.rename:
            strange[text] = places[text]
    if strange:
        words = [text for text in counts if code_key(text) not in table]
        stages = set(classes.values()) & set(STAGES)
        if len(stages) < 2 and all(stage_of(text, translate=False) not in STAGES for text in words):
            # One foreign stage among the user's own words, as in Wach and Schlaf, is theirs too.
            classes |= {text: stage_of(text, translate=False) for text in words}
        classes |= _among_stages(source, strange, classes, counts)
    return tuple(classes[text] for _, text in cells)


def _among_stages(
    source: Source, strange: dict[str, str], classes: Table, counts: Counter[str]
) -> Table:
    """Read the letters that count only among stages, and check any other unknown words."""
    n_stages = sum(n for text, n in counts.items() if classes[text] in STAGES)
    n_strange = sum(counts[text] for text in strange)
    letters, stages = set(map(letter, strange)), set(classes.values())
    # `A` is Domino's artifact, but awake or active in scorings of rodents.
    is_human = bool(stages & {"W", "N2"}) and "NREM" not in stages and "n" not in letters
    reads_a = is_human and (n_stages > n_strange or {"W", "N2"} <= stages)
    # `NS` is Alice's "not scored", but may be a rodent's NREM sleep.
    unclear = ({"a"} if not reads_a else set()) | ({"ns"} if "N2" not in stages else set())
    if n_stages and letters <= LETTERS.keys() - unclear:
        return {text: LETTERS[letter(text)] for text in strange}
    word, place = next(iter(strange.items()))
    if n_stages > n_strange:
        raise source.error(
            f"'{word[:40]}' is not a sleep stage, unlike most of the file. Correct it, map it in "
            "labels.codes (null is unscored) or, if it is a header, name it in labels.column.",
            place,
        )
    if len(strange) > _MOST_CLASSES:
        raise source.error(
            f"it has {len(strange)} different labels, too many to be classes. "
            "Check that it is the right file, and labels.column."
        )
    if n_stages:
        names = ", ".join(f"'{each[:40]}'" for each in list(strange)[:5])
        source.warn(f"{names}: not sleep stages, so kept as classes beside the stages.")
    return {}


def _table(source: Source, own: Table) -> Table:
    """The file's own table wins, since one setting serves a whole cohort of files."""
    given = given_codes(source)
    shared = [code for code in own if code in given]
    clashes = [code for code in shared if stage_of(own[code] or "") != stage_of(given[code] or "")]
    if clashes:
        source.warn(
            f"the file defines code {clashes[0]} as {own[clashes[0]] or 'unscored'}, unlike "
            "labels.codes. The file's own table is used."
        )
    return own if clashes and isinstance(source.settings.codes, str) else {**given, **own}


def _unknown_code(source: Source, code: str, table: Table, has_own: bool) -> str:
    if "." in code or "e" in code:
        return f"{code} is not a stage or a whole code. Check the file, and labels.column."
    if not table:
        return (
            f"the code {code} means different stages in different programs. Set labels.codes to "
            "aasm (0 W, 1-3 N1-N3, 4 REM), rk (0 W, 1-4, 5 REM), accusleep (1 REM, 2 W, 3 NREM), "
            "sirenia (1 W, 2 NREM, 3 REM), bdhsc (0 REM, 1 NREM, 2 W) or a mapping such as "
            "{0: W, 1: N1, 9: null}."
        )
    codes = source.settings.codes
    origin = f"the {codes} convention" if isinstance(codes, str) else "labels.codes"
    return (
        f"the code {code} is not in {'the table of this file' if has_own else origin}, which has "
        f"{', '.join(table)}. Give labels.codes a mapping that includes it; null is unscored."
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
