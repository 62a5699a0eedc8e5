"""Subcommands on registered models."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from somnops.cli.parser import (
    Subcommand,
    add_model_argument,
    add_paths_argument,
    add_set_option,
    print_table,
)
from somnops.errors import InputError
from somnops.execution.processes import ONE_THREAD
from somnops.files import command_line
from somnops.workspace.mlflow_store import UI_PORT, require_free
from somnops.workspace.paths import find_root

if TYPE_CHECKING:
    from somnops.registry.store import Registry


def declare(subcommand: Subcommand) -> None:
    parser = subcommand(models)
    parser.add_argument("study", metavar="STUDY")
    parser.add_argument("--json", dest="as_json", action="store_true", help="print JSON")

    parser = subcommand(promote)
    parser.add_argument("study", metavar="STUDY")
    parser.add_argument("--to", required=True, choices=["staging", "production"])
    parser.add_argument(
        "--version", type=int, metavar="N", help="default: staging's, or for staging the champion"
    )
    parser.add_argument(
        "--force", nargs="?", const="", metavar="WHY", help="overrule the gate; needs a reason"
    )
    parser.add_argument("--reason", default="", metavar="WHY", help="stored on the version")

    subcommand(rollback).add_argument("study", metavar="STUDY")

    parser = subcommand(export)
    parser.add_argument("study", metavar="STUDY")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--alias", default="production", help="default: production")
    which.add_argument("--version", type=int, metavar="N")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")

    parser = subcommand(reproduce)
    parser.add_argument("study", metavar="STUDY")
    parser.add_argument("--version", type=int, required=True, metavar="N")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")

    parser = subcommand(predict)
    parser.set_defaults(variables=ONE_THREAD)  # Files are scored side by side.
    add_model_argument(parser)
    add_paths_argument(parser, "recordings", "RECORDING", "files, or folders of them")
    parser.add_argument("--alias", default="production", help="default: production")
    add_set_option(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="PATH",
        help="a table (.tsv, .csv), EDF+ annotations (.edf), a figure (.png), statistics (.json), "
        "or a folder for all of them",
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="RECORDING",
        help="another recording of the same person, to say towards which class each has moved",
    )

    parser = subcommand(validate)
    parser.add_argument("study", metavar="STUDY", help="whose model to test")
    parser.add_argument("other", metavar="OTHER", help="the study to test it on")
    parser.add_argument("--alias", default="champion", help="default: champion")
    add_set_option(parser)
    parser.add_argument("--json", dest="as_json", action="store_true", help="print JSON")

    subcommand(ui).add_argument(
        "--port", type=int, default=UI_PORT, metavar="N", help=f"default: {UI_PORT}"
    )


def models(study: str, as_json: bool) -> None:
    """List a study's registered versions, with their scores on new subjects."""
    records = _registry(study).describe()
    if as_json:
        print(json.dumps(records, indent=1))
    elif not records:
        print(f"Nothing is registered yet. Run: somnops run {study}")
    else:
        keys = ("version", "aliases", "model", "accuracy", "macro_f1", "kappa", "created")
        shown = [record | {"aliases": ", ".join(record["aliases"])} for record in records]
        rows = [[*(r.get(key, "-") for key in keys), _remarks(r)] for r in shown]
        print_table([[*keys, ""], *rows])


def _remarks(record: dict[str, Any]) -> str:
    decisions = [
        f"{ruled} for {to}" for to, ruled in record["gate"].items() if ruled not in (None, "passed")
    ]
    return ", ".join([*(key for key in ("simulated", "retired") if record[key]), *decisions])


def promote(study: str, to: str, version: int | None, force: str | None, reason: str) -> None:
    """Move a version to staging or production, if it passes the gate."""
    if (force is not None) != bool(reason := (force or reason).strip()):
        raise InputError('Forcing needs a reason, and both options: --force --reason "WHY"')
    registry = _registry(study)

    from somnops.orchestration.notices import promotion
    from somnops.orchestration.notify import send_from_command
    from somnops.promotion import aliases

    incumbent = registry.aliases().get(to)
    version, decision = aliases.promote(registry, to, version, reason)
    print_table(
        [("  passed" if c.passed else "  failed", c.name, c.found) for c in decision.checks]
    )
    print(f"Version {version} of {study} is in {to}{', by force' if reason else ''}.")
    alias = "" if to == "production" else f" --alias {to}"
    print(f"Next: somnops predict {study} RECORDING{alias} --out scores.tsv", flush=True)
    if version != incumbent:
        how = "by force" if reason else "by hand"
        send_from_command(registry.root, promotion(study, version, to, how))


