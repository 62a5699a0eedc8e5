"""Subcommands on data. Only `forget` needs a workspace."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from somnops.cli.parser import Subcommand, add_set_option, print_table
from somnops.errors import InputError, counted
from somnops.execution.processes import ONE_THREAD

_MOST_ROWS = 25
# Subjects, recordings of each, and hours per recording.
_COHORT_SIZES = {"human": (10, 1, 4.0), "mouse": (8, 2, 24.0)}
_SOURCES = {
    "human": "human, as nothing in the file shows a model",
    "assisted": "assisted, a model's output that was edited",
    "model": "model, so these labels neither train nor test",
}


def declare(subcommand: Subcommand) -> None:
    parser = subcommand(inspect)
    parser.add_argument("recording", type=Path, nargs="?", metavar="RECORDING")
    parser.add_argument("--labels", type=Path, metavar="FILE", help="a label file")
    add_set_option(parser)
    parser.add_argument("--json", dest="as_json", action="store_true", help="print JSON")

    parser = subcommand(download)
    parser.add_argument("name", metavar="NAME", help="sleep-edf, ds004902 or ds006366")
    parser.add_argument("--subjects", type=int, metavar="N", help="the first N only")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: downloads/NAME")

    parser = subcommand(simulate)
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--species", choices=_COHORT_SIZES, default="human", help="default: human")
    parser.add_argument("--subjects", type=int, metavar="N", help="default: 10, or 8 mice")
    parser.add_argument(
        "--nights", type=int, metavar="N", help="per subject; default: 1, or 2 days for mice"
    )
    parser.add_argument(
        "--hours", type=float, metavar="H", help="per file; default: 4, or 24 for mice"
    )
    parser.add_argument(
        "--unscored", type=int, default=0, metavar="N", help="further people, without labels"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")

    parser = subcommand(forget)
    parser.add_argument("study", metavar="STUDY")
    parser.add_argument("subject", metavar="SUBJECT", help="as the study's data names them")
    parser.add_argument("--yes", action="store_true", help="do not ask")

    parser = subcommand(analyse)
    parser.set_defaults(variables=ONE_THREAD)  # Recordings are analysed side by side.
    parser.add_argument("source", metavar="SOURCE", help="a study, or a folder with recordings.csv")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--model",
        help="what scores unlabelled files; default: human, or the study's; rodent with zt0",
    )
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="compare the groups of a column of recordings.csv (may be repeated)",
    )
    add_set_option(parser)


def inspect(recording: Path | None, labels: Path | None, changes: list[str], as_json: bool) -> None:
    """Show how a recording or a label file will be read."""
    from somnops.cohort.inspection import inspect_files
    from somnops.settings.overrides import parse_overrides, with_values
    from somnops.settings.sections import Settings

    if not (recording or labels):
        raise InputError("Give a recording, --labels FILE, or both.")
    given = parse_overrides(changes)
    found = inspect_files(recording, labels, with_values(Settings(), given), given)
    if as_json:
        print(json.dumps(found, indent=1))
        return
    if recording:
        gaps = ", ".join(f"{start:g} to {stop:g} s" for start, stop in found["gaps"])
        print(f"Duration: {found['duration_s']:g} s\nGaps: {gaps or 'none'}\n")
        print_table(
            [("Channel", "Read as", "Kind", "Hz", "Unit", "SD (µV)"), *map(_row, found["channels"])]
        )
    for each in found.get("recordings", ()):
        pairs = (
            f"{a} as {b['name']}" for a, b in zip(each["from"], each["channels"], strict=False)
        )
        print(f"Recording {each['recording']}, of {each['subject']}: {', '.join(pairs)}")
    if "labels" in found:
        _print_labels(found["labels"])
    for warning in found["warnings"]:
        print(f"warning: {warning}")


def _print_labels(labels: dict[str, Any]) -> None:
    counts = ", ".join(f"{name} {n:,}" for name, n in labels["counts"].items())
    print(f"Labels, in epochs of {labels['epoch_s']:g} s: {counts or 'none'}")
    if bouts := [f"{name} {start:.10g}-{stop:.10g} s" for start, stop, name in labels["bouts"]]:
        shown = bouts if len(bouts) <= 8 else [*bouts[:5], "...", *bouts[-2:]]
        print(f"Bouts ({len(bouts):,}): {', '.join(shown)}")
    lights = {"off": labels["lights_off_s"], "on": labels["lights_on_s"]}
    if marks := [f"{state} at {at_s:.10g} s" for state, at_s in lights.items() if at_s is not None]:
        print(f"Lights: {', '.join(marks)}")
    if "timing" in labels:
        print(labels["timing"])
    print(f"Source: {_SOURCES[labels['source']]}")


def _row(channel: dict[str, Any]) -> tuple[str, ...]:
    std_uv = "" if channel["std_uv"] is None else f"{channel['std_uv']:.4g}"
    names = channel["name"], channel["standard_name"], channel["kind"]
    return *names, f"{channel['sfreq']:g}", channel["unit"], std_uv


def download(name: str, subjects: int | None, out: Path | None) -> None:
    """Fetch a public data set, or carry on fetching it."""
    from somnops import datasets

    out = out or Path("downloads") / name
    datasets.download(name, out, subjects)
    print(f"{name} is in {out}. {datasets.DATASETS[name].credit}")
    print(f"Next: somnops add STUDY {out} --recipe NAME")


def simulate(
    folder: Path,
    species: str,
    subjects: int | None,
    nights: int | None,
    hours: float | None,
    seed: int,
    unscored: int = 0,
) -> None:
    """Write a seeded cohort: human nights, one of them broken, or days of mice."""
    from somnops.simulate.cohort import write_sleep_cohort
    from somnops.simulate.rodent import write_rodent_cohort

    usual_subjects, usual_nights, usual_hours = _COHORT_SIZES[species]
    subjects = usual_subjects if subjects is None else subjects
    nights = usual_nights if nights is None else nights
    hours = usual_hours if hours is None else hours
    if min(subjects, nights) < 1 or not 0.1 <= hours <= 48 or seed < 0:
        raise InputError("Give at least 1 subject and 1 night, 0.1 to 48 hours, and a seed from 0.")
    if unscored < 0 or (unscored and species == "mouse"):
        raise InputError("--unscored takes a number from 0, and is for people only.")
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose a new folder.")
    shared: Any = {"n_subjects": subjects, "hours": hours, "seed": seed, "progress": _progress}
    if species == "mouse":
        write_rodent_cohort(folder, days=nights, **shared)
        print(f"Wrote simulated days of {subjects} mice to {folder}.")
    else:
        write_sleep_cohort(folder, nights=nights, unscored=unscored, **shared)
        print(f"Wrote simulated nights of {subjects + unscored} subjects to {folder}.")


def forget(study: str, subject: str, yes: bool) -> None:
    """Remove a subject's data for good, and retire the models that they trained."""
    from somnops.workspace.paths import find_root

    root = find_root()
    from somnops.registry._forget import removal_of

    with removal_of(root, study, subject) as removal:
        print(f"To forget {subject} of {study}:", *removal.listing(), sep="\n  ")
        print("Out of reach:", *removal.out_of_reach(), sep="\n  ", flush=True)
        if not (yes or _is_confirmed(subject)):
            print("Nothing was removed. To remove it without a question, add --yes.")
            return
        removal.carry_out()
    print(f"Forgot {subject}, but for what is out of reach.\nNext: somnops run {study}")


