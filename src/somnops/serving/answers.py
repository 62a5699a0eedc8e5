"""From an upload to its answer."""

import re
from collections.abc import Sequence
from typing import Any, BinaryIO

from pydantic import BaseModel, Field

from somnops.errors import InputError
from somnops.io.uploads import as_file
from somnops.scoring.results import summarise, table_results
from somnops.serving.follower import Loaded


class Answer(BaseModel):
    """One model's answer for one upload."""

    study: str
    version: int
    simulated: bool = Field(description="Whether the model was trained on simulated data.")
    classes: list[str]
    labels: list[str] = Field(description="One per epoch; ? where there is no usable signal.")
    epochs: list[dict[str, Any]] = Field(description="The rows that `somnops predict` writes.")
    statistics: dict[str, Any] | list[dict[str, Any]] = Field(
        description="For a feature table, a list with an entry per recording."
    )
    warnings: list[str]
    verdict: dict[str, Any] | None = Field(None, description="From a model of whole recordings.")


def answer_upload(
    model: Loaded, name: str, file: BinaryIO, assignments: Sequence[str], max_unpacked: int
) -> Answer:
    """Score a recording, a zip of one, or a feature table."""
    scorer = model.scorer
    # A few nested YAML aliases expand to gigabytes.
    if any(re.search(r"&\S.*\*\S", each, re.DOTALL) for each in assignments):
        raise InputError("set: YAML anchors are not read. Write each value out.")
    with as_file(name, file.read(), max_unpacked) as path:
        if scorer.card.columns:
            table, found = table_results(scorer, path, assignments)
            records = [{"recording": key} | each for key, each in found.items()]
            warnings = [f"{r['recording']}: {text}" for r in records for text in r["warnings"]]
        else:
            recording = scorer.read(path, assignments)
            table = scorer.answer(prepared := scorer.prepare(recording))
            records = [summarise(scorer, prepared, table, recording.warnings)]
            warnings = records[0]["warnings"]
    return Answer(
        study=model.study,
        version=model.version,
        simulated=scorer.card.simulated,
        classes=list(scorer.card.classes),
        labels=table["label"].tolist(),
        epochs=table.to_dict("records"),
        statistics=records if scorer.card.columns else records[0],
        warnings=warnings,
        **{key: value for key, value in records[0].items() if key == "verdict"},
    )
