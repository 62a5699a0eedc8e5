"""TinyCNNDeep, after Vo et al. 2026: a residual net over the window drawn as an image."""

import torch
from torch import Tensor, nn

from somnops.errors import InputError

_SQUEEZE = 8
_FLAT = 1e-5


class _Image(nn.Module):
    """(n, channels, time) to (n, 1, time, channels) within 0 to 1, centred on any canvas."""

    def __init__(self, canvas: int | None) -> None:
        super().__init__()
        self.canvas = canvas

    def forward(self, x: Tensor) -> Tensor:
        x = x - x[:, :, :1]  # A flat channel becomes exactly 0, with no rounding to blow up.
        spread, mean = torch.std_mean(x, dim=2, correction=0, keepdim=True)
        x = (x - mean) / spread.clamp(min=_FLAT)
        x = x - x.amin(dim=(1, 2), keepdim=True)
        image = (x / x.amax(dim=(1, 2), keepdim=True).clamp(min=_FLAT)).mT[:, None]
        if self.canvas is None:
            return image
        tall, wide = (self.canvas - side for side in image.shape[2:])
        return nn.functional.pad(image, (wide // 2, wide - wide // 2, tall // 2, tall - tall // 2))


class _Residual(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            *_normed(before, after, 3), nn.ReLU(inplace=True), *_normed(after, after, 3)
        )
        self.skip = nn.Sequential(*_normed(before, after, 1))

    def forward(self, x: Tensor) -> Tensor:
        return (self.body(x) + self.skip(x)).relu_()


class _Excitation(nn.Module):
    """Squeeze-and-excitation of pooled maps; a gate per map commutes with the average pool."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.gate = nn.Sequential(
            *(nn.Linear(width, width // _SQUEEZE), nn.ReLU()),
            *(nn.Linear(width // _SQUEEZE, width), nn.Sigmoid()),
        )

    def forward(self, pooled: Tensor) -> Tensor:
        return pooled * self.gate(pooled)


def _normed(before: int, after: int, kernel: int) -> list[nn.Module]:
    convolution = nn.Conv2d(before, after, kernel, padding=kernel // 2, bias=False)
    return [convolution, nn.BatchNorm2d(after)]


def build(
    shape: tuple[int, ...], n_classes: int, dropout: float, *, canvas: int | None
) -> nn.Module:
    """Return the net; without a `canvas` side in pixels, the image is the window alone."""
    if canvas is not None and canvas < max(shape):
        raise InputError(
            f"tinycnndeep: a window of {shape[1]} values x {shape[0]} channels does not fit a "
            f"canvas of {canvas}. Set canvas to at least {max(shape)}, or leave it out."
        )
    return nn.Sequential(
        _Image(canvas),
        nn.Sequential(*_normed(1, 32, 3), nn.ReLU(inplace=True)),
        _Residual(32, 64),
        nn.Sequential(_Residual(64, 128), nn.MaxPool2d(2, ceil_mode=True)),
        nn.Sequential(_Residual(128, 256), nn.MaxPool2d(2, ceil_mode=True)),
        nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Flatten(), _Excitation(256)),
        nn.Sequential(nn.Dropout(dropout), nn.Linear(256, n_classes)),
    )
