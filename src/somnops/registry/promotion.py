"""Moving `staging` and `production`."""

from collections.abc import Sequence
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd

from somnops.errors import InputError
from somnops.registry.store import Registry
from somnops.scoring.uploads import as_upload

_CONSIDERED = "last_considered_for_staging"


def stage_new(registry: Registry, version: int, sample: Sequence[Path]) -> None:
    """Put a run's model in `staging`, unless the last run already dealt with this version.

    So a rerun with nothing new leaves alone whatever a person has done since.
    """
    model = registry.model()
    if model and model.tags.get(_CONSIDERED) == str(version):
        return
    smoke_test(registry, version, sample)
    registry.set_alias("staging", version)
    registry.client.set_registered_model_tag(registry.study, _CONSIDERED, str(version))


def promote(registry: Registry, to: str, version: int | None) -> int:
    """Move an alias, by default to the version one step behind it, and return that version."""
    if version is None:
        version = registry.resolve("staging" if to == "production" else "champion")
    elif version not in registry.versions():
        raise InputError(
            f"'{registry.study}' has no version {version}. See: somnops models {registry.study}"
        )
    registry.set_alias(to, version)
    return version


def smoke_test(registry: Registry, version: int, sample: Sequence[Path]) -> None:
    """Load a version from the registry as any client would, and score one recording's files."""
    model = mlflow.pyfunc.load_model(registry.uri(version))
    name, content = as_upload(sample)
    table = model.predict(pd.DataFrame({"name": [name], "content": [content]}))
    if table.empty or not np.allclose(table.filter(regex="^p_").sum(axis=1), 1):
        raise InputError(f"Version {version} gave no probabilities for {name}. Train again.")
