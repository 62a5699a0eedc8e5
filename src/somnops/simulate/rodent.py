"""Writes a cohort of simulated mice as a folder of EDF files, label files and their index."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

import edfio
import numpy as np

from somnops.simulate.files import DIGITAL_MAX, check_sizes, write_edf, write_index
from somnops.simulate.rodent_hypnogram import (
    EPOCH_S,
    STATES,
    STEP_S,
    majority_labels,
    simulate_states,
)
from somnops.simulate.rodent_signals import RANGE_UV, SFREQ, Mouse, simulate_blocks

CHANNELS = ("EEG", "EMG")


def write_rodent_cohort(
    folder: Path,
    *,
    n_subjects: int = 8,
    days: int = 2,
    hours: float = 24.0,
    seed: int = 0,
    progress: Callable[[Iterable], Iterable] = iter,
) -> Path:
    """Write an EDF and a label file for each animal and day, and `recordings.csv` to list them.

    One seed always gives the same bytes, and a day's files do not depend on how many
    animals there are. A file of 24 h takes 173 MB.

    Args:
        folder: Created if missing. Files of the same names are replaced.
        n_subjects: How many animals.
        days: Recordings per animal.
        hours: The length of each recording, rounded to whole epochs.
        seed: Decides the animals and their days.
        progress: Wraps the list of recordings, as `tqdm` does.

    Returns:
        The path of `recordings.csv`, whose own paths are relative to `folder`.
    """
    check_sizes(n_subjects=(n_subjects, 1), days=(days, 1), hours=(hours, 0.01), seed=(seed, 0))
    plan = [(s + 1, d + 1) for s in range(n_subjects) for d in range(days)]
    folder.mkdir(parents=True, exist_ok=True)
    duration_s = round(hours * 3600 / EPOCH_S) * EPOCH_S
    rows = [_write_day(folder, animal, day, duration_s, seed) for animal, day in progress(plan)]
    return write_index(folder, rows)


def _write_day(folder: Path, animal: int, day: int, duration_s: int, seed: int) -> tuple[str, ...]:
    """Write one day's two files and return its row of the index."""
    # Days count from 1, which leaves stream 0 for the animal's own traits.
    mouse = Mouse.draw(np.random.default_rng([seed, animal, 0]))
    rng = np.random.default_rng([seed, animal, day])
    states = simulate_states(math.ceil(duration_s / STEP_S), rng)
    state_by_second = np.repeat(states, STEP_S)[:duration_s]

    subject, session = f"mouse{animal:02d}", f"day{day}"
    edf_name, labels_name = f"{subject}_{session}.edf", f"{subject}_{session}.tsv"
    _write_signals(folder / edf_name, simulate_blocks(state_by_second, mouse, rng), duration_s)
    _write_labels(folder / labels_name, majority_labels(state_by_second))
    return edf_name, subject, session, labels_name


def _write_signals(path: Path, blocks_uv: Iterable[np.ndarray], duration_s: int) -> None:
    # Rounding each block as it comes keeps the whole day at two bytes a sample.
    digital = np.empty((len(CHANNELS), duration_s * SFREQ), np.int16)
    start = 0
    for block_uv in blocks_uv:
        stop = start + block_uv.shape[1]
        digital[:, start:stop] = np.rint(block_uv * (DIGITAL_MAX / RANGE_UV))
        start = stop
    channels = [
        edfio.EdfSignal.from_digital(
            samples,
            SFREQ,
            label=name,
            physical_dimension="uV",
            physical_range=(-RANGE_UV, RANGE_UV),
            digital_range=(-DIGITAL_MAX, DIGITAL_MAX),
        )
        for name, samples in zip(CHANNELS, digital, strict=True)
    ]
    write_edf(path, channels)


def _write_labels(path: Path, labels: np.ndarray) -> None:
    rows = (f"{i * EPOCH_S}\t{EPOCH_S}\t{STATES[label]}\n" for i, label in enumerate(labels))
    path.write_bytes(("onset\tduration\tstage\n" + "".join(rows)).encode())
