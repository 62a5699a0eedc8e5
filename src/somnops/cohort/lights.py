"""When a recording's lights went off and on, by the cohort that it lies in."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnops.cohort._reading import labels_of, lights_of, read_beside
from somnops.cohort.layouts import list_cohort
from somnops.cohort.layouts.entry import Entry
from somnops.cohort.layouts.manifest import find_manifest
from somnops.errors import InputError
from somnops.io.formats import first_file
from somnops.io.labels.align import to_hypnogram
from somnops.io.labels.events import lights_in, lights_state
from somnops.io.labels.record import Lights
from somnops.io.recording import Annotation, Recording
from somnops.settings.sections import LabelSettings, Settings, SignalSettings

_MOST_LEVELS = 4
"""As deep as a recording lies in a BIDS folder."""


class CohortLights:
    """Looks recordings up in the nearest `recordings.csv` or BIDS folder, listing each once.

    `reading` is how the recordings were opened, as parts with label files are opened again.
    """

    def __init__(self, settings: LabelSettings, reading: SignalSettings | None = None) -> None:
        self._settings, self._reading = settings, reading or SignalSettings()
        self._entries: dict[Path, dict[Path, list[Entry]]] = {}

    def mark(self, recording: Recording, epoch_s: float) -> Recording:
        """Give a recording the lights of the manifest's columns, or else of the label file.

        A mark that neither has stays as it is. If they cannot be read, that is a warning.
        """
        try:
            folder, entries = self.find(recording.files[0])
            own = (e for e in entries if recording.selected in dict(e.selection.parts).values())
            if not (entry := next(own, None)):
                return recording
            scored = self._in_scoring(folder, entry, recording, epoch_s)
            lights_s = lights_of(entry, recording, scored, lights_in(recording.annotations))
        except InputError as error:
            warning = f"The lights in its manifest or label file are not used. {error}"
            return replace(recording, warnings=(*recording.warnings, warning))
        others = [each for each in recording.annotations if not lights_state(each.text)]
        marks = zip(lights_s, ("Lights off", "Lights on"), strict=True)
        lights = [Annotation(at_s, 0, text) for at_s, text in marks if at_s is not None]
        return replace(recording, annotations=(*others, *lights))

    def find(self, path: Path) -> tuple[Path, list[Entry]]:
        """Return the folder of the cohort that a file lies in, and the recordings that it is in."""
        path = path.parent.resolve() / path.name
        folder = next(filter(_is_cohort, path.parents[:_MOST_LEVELS]), None)
        return (folder, self._listed(folder).get(path, [])) if folder else (path.parent, [])

    def _in_scoring(self, folder: Path, entry: Entry, whole: Recording, epoch_s: float) -> Lights:
        # Not validated: a model's epoch may be too short for the default rate.
        signal = self._reading.model_copy(update={"epoch_s": epoch_s})
        settings = Settings(labels=self._settings).model_copy(update={"signal": signal})
        files = {folder / row.labels for row in entry.parts or [entry] if row.labels}
        if not any(_has_lights(path, whole, settings) for path in files):
            return None, None
        scoring = to_hypnogram(labels_of(folder, entry, whole, settings), epoch_s, whole)
        return scoring.lights_off_s, scoring.lights_on_s

    def _listed(self, folder: Path) -> dict[Path, list[Entry]]:
        if folder not in self._entries:
            listing = list_cohort(folder, self._settings)
            self._entries[folder] = {}
            for entry in listing.entries if listing else ():
                for path in entry.paths:
                    self._entries[folder].setdefault(first_file(folder / path), []).append(entry)
        return self._entries[folder]


def _has_lights(path: Path, recording: Recording, settings: Settings) -> bool:
    with suppress(InputError):  # A recording that is to be scored needs no labels.
        return read_beside(path, recording, settings).lights_s != (None, None)
    return False


def _is_cohort(folder: Path) -> bool:
    return bool(find_manifest(folder)) or (folder / "dataset_description.json").is_file()
