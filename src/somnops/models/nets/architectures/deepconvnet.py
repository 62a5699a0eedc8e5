"""DeepConvNet, after Schirrmeister et al. 2017: four blocks of convolution and max-pooling."""

from itertools import pairwise

from torch import nn

from somnops.models.nets.layers import TemporalSpatial

_WIDTHS = (25, 50, 100, 200)
_SIZES = ((10, 3), (5, 2), (3, 2), (2, 2), (3, 1), (1, 1))
"""Kernel and pool: the published pair, then smaller ones for windows that it does not fit."""


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return the net, with shorter kernels and pools below 441 samples."""
    n_channels, n_samples = shape
    kernel, pool = next(sizes for sizes in _SIZES if _steps_left(n_samples, *sizes) > 0)
    layers = [TemporalSpatial(n_channels, _WIDTHS[0], kernel), *_pooled(_WIDTHS[0], pool)]
    for before, after in pairwise(_WIDTHS):
        convolution = nn.Conv2d(before, after, (1, kernel), bias=False)
        layers += [nn.Dropout(dropout), convolution, *_pooled(after, pool)]
    n_inputs = _WIDTHS[-1] * _steps_left(n_samples, kernel, pool)
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(n_inputs, n_classes))


def _pooled(width: int, pool: int) -> list[nn.Module]:
    return [nn.BatchNorm2d(width), nn.ELU(), nn.MaxPool2d((1, pool))]


def _steps_left(n_samples: int, kernel: int, pool: int) -> int:
    for _ in _WIDTHS:
        n_samples = (n_samples - kernel + 1) // pool
    return n_samples
