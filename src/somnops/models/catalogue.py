"""The models by name, and the candidates that a search tries."""

from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid, ParameterSampler

from somnops.errors import InputError, suggest
from somnops.models import boosting, forest, kernel, linear
from somnops.models.kind import ModelKind
from somnops.models.nets.kind import net
from somnops.settings.sections import TrainSettings

MODELS: dict[str, ModelKind] = {
    "logistic": linear.LOGISTIC,
    "random_forest": forest.RANDOM_FOREST,
    "lightgbm": boosting.LIGHTGBM,
    "xgboost": boosting.XGBOOST,
    "gradient_boosting": boosting.GRADIENT_BOOSTING,
    "svc": kernel.SUPPORT_VECTORS,
    "knn": kernel.NEIGHBOURS,
    "mlp": net("mlp"),
    "cnn1d": net("cnn1d", batch_size=256, learning_rate=3e-3, dropout=0.1),
    "eegnet": net("eegnet", reads_signal=True, max_passes=15, batch_size=16, learning_rate=3e-3),
    "sequence": net("sequence", reads_signal=True, chunk=16, batch_size=128, learning_rate=2e-3),
}


def model_kind(name: str) -> ModelKind:
    """Look a model up."""
    if name not in MODELS:
        raise InputError(f"train.models: there is no model '{name}'. {suggest(name, MODELS)}")
    return MODELS[name]


def check_models(settings: TrainSettings) -> None:
    """Raise if a model, or a parameter in `train.space`, is unknown."""
    for name in settings.models:
        model_kind(name)
    for name, space in settings.space.items():
        known = model_kind(name).build(0).get_params()
        for key in space.keys() - known.keys():
            raise InputError(f"train.space.{name}: no parameter '{key}'. {suggest(key, known)}")


def candidates(name: str, settings: TrainSettings) -> list[dict[str, Any]]:
    """Return a model's defaults and seeded draws, or only draws where the user gave a space."""
    given = settings.space.get(name)
    space, defaults = (given, []) if given else (model_kind(name).space, [dict[str, Any]()])
    n_draws = (1 if model_kind(name).is_net else settings.candidates) - len(defaults)
    if all(isinstance(values, list) for values in space.values()):
        n_draws = min(n_draws, len(ParameterGrid(dict(space))))
    draws = ParameterSampler(dict(space), n_draws, random_state=settings.seed) if n_draws else []
    return defaults + [{key: _plain(value) for key, value in draw.items()} for draw in draws]


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.4g}") if isinstance(value, float) else value
