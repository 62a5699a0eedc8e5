"""Write down what DVC cannot see: each stage's code, and which registry is in use."""

from pathlib import Path

from somnops.files import write_text
from somnops.stages.fingerprint import fingerprint
from somnops.workspace.mlflow_store import in_experiment, registry_stamp
from somnops.workspace.params import quote_mixed_keys
from somnops.workspace.paths import STAGES


def write_stamps(root: Path) -> None:
    """Write one small file per stage, and one for the registry, into `build/.stamps`."""
    quote_mixed_keys(root)  # Here, because this runs before DVC hashes any parameter.
    stamps = {stage: fingerprint(stage) for stage in STAGES}
    # After an experiment, which registers nothing, the next plain run must find work to do.
    stamps["registry"] = "experiment" if in_experiment() else registry_stamp(root)
    for name, stamp in stamps.items():
        write_text(root / "build" / ".stamps" / name, stamp + "\n")
