"""Training a `GruClassifier`. Importing this module imports torch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from somnops.errors import InputError
from somnops.models.nets.training import isolated


class GruNet(nn.Module):
    """Maps (n_windows, n_steps, n_features) to logits for each step."""

    def __init__(self, plan: Any, n_features: int, n_classes: int) -> None:
        super().__init__()
        self.dense = nn.Linear(n_features, plan.width)
        self.gru = nn.GRU(plan.width, plan.hidden, batch_first=True, bidirectional=not plan.causal)
        self.head = nn.Linear(plan.width + plan.hidden * (1 if plan.causal else 2), n_classes)
        self.dropout = plan.dropout

    def forward(self, x: Tensor) -> Tensor:
        """Whole units are dropped for a window, which needs far fewer random numbers."""
        dense = self.dense(x).relu()
        if self.training:
            dense = dense * nn.functional.dropout(torch.ones_like(dense[:, :1]), self.dropout)
        return self.head(torch.cat([dense, self.gru(dense)[0]], dim=2))


def train_gru(
    plan: Any,
    x: np.ndarray,
    codes: np.ndarray,
    draw: Callable[[], tuple[np.ndarray, np.ndarray]],
    steps: int,
) -> dict[str, np.ndarray]:
    """Return the weights. `draw` gives (n_windows, n_steps) rows of `x`, and their weights."""
    with isolated(plan.seed):
        net = GruNet(plan, x.shape[1], codes.max() + 1)
        optimiser = torch.optim.AdamW(net.parameters(), weight_decay=0.05, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, plan.learning_rate, steps + 1)
        for _ in range(steps):
            rows, weights = draw()
            offsets = plan.offset * torch.randn(len(rows), 1, x.shape[1])
            logits = net(torch.from_numpy(x[rows]) + offsets).flatten(0, 1)
            targets = torch.from_numpy(codes[rows].ravel())
            losses = nn.functional.cross_entropy(logits, targets, reduction="none")
            optimiser.zero_grad()
            (losses @ torch.from_numpy(weights.ravel() / weights.sum())).backward()
            nn.utils.clip_grad_norm_(net.parameters(), 1.0)
            optimiser.step()
            schedule.step()
    trained = {name: value.numpy().copy() for name, value in net.state_dict().items()}
    if not all(np.isfinite(array).all() for array in trained.values()):
        raise InputError("The loss of the GRU diverged. Lower its learning_rate.")
    return trained
