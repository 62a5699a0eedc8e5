"""The `git.exe` of tools/wine.py: it runs under Wine, and hands each call to Linux's git."""

import ctypes
import sys
import tempfile
from pathlib import Path

SCRIPT = 'cd "$1" && files=$2 && shift 2 && git "$@" </dev/null >"$files/out" 2>"$files/err"'


def on_linux(path: str | Path) -> bytes:
    """Return Linux's name for a Windows path."""
    convert = ctypes.cdll.kernel32.wine_get_unix_file_name
    convert.restype = ctypes.c_char_p
    return convert(str(path))


with tempfile.TemporaryDirectory() as files:  # Wine's pipes do not reach a Linux program.
    words = [b"/bin/sh", b"-c", SCRIPT.encode(), b"git", on_linux(Path.cwd()), on_linux(files)]
    words += [word.encode() for word in sys.argv[1:]]
    argv = (ctypes.c_char_p * (len(words) + 1))(*words)
    status = ctypes.windll.ntdll["__wine_unix_spawnvp"](argv, True)  # Waits for it.
    sys.stdout.buffer.write(Path(files, "out").read_bytes())
    sys.stderr.buffer.write(Path(files, "err").read_bytes())
sys.exit(status)
