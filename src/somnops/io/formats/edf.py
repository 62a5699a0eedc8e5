"""EDF."""

from functools import partial
from pathlib import Path

import edfio
import numpy as np

from somnops.errors import InputError
from somnops.io.channel_names import guess_kind
from somnops.io.recording import SIMULATED, Channel, Recording, Segment


def read_edf(path: Path) -> Recording:
    """Open a continuous EDF file."""
    try:
        edf = edfio.read_edf(path, header_encoding="latin-1")
        channels = tuple(
            Channel(
                signal.label,
                signal.sampling_frequency,
                signal.physical_dimension,
                guess_kind(signal.label),
                partial(_samples, signal),
            )
            for signal in edf.signals
        )
        continuous = edf.is_continuous
    except (ValueError, ArithmeticError, LookupError):
        raise InputError(f"{path.name}: the EDF header is damaged. Export it again.") from None
    if not continuous:
        raise InputError(f"{path.name}: the recording has gaps. Export it as continuous EDF.")
    simulated = SIMULATED in edf.local_recording_identification
    return Recording((path,), channels, (Segment(0, edf.duration),), simulated=simulated)


def _samples(signal: edfio.EdfSignal) -> np.ndarray:
    return signal.data.astype(np.float32)
