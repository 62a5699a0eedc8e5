"""One bidirectional LSTM layer, read at the last time step, after Kumar et al. 2025."""

import torch
from torch import Tensor, nn

from somnops.models.nets.layers import patches

_HIDDEN = 128


class _Lstm(nn.Module):
    def __init__(self, n_channels: int, n_classes: int, dropout: float, patch: int) -> None:
        super().__init__()
        self.patch = patch
        self.forwards = nn.LSTM(n_channels * patch, _HIDDEN, batch_first=True)
        self.backwards = nn.LSTM(n_channels * patch, _HIDDEN, batch_first=True)
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(2 * _HIDDEN, n_classes))

    def forward(self, x: Tensor) -> Tensor:
        steps = patches(x, self.patch)
        # At the last step the backward direction has seen that step alone, so it runs no further.
        ends = self.forwards(steps)[1][0], self.backwards(steps[:, -1:])[1][0]
        return self.head(torch.cat(ends, dim=2)[0])


def build(shape: tuple[int, ...], n_classes: int, dropout: float, *, patch: int) -> nn.Module:
    """Return the net, with `patch` samples in each time step."""
    return _Lstm(shape[0], n_classes, dropout, min(patch, shape[1]))
