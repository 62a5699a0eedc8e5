"""Scores of agreement with the labels."""

import numpy as np


def confusion(y: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Count (label, predicted) pairs of class indices into (n_classes, n_classes)."""
    counts = np.bincount(y.astype(int) * n_classes + predicted, minlength=n_classes**2)
    return counts.reshape(n_classes, n_classes)


def agreement(counts: np.ndarray) -> dict[str, float]:
    """Return accuracy, macro F1 over the classes that have labels, and Cohen's kappa."""
    hits, labelled, predicted = np.diag(counts), counts.sum(axis=1), counts.sum(axis=0)
    accuracy = hits.sum() / counts.sum()
    chance = labelled @ predicted / counts.sum() ** 2
    present = labelled > 0
    return {
        "accuracy": float(accuracy),
        "macro_f1": float((2 * hits[present] / (labelled + predicted)[present]).mean()),
        "kappa": float((accuracy - chance) / (1 - chance)) if chance < 1 else np.nan,
    }
