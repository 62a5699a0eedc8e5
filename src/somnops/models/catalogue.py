"""The models by name, and the candidates that a search tries."""

import difflib
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import randint, uniform
from sklearn.model_selection import ParameterGrid, ParameterSampler

from somnops._plugins import Registry, installed
from somnops.errors import InputError, suggest
from somnops.models import kernel, linear, recurrent, trees
from somnops.models.kind import ModelKind
from somnops.models.nets.estimator import VIEWS
from somnops.models.nets.kind import KUMAR, VO, net
from somnops.settings.training import Range, TrainSettings

AVERAGE = "average"
"""The name under which the mean of other models competes."""
_on_signal = partial(net, reads_signal=True)

_BUILT_IN = {
    "logistic": linear.LOGISTIC,
    "random_forest": trees.RANDOM_FOREST,
    "lightgbm": trees.LIGHTGBM,
    "xgboost": trees.XGBOOST,
    "gradient_boosting": trees.GRADIENT_BOOSTING,
    "svc": kernel.SUPPORT_VECTORS,
    "knn": kernel.NEIGHBOURS,
    "gru": recurrent.GRU,
    "causal_gru": recurrent.CAUSAL_GRU,
    "yasa": linear.YASA,
    "adapted_yasa": linear.ADAPTED_YASA,
    "human": linear.unchanged("human", "human stager"),
    "adapted_human": linear.adapted("human", "adapted human stager"),
    "robustsleepnet": linear.unchanged("robustsleepnet", "RobustSleepNet"),
    "gssc": linear.unchanged("gssc", "GSSC"),
    "rodent": linear.unchanged("rodent", "rodent stager"),
    "adapted_rodent": linear.adapted("rodent", "adapted rodent stager"),
    "somnus": linear.unchanged("somnus", "Somnus"),
    "mlp": net("mlp", title="MLP"),
    "cnn1d": net("cnn1d", title="1D CNN", batch_size=256, learning_rate=3e-3, dropout=0.1),
    "eegnet": _on_signal(
        "eegnet", title="EEGNet", max_passes=15, batch_size=16, learning_rate=3e-3
    ),
    "sequence": _on_signal(
        "sequence", title="sequence net", chunk=16, batch_size=128, learning_rate=2e-3
    ),
    "cnn": _on_signal("cnn", title="CNN", **KUMAR),
    "lstm": _on_signal("lstm", title="LSTM", **KUMAR),
    "transformer": _on_signal("transformer", dropout=0.1, **KUMAR),
    "tinycnndeep": _on_signal("tinycnndeep", title="TinyCNNDeep", dropout=0.0, **VO),
    "shallowconvnet": _on_signal("shallowconvnet", title="ShallowConvNet", dropout=0.5, **VO),
    "deepconvnet": _on_signal("deepconvnet", title="DeepConvNet", dropout=0.5, **VO),
}


def _as_kind(found: Any) -> ModelKind:
    if not isinstance(found, ModelKind):
        raise TypeError("its entry point names no somnops.plugins.ModelKind")
    return found


MODELS = Registry[ModelKind]("models", _BUILT_IN, _as_kind)


def split_name(name: str) -> tuple[str, str]:
    """Return the catalogue's name and the variant: `svc` and `time` for `svc-time`."""
    base, _, variant = name.partition("-")
    return base, variant


def model_kind(name: str) -> ModelKind:
    """Look a model, or a variant of one, up. Each stager is two: `NAME` and `adapted_NAME`."""
    base = split_name(name)[0]
    if MODELS.has(base):
        return MODELS[base]
    stagers = [*(kind.stager for kind in MODELS.values() if not kind.learns), *installed("stagers")]
    stager = base.removeprefix("adapted_")
    if set(stager.split("+")) <= set(stagers):
        return linear.unchanged(stager) if stager == base else linear.adapted(stager)
    known = dict.fromkeys([*MODELS.names(), *stagers])
    if name in known:
        raise InputError(f"train.models: a hyphen starts a variant, so rename the plug-in {name}.")
    raise InputError(f"train.models: there is no model '{name}'. {suggest(name, known)}")


def model_name(name: str) -> str:
    """Return a model's name as it stands inside a sentence: `SVC (time)` for `svc-time`."""
    if name == AVERAGE:
        return "average of models"
    base, variant = split_name(name.replace("_", " "))
    title = model_kind(name).title or base
    return f"{title} ({variant})" if variant else title