def rollback(study: str) -> None:
    """Restore the previous production model."""
    registry = _registry(study)

    from somnops.orchestration.notices import promotion
    from somnops.orchestration.notify import send_from_command
    from somnops.promotion import aliases

    version = aliases.rollback(registry)
    print(f"Version {version} of {study} is back in production.", flush=True)
    send_from_command(registry.root, promotion(study, version, "production", "by a rollback"))


def export(study: str, alias: str, version: int | None, out: Path) -> None:
    """Write a study's model as a folder that can be used without the workspace or MLflow."""
    registry = _registry(study)
    version = registry.resolve(alias) if version is None else registry.require(version)
    from somnops.registry.connect import load_version
    from somnops.scoring.export import Loaded, export_model

    export_model(Loaded(study, version, load_version(registry, version)), out)
    print(f"Wrote {study} version {version} to {out}.")
    print(f"Next: somnops predict {command_line(out)} RECORDING --out scored/")


def reproduce(study: str, version: int, out: Path) -> None:
    """Train a version again in a new workspace, and say whether the model is identical."""
    registry = _registry(study)
    from somnops.registry import _reproduce
    from somnops.workspace.repro import StageError

    if found := _reproduce.reproduce(registry, version, out, lambda line: print(line, flush=True)):
        title = f"The model is not identical to version {version} of {study}. What differs:"
        raise StageError("\n  ".join([title, *found]))
    print(f"The model is identical to version {version} of {study}.")


def predict(
    study: str,
    recordings: list[Path],
    alias: str,
    changes: list[str],
    out: Path,
    baseline: Path | None = None,
) -> None:
    """Score recordings with a study's model, a pretrained stager or an exported model."""
    from somnops.execution.pool import Pool
    from somnops.predict.outputs import score_files, summary_line
    from somnops.registry._lookup import load_named

    study, version, scorer = load_named(study, alias)
    if scorer.card.simulated:
        print("warning: this model was trained on simulated data.", file=sys.stderr)
    if note := scorer.card.stage_set.caveat:
        print(f"warning: {note}", file=sys.stderr)
    for record in score_files(
        scorer,
        recordings,
        changes,
        out,
        study=study,
        version=int(version),
        baseline=baseline,
        map=Pool().map,
    ):
        print(summary_line(record), flush=True)
    print(f"Wrote {out}, by {study} version {version}.")
    if scorer.credit:
        print(f"This used {scorer.credit}. Please cite it.")


def validate(study: str, other: str, alias: str, changes: list[str], as_json: bool) -> None:
    """Score a registered model against the labels of another study."""
    registry = _registry(study)
    from somnops.files import to_json
    from somnops.promotion.validation import validate_on
    from somnops.report.wording import score_line

    summary = validate_on(registry, alias, other, changes)
    line = f"{study} version {summary['version']} on {other}: {score_line(summary)}"
    print(to_json(summary) if as_json else line)
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


def ui(port: int) -> None:
    """Open the MLflow UI on this workspace's runs and models."""
    from somnops.workspace.mlflow_store import server_address, ui_address

    root = find_root()
    if server := server_address(root):
        print(f"The MLflow UI is at {server}, the address in MLFLOW_TRACKING_URI.")
    else:
        require_free(port)
        print(f"Starting the MLflow UI at {ui_address(root, port)} (Ctrl-C stops it).", flush=True)
    from somnops.registry.connect import serve_ui, study_links

    print_table(list(study_links(root, ui_address(root, port))))
    sys.stdout.flush()
    if not server:
        serve_ui(root, port)


def _registry(study: str) -> "Registry":
    root = find_root()

    from somnops.registry.connect import connect

    return connect(root, study)
