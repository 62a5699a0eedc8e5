"""The feature families as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from somnops.errors import InputError
from somnops.features import epoch_features
from somnops.settings.sections import FeatureSettings
from somnops.signal.epochs import Epochs
from somnops.signal.grid import row_grid


class EpochFeatures(TransformerMixin, BaseEstimator):
    """Turn filtered epochs, (n_epochs, n_channels, n_samples) in µV, into a row of features each.

    Each epoch is described on its own, without context, so fitting learns only the names.

    Parameters
    ----------
    sfreq : float
        The epochs' sampling rate in Hz.
    families : sequence of str
        As in the setting `features.families`.
    bands : mapping of str to (float, float), or None
        The bands' edges in Hz, as in `features.bands`; None for its default.
    channels : sequence of str, or None
        The names that the features start with; by default `E1`, `E2` and so on.

    Attributes
    ----------
    names_ : ndarray of shape (n_features,)
        The names of the columns that `transform` returns.
    n_features_in_ : int
        The number of channels given to `fit`.

    Examples
    --------
    >>> import numpy as np
    >>> from somnops import EpochFeatures
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
    >>> features = EpochFeatures(100, ["spectral"], channels=["O1"]).set_output(transform="pandas")
    >>> table = features.fit_transform(alpha.reshape(1, 1, -1))
    >>> table.filter(like="logShare").iloc[0].idxmax()
    'O1_alpha_logShare'
    """

    def __init__(
        self,
        sfreq: float,
        families: Sequence[str] = ("spectral", "time"),
        bands: Mapping[str, tuple[float, float]] | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        self.sfreq = sfreq
        self.families = families
        self.bands = bands
        self.channels = channels

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, x: Any, y: Any = None) -> Self:
        """Check the settings on the first epoch."""
        self.names_ = np.array(self._table(self._validated(x, reset=True)[:1]).columns, object)
        return self

    def transform(self, x: Any) -> np.ndarray:
        """Return (n_epochs, n_features), with NaN for a channel that has missing samples."""
        check_is_fitted(self)
        table = self._table(self._validated(x, reset=False))
        if not np.array_equal(table.columns, self.names_):
            raise InputError("These epochs differ in channels or length from those given to fit.")
        return table.to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of `transform`'s columns."""
        check_is_fitted(self)
        return self.names_

    def _validated(self, x: Any, reset: bool) -> np.ndarray:
        try:
            return validate_data(self, x, reset=reset, allow_nd=True, ensure_all_finite=False)
        except ValueError as error:
            raise InputError(f"Give (n_epochs, n_channels, n_samples). {error}") from None

    def _table(self, x: np.ndarray) -> pd.DataFrame:
        if x.ndim != 3 or not x.size or x.shape[2] < 16 or not self.sfreq > 0:
            raise InputError(
                "Give (n_epochs, n_channels, n_samples) with at least 16 samples, and their rate. "
                f"Got the shape {x.shape} at {self.sfreq} Hz."
            )
        names = tuple(self.channels or (f"E{n + 1}" for n in range(x.shape[1])))
        if len(set(names)) != x.shape[1] or len(names) != x.shape[1]:
            raise InputError(f"channels needs {x.shape[1]} different names, got {list(names)}.")
        given = {"families": self.families} | ({"bands": self.bands} if self.bands else {})
        data = np.nan_to_num(x.astype(np.float32), posinf=0, neginf=0)
        epochs = Epochs(data, self.sfreq, names, row_grid(np.arange(len(x))))
        usable = np.isfinite(x).all(axis=2)
        return epoch_features(epochs, usable, FeatureSettings.parse(given, "EpochFeatures"))