def _is_confirmed(subject: str) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return input(f"This cannot be undone. To go on, type {subject}: ").strip() == subject
    except EOFError:
        return False


def analyse(source: str, out: Path, model: str | None, by: list[str], changes: list[str]) -> None:
    """Turn scored nights into a study's results: spectra, events, and tests between groups."""
    from somnops._analyse import analyse_source

    found = analyse_source(source, out, model, by, changes)
    if 0 < len(table := found.contrasts) <= _MOST_ROWS:
        rows = [["", "", "Subjects", "Difference", "95% interval", "p", "p (Holm)"]]
        for each in table.itertuples():
            figures = [f"{each.low:.3g} to {each.high:.3g}", f"{each.p:.2g}", f"{each.p_holm:.2g}"]
            what = [each.measure, f"{each.b} less {each.a}", each.n_subjects]
            rows.append([*what, f"{each.difference:.3g}", *(figures if each.p >= 0 else "---")])
        print_table(rows)
        print(*table["note"].dropna().unique(), sep="\n")
    n_recordings = found.recordings["recording"].nunique()
    print(f"Analysed {counted(n_recordings, 'recording')}. Open {out / 'report.html'}")
    if found.left_out:
        raise InputError(f"The results lack {', '.join(found.left_out)}; the warnings say why.")


def _progress(items: Iterable[Any]) -> Iterator[Any]:
    from tqdm import tqdm

    return iter(tqdm(items, unit="recording", leave=False, disable=None))
