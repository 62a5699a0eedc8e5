"""ShallowConvNet, after Schirrmeister et al. 2017: the log power of learnt filters."""

from torch import Tensor, nn

from somnops.models.nets.layers import TemporalSpatial

_MAPS = 40
_KERNEL, _POOL, _STRIDE = 25, 75, 15
_LONG = 250
"""The samples in a second of the published input; a shorter window scales the sizes down."""


class _LogPower(nn.AvgPool2d):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x * x).clamp(min=1e-6).log()


def build(shape: tuple[int, ...], n_classes: int, dropout: float) -> nn.Module:
    """Return the net, with a shorter kernel and pool below 250 samples."""
    n_channels, n_samples = shape
    scale = min(1, n_samples / _LONG)
    kernel, pool, stride = (max(1, round(scale * size)) for size in (_KERNEL, _POOL, _STRIDE))
    n_steps = (n_samples - kernel + 1 - pool) // stride + 1
    return nn.Sequential(
        TemporalSpatial(n_channels, _MAPS, kernel),
        nn.BatchNorm2d(_MAPS),
        _LogPower((1, pool), (1, stride)),
        *(nn.Flatten(), nn.Dropout(dropout), nn.Linear(_MAPS * n_steps, n_classes)),
    )
