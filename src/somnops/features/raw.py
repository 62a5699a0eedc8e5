"""The samples as features."""

import numpy as np

from somnops.features.batch import Batch


def raw(batch: Batch) -> dict[str, np.ndarray]:
    """Return each sample in µV, numbered from 0."""
    return {f"broad_sample{i}": batch.data[..., i] for i in range(batch.data.shape[-1])}
