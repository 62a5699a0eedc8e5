"""A fitted LightGBM model, read from its own text format and run by a compiled loop.

LightGBM takes each row through all trees, and mispredicts a branch at every other node. Here a
block of rows descends one tree in step. Importing this imports numba, but not LightGBM.
"""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from scipy.special import expit, softmax

_BLOCK_ROWS = 64
_UNUSUAL = r"\n(average_output|is_linear=1|num_cat=[1-9]|\[zero_as_missing: 1)"
"""Models that are left to LightGBM itself."""


class LightgbmTrees:
    """Predicts as the booster does, for rows without NaN."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._n_outputs = int(self._lines("num_tree_per_iteration")[0])
        objective = self._lines("objective")[0]
        is_usual = objective == "binary sigmoid:1" or objective.startswith("multiclass ")
        is_usual &= not re.search(_UNUSUAL, text)
        self._n_features = int(self._lines("max_feature_idx")[0]) + 1
        self._nodes = self._read_nodes() if is_usual else None

    @cached_property
    def booster_(self) -> Any:
        """LightGBM's own object, which explanations need."""
        from lightgbm import Booster

        return Booster(model_str=self.text)

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        """Return (n_rows, n_classes)."""
        if x.shape[1] != self._n_features:  # The compiled loop checks no bounds.
            raise ValueError(f"The model takes {self._n_features} features, got {x.shape[1]}.")
        if self._nodes is None:
            proba = np.reshape(self.booster_.predict(x, num_threads=1), (len(x), -1))
        else:
            margins = np.zeros((len(x), self._n_outputs))
            roots, feature, value, children = self._nodes
            rows = np.ascontiguousarray(x, np.float32)
            _add_leaves(rows, roots, feature, value, children, margins)
            proba = softmax(margins, axis=1) if self._n_outputs > 1 else expit(margins)
        return proba if self._n_outputs > 1 else np.hstack([1 - proba, proba])

    def numbers(self, key: str, dtype: type) -> np.ndarray:
        """Return all trees' values of a key of the text format, end to end."""
        return np.fromstring(" ".join(self._lines(key)).strip(), dtype, sep=" ")

    def _lines(self, key: str) -> list[str]:
        return re.findall(rf"\n{key}=(.*)", self.text)

    def _read_nodes(self) -> tuple[np.ndarray, ...]:
        """Return each tree's root, and each node's feature, threshold or value, and two children.

        The leaves follow all splits, and are their own children.
        """
        n_leaves = self.numbers("num_leaves", int)
        n_splits = n_leaves - 1
        first_split = np.cumsum(n_splits) - n_splits
        first_leaf = np.cumsum(n_leaves) - n_leaves + n_splits.sum()
        tree = np.repeat(np.arange(len(n_leaves)), n_splits)[:, None]
        own = np.column_stack([self.numbers("left_child", int), self.numbers("right_child", int)])
        children = np.where(own >= 0, first_split[tree] + own, first_leaf[tree] + ~own)
        leaves = np.arange(n_leaves.sum()) + n_splits.sum()
        return (
            np.where(n_splits > 0, first_split, first_leaf).astype(np.uint32),
            np.r_[self.numbers("split_feature", int), 0 * leaves].astype(np.uint32),
            np.r_[self.numbers("threshold", float), self.numbers("leaf_value", float)],
            np.r_[children, np.c_[leaves, leaves]].astype(np.uint32),
        )


@njit(cache=True)
def _add_leaves(
    x: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    value: np.ndarray,
    children: np.ndarray,
    margins: np.ndarray,
) -> None:
    first_leaf = (len(value) - len(roots)) // 2  # A tree has one leaf more than it has splits.
    node, active = np.empty(_BLOCK_ROWS, np.uint32), np.empty(_BLOCK_ROWS, np.uint32)
    for first in range(0, len(x), _BLOCK_ROWS):
        block, sums = x[first : first + _BLOCK_ROWS], margins[first : first + _BLOCK_ROWS]
        for tree in range(len(roots)):
            for row in range(len(block)):
                node[row], active[row] = roots[tree], row
            n_active = len(block)
            while n_active:
                n_left = np.uint64(0)
                for each in range(n_active):
                    at = active[each]
                    here = node[at]
                    here = children[here, np.uint32(block[at, feature[here]] > value[here])]
                    node[at], active[n_left] = here, at
                    n_left += np.uint64(here < first_leaf)  # Counting in place of a branch.
                n_active = int(np.int64(n_left))
            output = tree % margins.shape[1]
            for row in range(len(block)):
                sums[row, output] += value[node[row]]
