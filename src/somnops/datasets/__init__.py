"""Public data sets, fetched from their sources into folders that `somnops add` reads."""

from pathlib import Path

from somnops.datasets.openneuro import OpenNeuroSnapshot
from somnops.datasets.sleep_edf import SleepEdf
from somnops.datasets.transfer import fetch_files
from somnops.errors import InputError, suggest

DATASETS: dict[str, SleepEdf | OpenNeuroSnapshot] = {
    "sleep-edf": SleepEdf(
        url="https://physionet.org/files/sleep-edfx/1.0.0",
        sums_sha256="1bc88e19e2e921f7851d7cf61e31ceb8f6d670211ca546a323e9db5a77525edf",
        credit="Cite Kemp et al. 2000, Sleep-EDF Database Expanded 1.0.0, PhysioNet, "
        "https://physionet.org/content/sleep-edfx/1.0.0/. Licence: ODC-By 1.0.",
    ),
    "ds004902": OpenNeuroSnapshot(
        accession="ds004902",
        tag="1.0.8",
        credit="Cite Xiang et al. 2024, A Resting-state EEG Dataset for Sleep Deprivation, "
        "OpenNeuro, doi:10.18112/openneuro.ds004902.v1.0.8. Licence: CC0.",
    ),
    "ds006366": OpenNeuroSnapshot(
        accession="ds006366",
        tag="1.0.1",
        credit="Cite Rose et al., Mouse Sleep Staging Validation dataset (MSSV), "
        "OpenNeuro, doi:10.18112/openneuro.ds006366.v1.0.1. Licence: CC0.",
    ),
}


def download(name: str, folder: Path, n_subjects: int | None = None) -> None:
    """Fetch the first `n_subjects` subjects of a data set, or all, keeping what `folder` has."""
    if name not in DATASETS:
        raise InputError(f"There is no public data set named '{name}'. {suggest(name, DATASETS)}")
    if n_subjects is not None and n_subjects < 1:
        raise InputError(f"--subjects must be 1 or more, not {n_subjects}. Omit it to fetch all.")
    try:
        files, by_subject = DATASETS[name].list_files(folder)
        if not by_subject:
            raise InputError(f"The source of {name} lists no subjects. Try again later.")
        for subject in sorted(by_subject)[:n_subjects]:
            files += sorted(by_subject[subject], key=lambda file: file.path)
        fetch_files(files, folder)
    except OSError as error:
        raise InputError(
            f"Cannot store {name} in {folder}: {error}. Check that it is a folder that you can "
            "write to, with free space and no other download running, or choose another with --out."
        ) from error
