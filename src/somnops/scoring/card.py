"""The description that is stored with a model."""

import json
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from somnops.errors import InputError
from somnops.monitoring.drift import DriftReference
from somnops.settings.sections import Settings

FORMAT = 1
_FILE = "card.json"


class Card(BaseModel, frozen=True):
    """All that scoring needs besides the fitted estimator.

    Attributes:
        settings: Frozen at training.
        channels: Each channel's kind by its name, in the order of the features.
        columns: In place of channels, the features of the table that the model was trained on.
        whole_recordings: Whether each training recording had one label, so that it gives verdicts.
        subjects: Those that it was trained on; `digests` hashes their recordings.
        likeness: What those recordings were like, to warn of an input that is not.
        content_hash: Equal for two models with the same settings, data and answers. The files'
            bytes will not do, as skops writes memory addresses into them.
    """

    format: int = FORMAT
    settings: Settings
    channels: dict[str, str]
    columns: tuple[str, ...] = ()
    features: tuple[str, ...]
    classes: tuple[str, ...]
    model: str
    whole_recordings: bool = False
    simulated: bool
    subjects: tuple[str, ...]
    digests: tuple[str, ...]
    data_hash: str
    likeness: DriftReference = DriftReference()
    content_hash: str = ""

    def save(self, folder: Path) -> None:
        """Write the card into a model's folder."""
        (folder / _FILE).write_text(self.model_dump_json(indent=1), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the card in a model's folder."""
        stored = json.loads((folder / _FILE).read_bytes())
        if stored["format"] > FORMAT:
            raise InputError("The model was made by a newer SomnOps. Upgrade to use it.")
        return cls.model_validate(stored)
