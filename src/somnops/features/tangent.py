"""Each band's covariance between channels, in the tangent space at the identity."""

import numpy as np

from somnops.features.batch import TINY, Batch

SHRINKAGE = 0.01
"""The identity's weight. It is the least eigenvalue, which an average reference would make 0."""


def tangent(batch: Batch) -> dict[str, np.ndarray]:
    """Return (n_epochs, n_channels, n_channels) per band, filled from the diagonal up.

    The entries of a channel that is not live are 0, and the others are as they are without it.
    """
    from pyriemann.geometry.tangentspace import tangent_space

    identity = np.eye(batch.live.shape[1])
    rows, columns = np.triu_indices(len(identity))
    n_live = batch.live.sum(axis=1)[:, None, None]
    measures = {}
    for band in batch.bands:
        # The cosines are orthogonal, so their products sum to the band-passed covariance.
        terms = np.where(batch.live[..., None], batch.band_cosines(band), 0).astype(np.float64)
        covariance = terms @ terms.mT
        trace = np.trace(covariance, axis1=1, axis2=2)[:, None, None]
        scaled = covariance * n_live / (trace + TINY) + identity * ~batch.live[:, None]
        entries = np.zeros_like(scaled)
        shrunk = (1 - SHRINKAGE) * scaled + SHRINKAGE * identity
        entries[:, rows, columns] = tangent_space(shrunk, identity)
        measures[f"{band}_tangent"] = entries
    return measures
