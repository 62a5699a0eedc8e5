"""Logistic regression: on its own, or as a study's correction to a stager."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from scipy.stats import loguniform
from sklearn.linear_model import LogisticRegression

from somnops.models.kind import Cost, ModelKind, Storage, with_base

_FITTED = ("coef_", "intercept_", "classes_")
_BLOCK_ROWS = 1024
"""The gradient reads these rows while the margins have left them in the processor's cache."""


def _save(estimator: LogisticRegression, path: Path) -> None:
    np.savez(path, **{name: getattr(estimator, name) for name in _FITTED})


def _load(path: Path) -> LogisticRegression:
    estimator = LogisticRegression()
    with np.load(path) as stored:
        vars(estimator).update({name: stored[name] for name in _FITTED})
    return estimator


STORAGE = Storage("logistic.npz", _save, _load)


class LinearKind(ModelKind):
    """A model with `coef_` and `intercept_`."""

    def exact_shap(self, estimator: Any, x: np.ndarray, background: np.ndarray) -> Any:
        mean, coef = background.mean(axis=0, dtype=float), estimator.coef_
        return with_base((x - mean)[:, None] * coef, coef @ mean + estimator.intercept_)

    def cost(self, estimator: Any, n_features: int) -> Cost:
        shap = 300 * n_features * len(estimator.classes_)
        return Cost(100 * n_features, 200 + 5 * n_features, shap)


LOGISTIC = LinearKind(
    lambda seed: LogisticRegression(C=0.03, max_iter=300, tol=1e-3, random_state=seed),
    {"C": loguniform(1e-3, 1)},
    standardise=True,
    storage=STORAGE,
    title="logistic regression",
)


class OffsetLogistic(LogisticRegression):
    """Logistic regression whose margins are added to given log-odds.

    Its penalty pulls the weights towards zero, and so the sum towards the model that gave those.
    """

    def fit(
        self,
        x: np.ndarray,
        y: np.ndarray,
        sample_weight: np.ndarray | None = None,
        offset: np.ndarray | float = 0.0,
    ) -> Self:
        """Fit on (n_rows, n_features), with an `offset` of (n_rows, n_classes)."""
        self.classes_, codes = np.unique(y, return_inverse=True)
        k, weight = len(self.classes_), np.ones(len(x)) if sample_weight is None else sample_weight
        offset, chosen = np.broadcast_to(offset, (len(x), k)), np.eye(k)[codes]

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            coef = flat.reshape(k, -1)
            slopes = coef[:, :-1].T.astype(x.dtype)
            value, gradient = flat @ flat / (2 * self.C), coef / self.C
            for first in range(0, len(x), _BLOCK_ROWS):
                rows = slice(first, first + _BLOCK_ROWS)
                log_p = log_softmax(x[rows] @ slopes + coef[:, -1] + offset[rows], axis=1)
                residual = (np.exp(log_p) - chosen[rows]) * weight[rows, None]
                value -= weight[rows] @ (log_p * chosen[rows]).sum(axis=1)
                gradient[:, :-1] += residual.T.astype(x.dtype) @ x[rows]
                gradient[:, -1] += residual.sum(axis=0)
            return value, gradient.ravel()

        options = {"maxiter": self.max_iter, "ftol": self.tol}
        start = np.zeros(k * (x.shape[1] + 1))
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
        coef = found.x.reshape(k, -1)
        coef = np.diff(coef, axis=0) if k == 2 else coef  # As scikit-learn has it.
        self.coef_, self.intercept_ = coef[:, :-1], coef[:, -1]
        return self


class _Adapted(LinearKind):
    def looks_ahead(self, params: Mapping[str, Any]) -> bool:
        return True


class _AsPublished(_Adapted):
    learns = False


def unchanged(stager: str, title: str = "") -> ModelKind:
    """Return the candidate that is a stager as published."""
    return _AsPublished(_build, {}, title=title, stager=stager)


def adapted(stager: str, title: str = "") -> ModelKind:
    """Return the candidate that corrects a stager by a study's features."""
    space = {"C": loguniform(3e-4, 0.03)}
    return _Adapted(_build, space, standardise=True, storage=STORAGE, title=title, stager=stager)


def _build(seed: int) -> OffsetLogistic:
    return OffsetLogistic(C=0.003, max_iter=100, tol=1e-5)


YASA, ADAPTED_YASA = unchanged("yasa", "YASA"), adapted("yasa", "adapted YASA")
