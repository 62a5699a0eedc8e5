"""Parts that several nets share. Importing this module imports torch."""

import torch
from torch import Tensor, nn


def patches(x: Tensor, patch: int) -> Tensor:
    """Cut (n, channels, time) into (n, steps, channels * patch); zeros fill up the first step."""
    x = nn.functional.pad(x, (-x.shape[2] % patch, 0))
    return x.unflatten(2, (-1, patch)).transpose(1, 2).flatten(2)


class TemporalSpatial(nn.Module):
    """Temporal filters, then spatial ones over them all: (n, channels, time) to (n, maps, 1, time).

    Both are linear, so their weights are multiplied into one convolution. That spares the
    (n, maps, channels, time) array between them. A batch norm must follow, as there is no bias.
    """

    def __init__(self, n_channels: int, n_maps: int, kernel: int) -> None:
        super().__init__()
        self.temporal = nn.Parameter(torch.randn(n_maps, kernel) / (3 * kernel) ** 0.5)
        spatial = torch.randn(n_maps, n_channels, n_maps)
        self.spatial = nn.Parameter(spatial / (3 * n_maps * n_channels) ** 0.5)

    def forward(self, x: Tensor) -> Tensor:
        """Filter without padding."""
        x = x[:, :, None].contiguous(memory_format=torch.channels_last)
        return nn.functional.conv2d(x, (self.spatial @ self.temporal)[:, :, None])


class Spectral(nn.Module):
    """A net that is shown each channel's FFT magnitudes, after its samples if `with_samples`."""

    def __init__(self, net: nn.Module, with_samples: bool) -> None:
        super().__init__()
        self.net, self.with_samples = net, with_samples

    def forward(self, x: Tensor, *rest: list[int]) -> Tensor:
        """Take (n, channels, time). The orthonormal FFT keeps both parts on one scale."""
        magnitudes = torch.fft.rfft(x, norm="ortho").abs()
        return self.net(torch.cat([x, magnitudes], 2) if self.with_samples else magnitudes, *rest)
