"""Telling a person's scoring from a model's output, and whether someone has edited that."""

import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from somnops.hypnogram.stages import STAGES, stage_of
from somnops.io.labels._sources import is_scorer_key, names_model, source_of, words
from somnops.io.labels.columns import label_column
from somnops.io.labels.source import Row, Source
from somnops.io.sheets import column_key, to_number

SOURCES_FORMAT = 1
SOURCES_MARK = "SomnOps-sources-"
"""In an EDF+ header, before the format of the annotations that give sources."""
SOURCE_TEXT = "Scored by {source} as {label}"
"""It repeats the label, so that a stage which was changed in an editor shows."""
_SEAL = re.compile(rb"SomnOps-[0-9a-f]{8}")
_CONFIDENCE = re.compile(r"confidence(score)?|probability")
_MOST_RATINGS = 21
"""A person rates their confidence on a scale, at the finest in steps of 0.05."""
_SCORING = re.compile(r"(sleep)?(stages?|staging|states?|scores?|scoring|labels?)|hypno(gram)?")
_ABOUT_SCORING = re.compile(r"conf(idence)?|prob(a|ability)?|onset|start|end|duration|time")


def seal(annotations: Iterable[tuple[float, float | None, str]]) -> str:
    """A checksum for the header, which an editor that changes annotations leaves behind."""
    lines = [f"{abs(at_s):.4f} {length_s or 0:.4f} {text}" for at_s, length_s, text in annotations]
    return f"SomnOps-{zlib.crc32(' '.join(lines).encode()):08x}"


def edf_scored_by(path: Path, annotations: Iterable[tuple[float, float | None, str]]) -> str:
    """Return `model` if the header's seal fits the annotations, `assisted` if not, or `human`."""
    with path.open("rb") as file:
        found = _SEAL.search(file.read(168))
    if not found:
        return "human"
    return "model" if found[0].decode() == seal(annotations) else "assisted"


def table_scored_by(header: Sequence[str], body: Sequence[Row], column: int) -> str:
    """Return who scored `column` in a table that does not say: `human`, `assisted` or `model`."""
    if edits := _edits(header, body, column):
        return "assisted" if any(edits) else "model"
    if header and names_model(header[column]):
        return "model"
    if (confidence := _confidence_column(header)) is None:
        return "human"
    human, model = scoring_columns(header, [row.cells for row in body])
    # Beside several scorings, a confidence does not say whose it is.
    is_alone = {*human, *model} <= {column}
    return "model" if is_alone and _are_probabilities(body, confidence) else "human"


def row_scorers(header: Sequence[str], body: Sequence[Row], column: int) -> list[str]:
    """Return who scored each row if a column such as `source` or `scorer` tells it, or nothing."""
    if not header or names_model(header[column]):
        return []
    named = [at for at, name in enumerate(header) if at != column and is_scorer_key(name)]
    columns = [[row.cell(at) for row in body] for at in named]
    aided = [cells for cells in columns if any(source_of(x) != "human" for x in set(cells))]
    # A person's name is no evidence against a model's probabilities beside it.
    stated = aided or [cells for cells in columns if "human" in map(str.lower, cells)]
    if not stated:
        return []
    edits = _edits(header, body, column) or [False] * len(body)
    pairs = zip(stated[0], edits, strict=True)
    return ["assisted" if is_edited else scorer for scorer, is_edited in pairs]


def _confidence_column(header: Sequence[str]) -> int | None:
    found = (at for at, name in enumerate(header) if _CONFIDENCE.fullmatch(column_key(name)))
    return next(found, None)


def _edits(header: Sequence[str], body: Sequence[Row], column: int) -> list[bool]:
    """Tell whether each row's label was changed. A table without probabilities gives nothing."""
    classes = {_class(name[2:]): at for at, name in enumerate(header) if name[:2].lower() == "p_"}
    if len(classes) < 2 or not classes.keys() & {_class(row.cell(column)) for row in body}:
        return []
    confidence, edits = _confidence_column(header), []
    for row in body:
        label = _class(row.cell(column))
        proba = {name: _number(row.cell(at)) for name, at in classes.items()}
        # A model gives the likeliest class, which stays so however a spreadsheet rounds.
        differs = proba.get(label, -1) < max(proba.values())
        if confidence is None:  # Nothing is left to show which epochs the model did not score.
            edits.append(label is not None and differs)
        else:
            edits.append(differs if _number(row.cell(confidence)) else label is not None)
    return edits


def _are_probabilities(body: Sequence[Row], column: int) -> bool:
    values = {_number(row.cell(column)) for row in body}
    # Halves, thirds, quarters and fifths may be ratings, or a share of scorers.
    is_fine = len(values) > _MOST_RATINGS or any(round(60 * each, 2) % 1 for each in values)
    return is_fine and 0 <= min(values) <= max(values) <= 1


def _class(text: str) -> str | None:
    return stage_of(text.removeprefix("'"))


def _number(cell: str) -> float:
    return (to_number(cell.removesuffix("%")) or 0) / (100 if cell.endswith("%") else 1)


def scoring_columns(
    header: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[list[int], list[int]]:
    """Return the columns that may hold a person's scoring, and those named as a model's."""
    human: list[int] = []
    model: list[int] = []
    for at, name in enumerate(header):
        parts = words(name)
        cells = {row[at] for row in rows if at < len(row)}
        if any(map(_SCORING.fullmatch, parts)) and not any(map(_ABOUT_SCORING.fullmatch, parts)):
            scored = any(map(stage_of, cells))
        else:
            scored = any(stage_of(cell) in STAGES for cell in cells if cell[:1].isalpha())
        if scored:
            (model if names_model(name) else human).append(at)
    return human, model


def human_label_column(source: Source, header: list[str], body: list[Row], timed: set[int]) -> int:
    """Choose as `label_column` does, but a model's scoring only as a last resort, and say so."""
    rows = [row.cells for row in body] if any(map(names_model, header)) else []
    human, model = scoring_columns(header, rows)
    if not model:
        return label_column(source, header, body, timed)
    at = label_column(source, header, body, set(range(len(header))) - set(human or model))
    if at in model:
        source.warn(f"the labels come from '{header[at]}', which by its name is a model's scoring.")
    return at
