"""Text in whichever encoding and with whichever line ends it was saved."""

import codecs
import re
from pathlib import Path

from somnops.errors import InputError

MAX_BYTES = 64 * 2**20

_SNIFF_BYTES = 2**18
_MARKS = {  # UTF-32 comes first, as its mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path) -> str:
    """Decode a file of at most `MAX_BYTES`; every line end becomes a line feed."""
    data = read_start(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is over {MAX_BYTES // 2**20} MB, too large for a list or a label file. "
            "Check that it is the right file."
        )
    return _decode(path, data, whole=True)[1]


def first_lines(path: Path) -> tuple[str, list[str]]:
    """Return a file's encoding and its first whole lines, however large it is."""
    data = read_start(path, _SNIFF_BYTES)
    whole = len(data) < _SNIFF_BYTES
    encoding, text = _decode(path, data, whole=whole)
    lines = text.removesuffix("\n").split("\n")
    return encoding, lines if whole else lines[:-1] or lines


def read_start(path: Path, limit: int) -> bytes:
    """Return at most `limit` bytes of a file that holds its own content."""
    if not path.is_file():  # Opening a named pipe would hang.
        raise InputError(f"{path} is not a file. Check the path, and that it is downloaded.")
    try:
        with path.open("rb") as file:
            data = file.read(limit)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its access.") from None
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer: it is not downloaded. Run `git lfs pull`.")
    return data


def _encodings(data: bytes) -> list[str]:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return [encoding]
    start = data[:4096]
    if start.count(0) > len(start) / 4:  # Latin letters and digits in UTF-16 are half zeros.
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]


def _decode(path: Path, data: bytes, *, whole: bool) -> tuple[str, str]:
    for encoding in _encodings(data):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
        except UnicodeError:
            if encoding == "utf-8":
                _refuse_mixed(path, data)
            continue
        if not _CONTROL.search(text):
            text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z.
            return encoding, re.sub(r"\r+\n|\r", "\n", text)
    raise InputError(f"{path} is not a text file, or is damaged. Save it as 'CSV UTF-8' or .xlsx.")


def _refuse_mixed(path: Path, data: bytes) -> None:
    """Refuse UTF-8 with stray bytes, which a code page would turn into other names."""
    text = data.decode(errors="replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore")):
        line = text.partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8 like the rest. Retype its accents.")
