"""A label file while it is being read."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.sheets import read_rows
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

    @cached_property
    def lines(self) -> list[Row]:
        """Every line of a text file or workbook."""
        return [Row(at + 1, cells) for at, cells in enumerate(read_rows(self.path))]

    @cached_property
    def rows(self) -> list[Row]:
        """The lines that are neither empty nor comments."""
        return [row for row in self.lines if row.cells and not is_comment(row)]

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
