"""The subcommand that serves a model over HTTP."""

import os
from contextlib import suppress

from somnops.cli.parser import Subcommand
from somnops.errors import InputError
from somnops.workspace.paths import find_root


def declare(subcommand: Subcommand) -> None:
    parser = subcommand(serve)
    parser.add_argument("study", metavar="STUDY")
    parser.add_argument("--alias", default="production", help="default: production")
    parser.add_argument("--port", type=int, default=8000, metavar="N", help="default: 8000")
    parser.add_argument(
        "--host", default="127.0.0.1", metavar="H", help="off loopback, set SOMNOPS_TOKEN"
    )
    parser.add_argument("--max-upload-mb", type=int, default=512, metavar="N", help="default: 512")
    # While MLflow retries, /health does not know of an outage.
    parser.set_defaults(
        variables={"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "15"}
    )


def serve(study: str, alias: str, port: int, host: str, max_upload_mb: int) -> None:
    """Score uploads over HTTP with the model behind an alias, and follow that alias."""
    from somnops.serving.access import Access, listen

    if max_upload_mb < 1:
        raise InputError(f"--max-upload-mb must be at least 1, got {max_upload_mb}.")
    root, access = find_root(), Access(os.environ.get("SOMNOPS_TOKEN", "").strip(), max_upload_mb)
    with listen(host, port, access) as listener:
        from somnops.serving.server import follow, run

        follower = follow(root, study, alias)
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        print(
            f"Serving {study} version {follower.current.version} ({alias}) at {address}, for "
            f"uploads of up to {max_upload_mb} MB (Ctrl-C stops it).",
            flush=True,
        )
        with suppress(KeyboardInterrupt):
            run(follower, access, listener)
    print("The server has stopped.")
