"""Derivations: a pair of electrodes, computed from the channels that were recorded."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from somnops.channels.names import CHIN, EYES, MASTOIDS, common_reference, is_on_scalp, leads

CAP_ELECTRODES = 8
"""This many electrodes on the scalp are a cap."""
_AASM_SITES = ("F3", "F4", "C3", "C4", "O1", "O2")


class Term(NamedTuple):
    """A channel's position among the labels, and whether it is added (1) or subtracted (-1)."""

    position: int
    sign: int


def ways_to_derive(name: str, labels: Sequence[str]) -> Iterator[tuple[Term, ...]]:
    """Yield each sum of one or two channels that gives the pair `name`, the best first.

    Two channels must share a reference, which cancels. Last come single electrodes whose labels
    state different references.
    """
    if len(pair := leads(name)) != 2 or pair[0] == pair[1]:
        return
    firsts, seconds = (list(_references(electrode, labels)) for electrode in pair)
    yield from ((term,) for term, reference in firsts if reference == pair[1])
    sums = [(a, Term(b.position, -b.sign), x, y) for a, x in firsts for b, y in seconds]
    yield from ((a, b) for a, b, x, y in sums if x == y)
    yield from ((a, b) for a, b, x, y in sums if x != y and not leads(x) and not leads(y))


def sleep_derivations(labels: Sequence[str]) -> list[str]:
    """Return the usual derivations of a referential sleep montage; none if it has no mastoid.

    EEG is taken against the opposite mastoid, both eyes against M2, and one chin electrode against
    the next. Of a cap, only the frontal, central and occipital pairs are taken.
    """
    singles = list(dict.fromkeys(parts[0] for parts in map(leads, labels) if len(parts) == 1))
    mastoids = [each for each in MASTOIDS if each in singles]
    scalp = [each for each in singles if is_on_scalp(each)]
    if len(scalp) >= CAP_ELECTRODES:
        scalp = [each for each in scalp if each in _AASM_SITES]
    if not mastoids or not scalp:
        return []
    pairs = [(each, mastoids[-1 if each[-1] in "13579" else 0]) for each in scalp]
    pairs += [(each, mastoids[-1]) for each in EYES if each in singles]
    if len(chin := [each for each in CHIN if each in singles]) > 1:
        pairs.append((chin[0], chin[1]))
    return ["-".join(pair) for pair in pairs]


def _references(electrode: str, labels: Sequence[str]) -> Iterator[tuple[Term, str]]:
    """Yield each channel that gives `electrode` minus some reference, with that reference."""
    for position, label in enumerate(labels):
        parts = leads(label)
        if parts == (electrode,):
            yield Term(position, 1), common_reference(label)
        elif len(parts) == 2 and electrode in parts:
            is_first = parts[0] == electrode
            yield Term(position, 1 if is_first else -1), parts[1 if is_first else 0]
