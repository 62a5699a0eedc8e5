"""Recording formats: one reader each."""

from pathlib import Path

from somnops.errors import InputError
from somnops.io.formats.edf import read_edf
from somnops.io.recording import Recording
from somnops.settings.sections import SignalSettings

READERS = {".edf": read_edf}


def open_recording(path: Path, settings: SignalSettings) -> Recording:
    """Read a recording's header, or raise an `InputError` that says why it cannot be used."""
    if not path.is_file():
        raise InputError(f"{path.name}: there is no such file.")
    if path.suffix.lower() not in READERS:
        raise InputError(f"{path.name}: not a known format. Use one of: {', '.join(READERS)}.")
    return READERS[path.suffix.lower()](path)
