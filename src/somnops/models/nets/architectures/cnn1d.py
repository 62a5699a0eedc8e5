"""Convolutions along the feature vector."""

from itertools import pairwise

import torch
from torch import Tensor, nn

_WIDTHS = (16, 32, 32, 64)


class _Embedding(nn.Module):
    """Give each feature its own direction and offset: (n, n_features) to (n, width, 1, n_features).

    Shared kernels and an average pool would otherwise forget which feature is which.
    """

    def __init__(self, n_features: int, width: int) -> None:
        super().__init__()
        self.direction = nn.Parameter(torch.randn(n_features, width))
        self.offset = nn.Parameter(0.5 * torch.randn(n_features, width))

    def forward(self, x: Tensor) -> Tensor:
        # Images one row high with the channels last in memory take the CPU's fastest kernels.
        return (x[:, None, :, None] * self.direction + self.offset).permute(0, 3, 1, 2)


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return three convolution blocks, an average pool and two dense layers."""
    layers: list[nn.Module] = [_Embedding(shape[0], _WIDTHS[0])]
    for before, after in pairwise(_WIDTHS):
        layers += [
            nn.Conv2d(before, after, (1, 3), padding=(0, 1)),
            nn.LeakyReLU(0.1),
            nn.MaxPool2d((1, 2), ceil_mode=True),
        ]
    return nn.Sequential(
        *layers,
        *(nn.AdaptiveAvgPool2d(1), nn.Flatten()),
        *(nn.Linear(_WIDTHS[-1], 64), nn.LeakyReLU(0.1), nn.Dropout(dropout)),
        nn.Linear(64, n_classes),
    )
