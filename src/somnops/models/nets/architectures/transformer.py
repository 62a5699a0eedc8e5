"""A transformer encoder with a class token, after Kumar et al. 2025."""

import torch
from torch import Tensor, nn

from somnops.models.nets.layers import patches

_WIDTH, _HEADS, _HIDDEN, _LAYERS = 64, 4, 128, 2


class _EncoderLayer(nn.Module):
    """Torch's own layer holds a steps x steps matrix per head, which is gigabytes at patch 1."""

    def __init__(self, dropout: float) -> None:
        super().__init__()
        self.query, self.key, self.value, self.mix = (nn.Linear(_WIDTH, _WIDTH) for _ in range(4))
        self.dense = nn.Sequential(
            nn.Linear(_WIDTH, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, _WIDTH)
        )
        self.first_norm, self.second_norm = nn.LayerNorm(_WIDTH), nn.LayerNorm(_WIDTH)
        self.dropout = nn.Dropout(dropout)

    def forward(self, asking: Tensor, tokens: Tensor) -> Tensor:
        """Return the new values of `asking`, which is some or all of (n, steps, width) `tokens`."""
        parts = self.query(asking), self.key(tokens), self.value(tokens)
        query, key, value = (part.unflatten(2, (_HEADS, -1)).transpose(1, 2) for part in parts)
        attended = nn.functional.scaled_dot_product_attention(query, key, value)
        x = self.first_norm(asking + self.dropout(self.mix(attended.transpose(1, 2).flatten(2))))
        return self.second_norm(x + self.dropout(self.dense(x)))


class _Transformer(nn.Module):
    def __init__(self, n_channels: int, n_classes: int, dropout: float, patch: int) -> None:
        super().__init__()
        self.patch = patch
        self.projection = nn.Linear(n_channels * patch, _WIDTH)
        self.token = nn.Parameter(0.02 * torch.randn(1, 1, _WIDTH))
        self.layers = nn.ModuleList(_EncoderLayer(dropout) for _ in range(_LAYERS))
        self.head = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, n_classes))

    def forward(self, x: Tensor) -> Tensor:
        steps = self.projection(patches(x, self.patch))
        steps = steps + _positions(steps.shape[1]).to(steps.device)
        tokens = torch.cat([self.token.expand(len(x), -1, -1), steps], dim=1)
        *earlier, last = self.layers
        for layer in earlier:
            tokens = layer(tokens, tokens)
        # The head reads the class token alone, so the last layer works out no other.
        return self.head(last(tokens[:, :1], tokens)[:, 0])


def _positions(n_steps: int) -> Tensor:
    angles = torch.arange(n_steps)[:, None] / 10_000 ** (torch.arange(0, _WIDTH, 2) / _WIDTH)
    return torch.stack([angles.sin(), angles.cos()], dim=2).flatten(1)


def build(shape: tuple[int, ...], n_classes: int, dropout: float, *, patch: int) -> nn.Module:
    """Return the net, with `patch` samples in each token."""
    return _Transformer(shape[0], n_classes, dropout, min(patch, shape[1]))
