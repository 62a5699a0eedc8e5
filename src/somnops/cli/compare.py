"""`somnops compare`, which needs no workspace."""

import json
import logging
from pathlib import Path
from typing import Any

from somnops.cli.parser import Subcommand, add_paths_argument, add_set_option, print_table
from somnops.errors import InputError, counted

_log = logging.getLogger(__name__)


def declare(subcommand: Subcommand) -> None:
    parser = subcommand(compare)
    meaning = (
        "label files of one recording; or one cohort: a folder whose recordings.csv has labels "
        "and labels_2, or a table with subject, epoch, reference and device"
    )
    add_paths_argument(parser, "paths", "SCORING", meaning)
    add_set_option(parser)
    parser.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
    parser.add_argument(
        "--out", type=Path, metavar="PAGE.html", help="write a page with the figures"
    )


def compare(paths: list[Path], changes: list[str], as_json: bool, out: Path | None) -> None:
    """Compare scorings of one recording, or validate a device or a model on a cohort."""
    from somnops.cohort._pairs import read_pairs
    from somnops.cohort.scorings import read_scorings
    from somnops.report.comparison import compare_scorings
    from somnops.settings.overrides import parse_overrides, with_values
    from somnops.settings.sections import Settings

    if out and (out.suffix.lower() not in (".html", ".htm") or out.is_dir()):
        raise InputError(f"--out must name an .html file, got {out}.")
    if out and out.exists() and any(out.samefile(path) for path in paths if path.exists()):
        raise InputError(f"{out} is an input, and would be overwritten. Change --out.")
    given = parse_overrides(changes)
    settings = with_values(Settings(), given)
    # Matplotlib and SciPy's statistics are slow to import.
    if len(paths) == 1:
        from somnops.report._validation import validate

        summary = validate(read_pairs(paths[0], settings, given))
    else:
        comparison = compare_scorings(paths, *read_scorings(paths, settings, given))
        summary = comparison.summary
    if out:
        from somnops.report.comparison_page import write_comparison, write_validation

        try:
            if "cohort" in summary:
                write_validation(summary, out)
            else:
                write_comparison(comparison, out)
        except OSError as error:
            raise InputError(f"{out} cannot be written: {error.strerror}. Change --out.") from None
    if as_json:
        print(json.dumps(summary, indent=1, allow_nan=False))
        return
    if "cohort" in summary:
        _print_cohort(summary)
    else:
        _print_agreement(summary)
        _print_statistics(summary)
    for warning in summary["warnings"]:
        _log.warning(warning)
    if out:
        print(f"\nWrote {out}.")


def _print_cohort(summary: dict[str, Any]) -> None:
    from somnops.report._validation_text import headline, tables

    print(*headline(summary), sep="\n")
    for table in tables(summary["cohort"]).values():
        print(f"\n{table.title}:")
        print_table(table.rows)
        for note in table.notes:
            print(note)


def _print_agreement(summary: dict[str, Any]) -> None:
    from somnops.report.comparison import numbered_pairs
    from somnops.report.wording import percent, score

    classes, mean = summary["classes"], summary["mean"]
    rows: list[list[Any]] = [["", "Scoring", "Source", f"Epochs of {summary['epoch_s']:g} s"]]
    for n, each in enumerate(summary["scorings"], 1):
        rows.append([n, each["name"], each["source"], f"{each['n_epochs']:,}"])
    print_table(rows)
    rows = [["Pair", "Epochs", "Agreement", "Kappa", *(f"F1 {name}" for name in classes)]]
    for a, b, pair in numbered_pairs(summary):
        overall = f"{pair['n_epochs']:,}", percent(pair["accuracy"]), score(pair["kappa"])
        rows.append([f"{a}, {b}", *overall, *(score(s["f1"]) for s in pair["per_stage"].values())])
    print()
    print_table(rows)
    if len(summary["pairs"]) > 1:
        print(f"Mean: agreement {percent(mean['accuracy'])}, kappa {score(mean['kappa'])}")
        return
    print("\nEpochs, with 1 in rows and 2 in columns:")
    counts = zip(classes, summary["pairs"][0]["confusion"], strict=True)
    print_table([["", *classes], *([name, *row] for name, row in counts)])


def _print_statistics(summary: dict[str, Any]) -> None:
    from somnops.report.comparison import statistics_rows
    from somnops.report.wording import clock

    print("\nFrom {} to {}, which all cover:".format(*map(clock, summary["statistics_span_s"])))
    numbers = range(1, len(summary["scorings"]) + 1)
    print_table([["", *numbers, "Consensus", "Range"], *statistics_rows(summary)])
    if not (agreed := summary["consensus"])["n_voters"]:
        print("Devices have no vote, so there is no consensus.")
        return
    print(
        f"The consensus is the commonest class of {counted(agreed['n_voters'], 'scoring')}. Ties "
        f"({agreed['n_ties']:,}) go to the one that agrees most with the others, then to the first."
    )
