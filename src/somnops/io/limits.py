"""What a file must be, and may claim, before anything is allocated for it."""

from pathlib import Path

from somnops.errors import InputError

MAX_FILE_BYTES = 512 * 2**30
MAX_LOADED_BYTES = 8 * 2**30
"""For what is unpacked or loaded whole: a bare MATLAB array, a CSV of columns, an upload."""
MAX_CHANNELS = 2048
MAX_SFREQ = 100_000.0
MAX_DURATION_S = 60 * 86_400.0
MAX_SAMPLES = 4 * 10**9
"""Of one channel; a week at 5 kHz has 3e9."""

_POINTERS = (b"version https://git-lfs", b"/annex/objects/", b".git/annex/objects/")
_REMEDY = "If the header is right, export a smaller part; if not, export the file again."


def require_content(path: Path) -> None:
    """Refuse a path that is no readable file, or only stands in for one kept elsewhere."""
    try:
        dangling = path.is_symlink() and not path.exists()
        if not dangling and not path.is_file():
            raise InputError(f"{path.name}: there is no such file. Check the path.")
        if not dangling:
            with path.open("rb") as file:
                head = file.read(256)
    except OSError as error:
        raise InputError(f"{path.name} cannot be read: {error.strerror}. Check the path.") from None
    # Without symbolic links, git checks a link out as a file that holds its target.
    if dangling or head.removeprefix(b"../" * head.count(b"../")).startswith(_POINTERS):
        raise InputError(
            f"{path.name} is only a link: its content has not been downloaded. "
            "Fetch it with `datalad get`, `git annex get` or `git lfs pull`."
        )
    check_size(path, path.stat().st_size, MAX_FILE_BYTES)


def check_size(path: Path, n_bytes: int, limit: int) -> None:
    """Refuse a file, or a part of one, that is larger than `limit` bytes."""
    if n_bytes > limit:
        raise InputError(
            f"{path.name} holds {n_bytes / 2**30:.3g} GB, over the limit of "
            f"{limit / 2**30:.3g} GB. Split it into shorter recordings."
        )


def check_channels(path: Path, count: float) -> None:
    """Refuse a number of channels that no recording has."""
    _check(path, count, MAX_CHANNELS, "channels")


def check_duration(path: Path, seconds: float) -> None:
    """Refuse a length, gaps included, that no recording has."""
    _check(path, seconds, MAX_DURATION_S, "s")


def check_signal(path: Path, sfreq: float, n_samples: float) -> None:
    """Refuse a channel that is too fast or too long."""
    if not sfreq > 0:
        raise InputError(f"{path.name}: the header gives no sampling rate. Export it again.")
    _check(path, sfreq, MAX_SFREQ, "Hz")
    _check(path, n_samples, MAX_SAMPLES, "samples per channel")
    check_duration(path, n_samples / sfreq)


def _check(path: Path, value: float, limit: float, unit: str) -> None:
    if not 0 <= value <= limit:  # NaN is outside too.
        raise InputError(
            f"{path.name} claims {value:,.0f} {unit}, outside the limit of {limit:,.0f}. {_REMEDY}"
        )
