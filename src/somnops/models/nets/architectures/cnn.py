"""Depthwise-separable convolutions with two residual blocks, after Kumar et al. 2025."""

from torch import Tensor, channels_last, nn

_WIDTH, _KERNEL = 32, 7


def _separable(before: int) -> list[nn.Module]:
    return [
        nn.Conv2d(before, before, (1, _KERNEL), padding="same", groups=before, bias=False),
        nn.Conv2d(before, _WIDTH, 1, bias=False),
        nn.BatchNorm2d(_WIDTH),
        nn.ELU(inplace=True),
    ]


class _Cnn(nn.Module):
    def __init__(self, n_channels: int, n_classes: int, dropout: float) -> None:
        super().__init__()
        self.stem = nn.Sequential(*_separable(n_channels))
        # Whole maps are dropped: neighbouring samples would stand in for a single one.
        self.blocks = nn.ModuleList(
            nn.Sequential(*_separable(_WIDTH), nn.Dropout2d(dropout)) for _ in range(2)
        )
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(_WIDTH, n_classes))

    def forward(self, x: Tensor) -> Tensor:
        # Images one row high with the channels last in memory take the CPU's fastest kernels.
        x = self.stem(x[:, :, None].contiguous(memory_format=channels_last))
        for block in self.blocks:
            x = x + block(x)
        # Unlike a mean, this pool hands back a gradient in that layout, which halves the time.
        return self.head(nn.functional.avg_pool2d(x, (1, x.shape[3])).flatten(1))


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return the net, which keeps every time step until its average pool."""
    return _Cnn(shape[0], n_classes, dropout)
