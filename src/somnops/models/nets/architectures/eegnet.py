"""EEGNet-8,2, after Lawhern et al. 2018."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

_FILTERS, _DEPTH = 8, 2
_MAPS = _FILTERS * _DEPTH


class _FilterBank(nn.Module):
    """Temporal filters, each with its spatial ones: (n, channels, time) to (n, maps, 1, time).

    Both are linear, so the channels are mixed first and the long kernels applied by FFT, which is
    far cheaper. The batch norm that follows absorbs the one that the paper puts between the two.
    """

    def __init__(self, n_channels: int, kernel: int) -> None:
        super().__init__()
        self.temporal = nn.Parameter(torch.randn(_FILTERS, kernel) / (3 * kernel) ** 0.5)
        self.spatial = nn.Parameter(torch.randn(_MAPS, n_channels) / n_channels**0.5)

    def forward(self, x: Tensor) -> Tensor:
        n_samples, kernel = x.shape[2], self.temporal.shape[1]
        size = next_fast_len(n_samples + kernel, real=True)
        spatial = self.spatial.renorm(2, 0, 1.0)
        gains = torch.fft.rfft(self.temporal, size).repeat_interleave(_DEPTH, dim=0)
        if x.shape[1] == 1:  # Nothing to mix, so one transform serves all the maps.
            spectra = torch.fft.rfft(x, size) * (spatial * gains)
        else:
            spectra = torch.fft.rfft(spatial @ x, size) * gains
        return torch.fft.irfft(spectra, size)[:, :, None, kernel // 2 : kernel // 2 + n_samples]


class _BoundedLinear(nn.Linear):
    """A dense layer whose weights have a norm of at most 0.25 per class."""

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.linear(x, self.weight.renorm(2, 0, 0.25), self.bias)


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return the net, with shorter kernels and pools below 128 samples."""
    n_channels, n_samples = shape
    first, second = (4, 8) if n_samples >= 128 else (2, 4)
    kernel = min(16, n_samples // (2 * first)) | 1
    return nn.Sequential(
        _FilterBank(n_channels, min(64, n_samples // 2 + 1)),
        *_pooled(first, dropout),
        nn.Conv2d(_MAPS, _MAPS, (1, kernel), padding="same", groups=_MAPS, bias=False),
        nn.Conv2d(_MAPS, _MAPS, 1, bias=False),
        *_pooled(second, dropout),
        nn.Flatten(),
        _BoundedLinear(_MAPS * -(-n_samples // (first * second)), n_classes),
    )


def _pooled(pool: int, dropout: float) -> list[nn.Module]:
    average = nn.AvgPool2d((1, pool), ceil_mode=True)
    return [nn.BatchNorm2d(_MAPS), nn.ELU(), average, nn.Dropout(dropout)]
