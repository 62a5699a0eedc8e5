"""Convolutions within each epoch, and a recurrent layer across epochs."""

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_sequence, unpack_sequence

_CONVOLUTIONS = ((24, 49, 6), (32, 7, 4), (48, 7, 4), (64, 5, 2))
"""Width, kernel and stride. The first kernel spans half a second at 100 Hz."""
_HIDDEN = 48


class _SequenceNet(nn.Module):
    def __init__(self, n_channels: int, n_samples: int, n_classes: int, dropout: float) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for width, kernel, stride in _CONVOLUTIONS:
            stride = stride if n_samples >= 4 * stride else 1  # Batch norm needs a few steps.
            convolution = nn.Conv1d(n_channels, width, kernel, stride, kernel // 2, bias=False)
            layers += [convolution, nn.BatchNorm1d(width), nn.ReLU()]
            n_channels, n_samples = width, -(-n_samples // stride)
        self.encoder = nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten())
        self.recurrent = nn.GRU(n_channels, _HIDDEN, bidirectional=True)
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Linear(n_channels + 2 * _HIDDEN, n_classes)

    def forward(self, epochs: Tensor, lengths: list[int] | None = None) -> Tensor:
        """Take chunks of these `lengths`, end to end. Without them, each epoch stands alone."""
        codes = self.encoder(epochs)
        chunks = pack_sequence(list(codes.split(lengths or 1)), enforce_sorted=False)
        context = torch.cat(unpack_sequence(self.recurrent(chunks)[0]))
        return self.head(self.dropout(torch.cat([codes, context], dim=1)))


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return the net, which predicts every epoch of every chunk."""
    return _SequenceNet(shape[0], shape[1], n_classes, dropout)
