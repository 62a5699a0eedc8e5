"""The `Channel`: a signal that a study or a model asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

from somnops.channels.names import guess_kind, leads, spelling_key, standard_name
from somnops.errors import InputError

_KINDS = ("eeg", "eog", "emg", "other", "unknown")


@dataclass(frozen=True)
class Channel:
    """A signal that is asked for, however a file spells it.

    Parameters
    ----------
    name : str
        An electrode, a derivation such as ``"C4-M1"``, or any other label.
    kind : str
        ``"eeg"``, ``"eog"``, ``"emg"``, ``"other"`` or ``"unknown"``; by default from the name.
    aliases : sequence of str
        Further labels that stand for this channel, in order of preference.

    Examples
    --------
    >>> central = Channel("EEG C4-A1", aliases=["EEG(sec)"])
    >>> central.kind, central.standard_name, central.derivation
    ('eeg', 'C4-M1', ('C4', 'M1'))
    >>> central.find(["ECG", "C4:M1"])
    [1]
    """

    name: str
    kind: str = ""
    aliases: Sequence[str] = ()

    def __post_init__(self) -> None:
        aliases = [self.aliases] if isinstance(self.aliases, str) else self.aliases
        object.__setattr__(self, "aliases", tuple(aliases))
        object.__setattr__(self, "kind", self.kind or guess_kind(self.name))
        if self.kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}, got '{self.kind}'.")

    @property
    def standard_name(self) -> str:
        """The name in the 10-05 system's spelling, if it has one."""
        return standard_name(self.name)

    @property
    def derivation(self) -> tuple[str, str] | None:
        """The electrode and its reference, if the channel is the difference of two."""
        pair = leads(self.name)
        return (pair[0], pair[1]) if len(pair) == 2 else None

    def find(self, labels: Sequence[str]) -> list[int]:
        """Return the positions of this channel among a file's labels; several are ambiguous.

        The name comes before the aliases, and an exact spelling before any other.
        """
        for name in (self.name, *self.aliases):
            for key in (str, _key, spelling_key):
                if found := [at for at, label in enumerate(labels) if key(label) == key(name)]:
                    return found
        return []


def _key(name: str) -> str:
    return standard_name(name).casefold()
