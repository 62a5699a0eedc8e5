"""Subcommands on data, which need no workspace."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from somnops.cli.parser import Subcommand
from somnops.errors import InputError


def declare(subcommand: Subcommand) -> None:
    parser = subcommand(simulate)
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--subjects", type=int, default=10, metavar="N", help="default: 10")
    parser.add_argument(
        "--nights", type=int, default=1, metavar="N", help="per subject; default: 1"
    )
    parser.add_argument("--hours", type=float, default=4.0, metavar="H", help="default: 4")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def simulate(folder: Path, subjects: int, nights: int, hours: float, seed: int) -> None:
    """Write a seeded cohort of simulated nights, one of them broken."""
    from somnops.simulate.cohort import write_sleep_cohort

    if min(subjects, nights) < 1 or not 0.1 <= hours <= 48 or seed < 0:
        raise InputError("Give at least 1 subject and 1 night, 0.1 to 48 hours, and a seed from 0.")
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose a new folder.")
    write_sleep_cohort(
        folder, n_subjects=subjects, nights=nights, hours=hours, seed=seed, progress=_progress
    )
    print(f"Wrote simulated nights of {subjects} subjects to {folder}.")


def _progress(items: Iterable[Any]) -> Iterator[Any]:
    from tqdm import tqdm

    return iter(tqdm(items, unit="night", leave=False, disable=None))
