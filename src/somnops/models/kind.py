"""What the search and the store need to know of a model."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from somnops.errors import InputError

_TRUSTED = [
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.tree._tree.Tree",
]


class Storage(NamedTuple):
    """How a fitted estimator is written to a file of this name, and read back. Never a pickle."""

    file: str
    save: Callable[[Any, Path], object]
    load: Callable[[Path], Any]


# Importing skops takes seconds, so models that have a native format use that.
def _save_skops(estimator: Any, path: Path) -> None:
    import skops.io

    skops.io.dump(estimator, path, compression=zipfile.ZIP_DEFLATED, compresslevel=1)


def _load_skops(path: Path) -> Any:
    import skops.io

    try:
        return skops.io.load(path, trusted=_TRUSTED)
    except skops.io.exceptions.UntrustedTypesFoundException as error:
        raise InputError(f"{path} is not a SomnOps model. {error}") from None


SKOPS = Storage("estimator.skops", _save_skops, _load_skops)


@dataclass(frozen=True)
class ModelKind:
    """One entry of the catalogue.

    Attributes:
        build: Takes a seed and returns the estimator with its defaults, using one thread.
        space: For each parameter, a list of values or a SciPy distribution to draw from.
        standardise: Whether features are scaled to zero mean and unit variance first.
        is_kernel: Whether its cost grows so fast with the training rows that they are capped.
        is_net: Whether it is trained once, and takes `validation` rows to stop early on.
        reads_signal: Whether it takes `Signals`, not features.
        suit: Takes the estimator and the training rows' shape, and returns parameters to change.
        finish: Turns the fitted estimator into what predicts and is stored.
    """

    build: Callable[[int], Any]
    space: Mapping[str, Any]
    standardise: bool = False
    is_kernel: bool = False
    is_net: bool = False
    reads_signal: bool = False
    storage: Storage = SKOPS
    suit: Callable[[Any, tuple[int, ...]], dict[str, Any]] = lambda estimator, shape: {}
    finish: Callable[[Any], Any] = lambda estimator: estimator
