"""A label file while it is being read, and the checks of its timed labels in any format."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from somnops.errors import InputError
from somnops.io.labels.record import LONGEST_S, Span
from somnops.io.sheets import column_key, read_rows, to_number
from somnops.settings.sections import LabelSettings

_LONGEST_EPOCH_S = 60.0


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
    """What a format's reader is given. Readers add to `warnings`.

    A reader of events that knows who scored each puts that in `scorers` first, by their places.
    """

    path: Path
    settings: LabelSettings
    warnings: list[str] = field(default_factory=list)
    scorers: dict[str, str] = field(default_factory=dict)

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


class Interval(NamedTuple):
    """A span as written, with its place in the file."""

    place: str
    onset_s: float
    duration_s: float
    label: str | None


def jitter_s(length_s: float) -> float:
    """Return how far the edge of a stretch may be off through rounding alone."""
    return min(1.0, length_s / 5)


def seconds(source: Source, text: str | None, what: str, place: str) -> float:
    """Read a time, or refuse it as `what`."""
    if (number := to_number(text or "")) is None:
        problem = f"the {what} '{(text or '')[:40]}' is not a number. Give it in seconds."
        raise source.error(problem, place)
    return number


def checked_spans(source: Source, intervals: Sequence[Interval]) -> tuple[Span, ...]:
    """Return `checked_intervals` without their places."""
    return tuple(Span(*each[1:]) for each in checked_intervals(source, intervals))


def checked_intervals(source: Source, intervals: Sequence[Interval]) -> list[Interval]:
    """Order intervals by onset, and refuse impossible times and contradictions.

    If none has a duration, each marks a change of class and lasts until the next.
    """
    for each in intervals:
        if not (0 <= each.duration_s <= LONGEST_S and abs(each.onset_s) <= LONGEST_S):
            raise source.error(
                f"a label at {each.onset_s:.10g} s cannot last {each.duration_s:.10g} s. Give "
                "times in seconds from the start of the recording, each end after its start.",
                each.place,
            )
    ordered = sorted(intervals, key=lambda each: each.onset_s)
    if {each.duration_s for each in ordered if each.label} == {0}:
        ordered = _until_next(source, ordered)
    if instants := [each for each in ordered if each.label and not each.duration_s]:
        source.warn(f"{len(instants)} labels last no time, the first at {instants[0].place}.")
    lasting = [each for each in ordered if each.duration_s]
    _refuse_overlaps(source, [each for each in lasting if each.label])
    return lasting


def stated_epoch_s(spans: Sequence[Span]) -> float | None:
    """Return the duration that all spans share, but for a short last one; None for bouts."""
    if len(spans) < 2:
        return None
    usual = median(span.duration_s for span in spans[:-1])
    off = [(span.duration_s - usual) / usual for span in spans]
    if any(abs(each) > 0.02 for each in off[:-1]) or off[-1] > 0.02:
        return None
    if len(spans) == 2 and off[-1] < -0.02:
        return None
    repeats = any(one.label == other.label for one, other in pairwise(spans))
    if usual > _LONGEST_EPOCH_S and not repeats:
        return None
    return float(round(usual)) if abs(usual - round(usual)) < 0.005 * usual else round(usual, 6)


def _until_next(source: Source, marks: list[Interval]) -> list[Interval]:
    steps = [other.onset_s - one.onset_s for one, other in pairwise(marks)]
    if not steps or min(steps) == 0:
        raise source.error(
            "labels without durations need two or more onsets, all different. Add durations.",
            marks[steps.index(0) if steps else 0].place,
        )
    if max(steps) - min(steps) > jitter_s(min(steps)):
        source.warn(
            f"with no durations, each label lasts until the next, and the last {min(steps):g} s."
        )
    steps.append(min(steps))
    return [mark._replace(duration_s=step) for mark, step in zip(marks, steps, strict=True)]


def _refuse_overlaps(source: Source, scored: list[Interval]) -> None:
    if not scored:
        return
    longest = scored[0]
    for each in scored[1:]:
        overlap_s = longest.onset_s + longest.duration_s - each.onset_s
        allowed_s = jitter_s(min(each.duration_s, longest.duration_s))
        if each.label != longest.label and overlap_s > allowed_s:
            raise source.error(
                f"{each.label} at {each.onset_s:.10g} s overlaps {longest.label} "
                f"({longest.place}). Keep one label at a time, from one scorer and recording.",
                each.place,
            )
        if each.duration_s > overlap_s:
            longest = each
