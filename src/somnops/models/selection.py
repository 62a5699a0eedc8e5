"""Feature selection."""

import warnings

import numpy as np
from sklearn.feature_selection import chi2, f_classif, mutual_info_classif
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import minmax_scale

from somnops.models.nca import nca_weights

_MOST_ROWS_FOR_INFORMATION = 5000


def select_features(x: np.ndarray, y: np.ndarray, method: str, k: int, seed: int) -> np.ndarray:
    """Return the sorted columns that `method` keeps of (n_rows, n_features).

    `anova` and `mutual_information` keep the best `k`. `chi2_nca` keeps the best `k` by
    chi-squared, and the best `k` of the others by neighbourhood component analysis.
    """
    n_kept = 2 * k if method == "chi2_nca" else k
    if n_kept >= x.shape[1] or len(np.unique(y)) < 2:
        return np.arange(min(n_kept, x.shape[1]))
    x = SimpleImputer(keep_empty_features=True).fit_transform(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A constant feature scores NaN, and ranks last.
        if method == "anova":
            return _best(f_classif(x, y)[0], k)
        if method == "mutual_information":
            rows = np.random.default_rng(seed).permutation(len(x))[:_MOST_ROWS_FOR_INFORMATION]
            return _best(mutual_info_classif(x[rows], y[rows], random_state=seed), k)
        chosen = _best(chi2(minmax_scale(x).clip(0), y)[0], k)
    rest = np.setdiff1d(np.flatnonzero(x.std(axis=0) > 0), chosen)
    return np.union1d(
        chosen, rest[_best(nca_weights(x[:, rest], y, seed), k)] if len(rest) else rest
    )


def _best(scores: np.ndarray, k: int) -> np.ndarray:
    return np.sort(np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")[:k])
