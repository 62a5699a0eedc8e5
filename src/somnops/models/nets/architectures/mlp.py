"""Two dense layers over the features."""

from torch import nn


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return a perceptron with 128 and 64 hidden units."""
    return nn.Sequential(
        *(nn.Linear(shape[0], 128), nn.ReLU(), nn.Dropout(dropout)),
        *(nn.Linear(128, 64), nn.ReLU(), nn.Dropout(dropout)),
        nn.Linear(64, n_classes),
    )