def model_title(name: str) -> str:
    """Return a model's name as it stands alone."""
    words = model_name(name)
    return words[0].upper() + words[1:] if words.partition(" (")[0].islower() else words


def signal_models(names: Iterable[str]) -> list[str]:
    """Return the models whose input is the signal, not features."""
    return [name for name in names if name != AVERAGE and model_kind(name).reads_signal]


def stagers_of(names: Iterable[str]) -> dict[str, str]:
    """Return the stager of each model that is one, or starts from one."""
    found = {name: model_kind(name).stager for name in names if name != AVERAGE}
    return {name: stager for name, stager in found.items() if stager}


def first_pass_model(names: Iterable[str]) -> str:
    """Return the model that predicts the previous stage: the first that needs no hold-out."""
    own = (name for name in names if not model_kind(name).stager)
    return next((split_name(name)[0] for name in own if not model_kind(name).is_net), "logistic")


def feature_pattern(name: str, settings: TrainSettings) -> str | None:
    """Return what the names of a model's features must match, if anything."""
    keys = () if model_kind(name).reads_signal else (name, *reversed(split_name(name)))
    return next((settings.features[key] for key in keys if key in settings.features), None)


def given_space(name: str, settings: TrainSettings) -> dict[str, list[Any] | Range]:
    """Return what `train.space` gives for a model, or for a variant and its model."""
    return settings.space.get(split_name(name)[0], {}) | settings.space.get(name, {})


def check_models(settings: TrainSettings, causal: bool = False) -> None:
    """Raise if a model, variant or parameter is unknown, or a `causal` study looks ahead."""
    for name in (*settings.models, *settings.params, *settings.space, *settings.full.space):
        variants = VIEWS if model_kind(name).reads_signal else tuple(settings.features)
        if "-" in name and not {name, split_name(name)[1]} & set(variants):
            raise InputError(
                f"train: what follows the hyphen in '{name}' must be a key of "
                f"train.features or, for a net on the signal, one of {', '.join(VIEWS)}."
            )
    used = {part for name in settings.models for part in (name, *split_name(name))}
    for key in settings.features.keys() - used - set(MODELS.names()):
        if close := difflib.get_close_matches(key, MODELS, n=1, cutoff=0.8):
            raise InputError(f"train.features: no model '{key}'. Did you mean '{close[0]}'?")
    given = [("params", settings.params), ("space", settings.space), ("space", settings.full.space)]
    for section, name, values in ((at, *each) for at, spaces in given for each in spaces.items()):
        known = model_kind(name).build(0).get_params()
        for key in values.keys() - known.keys():
            raise InputError(f"train.{section}.{name}: no parameter '{key}'. {suggest(key, known)}")
    for name in settings.models if causal else ():
        if any(map(model_kind(name).looks_ahead, candidates(name, settings.at_budget()))):
            raise InputError(
                f"signal.causal rules out: the model {name}, which reads later epochs. Take it "
                "out of train.models; causal_gru, and a net with a chunk of 1, read none."
            )


def candidates(name: str, settings: TrainSettings) -> list[dict[str, Any]]:
    """Return a model's defaults and seeded draws, or only draws where the user gave a space."""
    kind, variant, given = model_kind(name), split_name(name)[1], given_space(name, settings)
    space = {key: _drawable(values) for key, values in given.items()} or dict(kind.space)
    defaults: list[dict[str, Any]] = [] if given else [{}]
    n_draws = (1 if kind.is_net or not kind.learns else settings.candidates) - len(defaults)
    if all(isinstance(values, list) for values in space.values()):
        n_draws = min(n_draws, len(ParameterGrid(space)))
    draws = ParameterSampler(space, n_draws, random_state=settings.seed) if n_draws else []
    view = {"view": variant} if variant and kind.reads_signal else {}
    fixed = settings.params.get(split_name(name)[0], {}) | settings.params.get(name, {})
    return [fixed | {k: _plain(v) for k, v in each.items()} | view for each in (*defaults, *draws)]


def _drawable(values: list[Any] | Range) -> Any:
    if not isinstance(values, Range):
        return values
    if isinstance(values.low, int) and isinstance(values.high, int):
        return randint(values.low, values.high + 1)
    return uniform(values.low, values.high - values.low)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.4g}") if isinstance(value, float) else value
