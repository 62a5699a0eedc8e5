"""A label file while it is being read."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.sheets import column_key, read_rows
from somnops.settings.sections import LabelSettings


class Row(NamedTuple):
    """The cells of one line."""

    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        """Where the row is, for messages."""
        return f"line {self.line}"

    def cell(self, column: int) -> str:
        """Return a cell; those past the end of a short row are blank."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Source:
    """What a format's reader is given. Readers add to `warnings`."""

    path: Path
    settings: LabelSettings
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def head(self) -> bytes:
        """The first bytes of the file."""
        with self.path.open("rb") as file:
            return file.read(256)

    @property
    def first_character(self) -> str:
        """The first character that is not a space, in any encoding, if it is ASCII."""
        return self.head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1].decode("latin-1")

    @cached_property
    def lines(self) -> list[Row]:
        """Every line of a text file or workbook."""
        return [Row(at + 1, cells) for at, cells in enumerate(read_rows(self.path))]

    @cached_property
    def rows(self) -> list[Row]:
        """The lines that are neither empty nor comments."""
        return [row for row in self.lines if row.cells and not is_comment(row)]

    def choose(self, names: Collection[str], what: str) -> str:
        """Return the one of several scorings that `labels.column` names, or the only one."""
        wanted = self.settings.column
        if found := [name for name in names if wanted and column_key(name) == column_key(wanted)]:
            return found[0]
        if not names:
            raise self.error("it holds no labels. Check that it is the right file.")
        if len(names) > 1:
            problem = f"none of its {what}s is '{wanted}'" if wanted else f"it has several {what}s"
            raise self.error(f"{problem}. Set labels.column to one of: {', '.join(names)}.")
        (only,) = names
        if wanted and only:
            self.warn(f"labels.column is '{wanted}', but its only {what}, '{only}', is read.")
        return only

    def error(self, problem: str, place: str = "") -> InputError:
        """Word a refusal that names the file, and the place in it."""
        return InputError(f"{self.path.name}{', ' if place else ''}{place}: {problem}")

    def warn(self, problem: str) -> None:
        """Note something that does not stop the reading."""
        if (warning := f"{self.path.name}: {problem}") not in self.warnings:
            self.warnings.append(warning)


def is_comment(row: Row) -> bool:
    """Tell a `#` line from a spreadsheet error such as `#N/A`, which takes an epoch's place."""
    if len(row.cells) != 1 or not (cell := row.cells[0]).startswith("#"):
        return False
    return cell != "#N/A" and not (cell.isupper() and cell.endswith(("!", "?")))
