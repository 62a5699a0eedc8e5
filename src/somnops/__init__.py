"""SomnOps: from sleep EEG to a model that can be trusted on a new subject."""

import os

__version__ = "0.1.0"

# Each library reads its switch on import, and child processes inherit them.
os.environ.update(
    DO_NOT_TRACK="1",
    DVC_NO_ANALYTICS="1",
    GX_ANALYTICS_ENABLED="false",
    MLFLOW_DISABLE_TELEMETRY="true",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
)
