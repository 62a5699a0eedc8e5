"""The tables of a study's analysis, joined from those of its recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from somnops.analysis._contrasts import contrasts
from somnops.analysis._methods import night_methods
from somnops.analysis._night import Night
from somnops.errors import InputError, first_few, suggest
from somnops.files import read_json, relative_name, write_json
from somnops.hypnogram.statistics import rows_of
from somnops.io.export import night_last, write_table
from somnops.io.sheets import column_key
from somnops.settings.sections import Settings

FORMAT = 1
ABOUT = "analysis.json"
PER_RECORDING: tuple[str, ...] = ("hours", "cycles", "phases", "bouts", "transitions")
PER_RECORDING += ("spectra", "spindles", "slow_waves")
_NIGHT = "night.json"
_MEASURES = {
    "total_sleep_min": "Total sleep time (min)",
    "sleep_efficiency_pct": "Sleep efficiency (%)",
    "sleep_onset_latency_min": "Sleep onset latency (min)",
    "latency_to_persistent_sleep_min": "Latency to persistent sleep (min)",
    "wake_after_sleep_onset_min": "Wake after sleep onset (min)",
    "awakenings": "Awakenings",
    "REM_latency_from_sleep_onset_min": "REM latency (min)",
    "CLASS_duration_min": "CLASS (min)",
    "light_STATE_pct": "STATE in the light (%)",
    "dark_STATE_pct": "STATE in the dark (%)",
    "STATE_bouts_per_h": "Bouts of STATE per hour",
    "STATE_mean_bout_s": "Mean bout of STATE (s)",
    "swa_uv2": "Slow-wave activity (µV²)",
    "spindles_per_min": "Spindles per min",
    "spindle_amplitude_uv": "Spindle amplitude (µV)",
    "spindle_frequency_hz": "Spindle frequency (Hz)",
    "slow_waves_per_min": "Slow waves per min",
    "slow_wave_amplitude_uv": "Slow-wave amplitude (µV)",
    "coupling_strength": "Coupling of spindles and slow waves",
}
"""Those that are compared unless `analysis.measures` names others. Each one more costs power."""


@dataclass(frozen=True, repr=False)
class Analysis:
    """A study's results. Each table is read from its CSV file in `folder` on first use.

    Attributes
    ----------
    by : sequence of str
        The columns whose groups were compared.
    measures : dict
        The label of each column of `recordings` that is compared.
    columns : sequence of str
        The columns of `recordings` that hold the manifest's text.
    warnings : sequence of str
        What a reader of the results should know.
    left_out : dict
        Why each recording that is not in the tables could not be analysed.
    methods, references : sequence of str
        Sentences for a paper's methods, and the works that they cite.
    simulated : bool
        Whether a recording is simulated, or a model that scored one was trained on such.
    """

    folder: Path
    by: Sequence[str] = ()
    measures: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()
    warnings: Sequence[str] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    methods: Sequence[str] = ()
    references: Sequence[str] = ()
    simulated: bool = False

    def __repr__(self) -> str:
        return f"<Analysis | {self.recordings['recording'].nunique()} recordings | {self.folder}>"

    @classmethod
    def load(cls, folder: Path | str) -> Self:
        """Open a folder that `analyse` wrote."""
        if not (file := Path(folder) / ABOUT).is_file():
            raise InputError(f"{folder} has no {ABOUT}. Give a folder that `analyse` wrote.")
        if (stored := read_json(file))["format"] > FORMAT:
            raise InputError(f"{file} was written by a newer SomnOps. Upgrade to read it.")
        return cls(Path(folder), **stored["analysis"])

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """A row per night: the manifest's columns, the sleep statistics, power and events."""
        return self._read("recordings")

    @cached_property
    def hours(self) -> pd.DataFrame:
        """A row per night and hour."""
        return self._read("hours")

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """A row per night and sleep cycle."""
        return self._read("cycles")

    @cached_property
    def phases(self) -> pd.DataFrame:
        """A row per recording, day, and light or dark phase."""
        return self._read("phases")

    @cached_property
    def bouts(self) -> pd.DataFrame:
        """A row per unbroken run of one stage."""
        return self._read("bouts")

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """A row per recording and pair of stages."""
        return self._read("transitions")

    @cached_property
    def spectra(self) -> pd.DataFrame:
        """A row per recording, channel, stage and frequency."""
        return self._read("spectra")

    @cached_property
    def spindles(self) -> pd.DataFrame:
        """A row per spindle."""
        return self._read("spindles")

    @cached_property
    def slow_waves(self) -> pd.DataFrame:
        """A row per slow wave."""
        return self._read("slow_waves")

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """A row per measure and pair of groups."""
        return self._read("contrasts")

    def overview(self, recording: str) -> Path:
        """Return the file with a recording's figure."""
        return self.folder / "figures" / "nights" / f"{relative_name(recording)}.svg"

    def _read(self, name: str) -> pd.DataFrame:
        """Subject `007` stays that, and a group may be called `NA`."""
        path = self.folder / f"{name}.csv"
        names = {"recording", "channel", "stage", "from", "to", "by", "a", "b", *self.columns}
        text = [each for each in pd.read_csv(path, nrows=0) if each in names]
        table = pd.read_csv(
            path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=""
        )
        for column in text:
            table[column] = table[column].fillna("").str.replace(r"^'(?=[=+@-])", "", regex=True)
        return table


def save_night(night: Night, about: Mapping[str, Any], folder: Path) -> None:
    """Store a recording's analysis. `about` has its row's `origin`, and the `credit` for it."""
    for name in PER_RECORDING:
        getattr(night, name).to_parquet(folder / f"{name}.parquet")
    stored = {"row": night.row, "warnings": night.warnings, "classes": night.hypnogram.classes}
    stored |= {"sleep": night.hypnogram.stage_set.sleep, "signal": night.digest}
    write_json(folder / _NIGHT, {**stored, **about})


def check_request(settings: Settings, manifest: Mapping[str, Mapping[str, str]]) -> list[str]:
    """Refuse what the manifest lacks, before hours of work. Return `analysis.by` as it is spelt."""
    asked, baseline = settings.analysis.by, settings.analysis.baseline
    values = {cell.casefold() for cells in manifest.values() for cell in cells.values()}
    if baseline and baseline.casefold() not in values:
        raise InputError(f"analysis.baseline: no recording has '{baseline}' in recordings.csv.")
    known = {column_key(name): name for cells in manifest.values() for name in cells}
    if unknown := [name for name in asked if column_key(name) not in known]:
        raise InputError(
            f"recordings.csv has no column '{unknown[0]}' to group by. "
            f"{suggest(unknown[0], list(known.values()))}"
        )
    return list(dict.fromkeys(known[column_key(name)] for name in asked))


def write_tables(
    results: Mapping[str, Path],
    manifest: Mapping[str, Mapping[str, str]],
    settings: Settings,
    out: Path,
    notes: Sequence[str],
    left_out: Mapping[str, str],
) -> Analysis:
    """Join what `save_night` stored of each recording, holding one's tables at a time."""
    nights = {name: read_json(folder / _NIGHT) for name, folder in results.items()}
    rows = [(name, row) for name, each in nights.items() for row in rows_of(each["row"])]
    recordings = [name for name, _ in rows]
    table = pd.DataFrame([nights[name]["origin"] | row for name, row in rows])
    cells = pd.DataFrame(list(manifest.values()), list(manifest)).fillna("")
    cells = cells.loc[recordings].reset_index(drop=True)
    by = check_request(settings, manifest)
    baseline = _is_baseline(cells, by, settings.analysis.baseline)
    reference = table["swa_uv2"].astype(float).where(baseline).groupby(cells["subject"])
    reference = reference.transform("mean").where(cells["subject"].duplicated(keep=False))
    table["is_baseline"] = baseline & reference.notna()
    table["swa_pct_of_baseline"] = 100 * table["swa_uv2"].astype(float) / reference
    table["warnings"] = [" ".join(nights[name]["warnings"]) for name in recordings]
    clashes = {name: f"manifest_{name}" for name in cells if name in (*table, "recording")}
    cells, by = cells.rename(columns=clashes), [clashes.get(name, name) for name in by]
    table = pd.concat([pd.DataFrame({"recording": recordings}), cells, table], axis=1)
    table = night_last(table)
    write_table(table, out / "recordings.csv")
    for name in PER_RECORDING:
        _join(name, results, dict(zip(recordings, reference, strict=True)), out)

    measures = _measures(table, nights, settings.analysis.measures)
    compared = contrasts(table.astype(dict.fromkeys(measures, float)), by, list(measures))
    write_table(compared.table, out / "contrasts.csv")
    warnings = [f"{name} is left out. {problem}" for name, problem in left_out.items()]
    warnings += [*notes, *compared.warnings, *_unlike(nights)]
    differing = set(compared.table["measure"][compared.table["p"] < 0.05])
    if {"swa_uv2", "spindles_per_min"} <= differing:
        warnings.append(
            "The groups differ in both slow-wave activity and spindle density. The detectors judge "
            "a spindle against the whole EEG, so more slow waves alone make them find fewer."
        )
    named: dict[str, list[str]] = {}
    for name, text in ((name, text) for name, each in nights.items() for text in each["warnings"]):
        named.setdefault(text, []).append(name)
    warnings += [f"{first_few(names, 6)}: {text}" for text, names in named.items()]
    methods, references = night_methods(table, nights, settings)
    found: dict[str, Any] = {"by": by, "measures": measures, "columns": list(cells)}
    found |= {"warnings": warnings, "left_out": dict(left_out), "methods": methods}
    found |= {"references": references, "simulated": bool(table["simulated"].any())}
    used = settings.model_dump(mode="json", include={"signal", "labels", "qc", "analysis"})
    write_json(out / ABOUT, {"format": FORMAT, "analysis": found, "settings": used})
    return Analysis(out, **found)


def _join(name: str, results: Mapping[str, Path], swa_uv2: Mapping[str, float], out: Path) -> None:
    """Recordings may differ in their classes, so all columns are found first."""
    files = {recording: folder / f"{name}.parquet" for recording, folder in results.items()}
    columns = list(dict.fromkeys(c for file in files.values() for c in pd.read_parquet(file)))
    for n, (recording, file) in enumerate(files.items()):
        table = pd.read_parquet(file).reindex(columns=columns)
        table.insert(0, "recording", recording)
        if "swa_uv2" in table:
            table["swa_pct_of_baseline"] = 100 * table["swa_uv2"] / swa_uv2[recording]
        if "night" in table:
            table["night"] = table.pop("night").fillna(1).astype(int)
        write_table(table, out / f"{name}.csv", append=n > 0)


def _is_baseline(cells: pd.DataFrame, by: Sequence[str], asked: str | None) -> pd.Series:
    """Take the nights with that value, else a subject's first group, else their first night."""
    folded = cells.drop(columns="subject").apply(lambda column: column.str.casefold())
    if (found := (folded == (asked or "baseline").casefold()).any(axis=1)).any() or asked:
        return found
    for column in (each for each in by if each != "subject"):
        groups = folded[column].where(folded[column] != "")
        if (groups.groupby(cells["subject"]).nunique() > 1).any():
            return groups == groups.dropna().iloc[0]
    return ~cells["subject"].duplicated()


def _measures(
    table: pd.DataFrame, nights: Mapping[str, Any], asked: Sequence[str]
) -> dict[str, str]:
    labels = {}
    for name, label in _MEASURES.items():
        word, key = ("CLASS", "sleep") if "CLASS" in name else ("STATE", "classes")
        for each in dict.fromkeys(each for night in nights.values() for each in night[key]):
            labels[name.replace(word, each)] = label.replace(word, each)
    numeric = list(table.select_dtypes("number"))
    if unknown := [name for name in asked if name not in numeric]:
        raise InputError(
            f"analysis.measures: the results have no figures for '{unknown[0]}'. "
            f"{suggest(unknown[0], numeric)}"
        )
    return {name: labels.get(name, name) for name in asked or labels if name in numeric}


def _unlike(nights: Mapping[str, Any]) -> list[str]:
    """Warn of one signal under two names, and of figures that mean different things."""
    warnings, by_signal = [], dict[str, list[str]]()
    for name, each in nights.items():
        by_signal.setdefault(each["signal"] or name, []).append(name)
    for names in (each for each in by_signal.values() if each[1:]):
        warnings.append(f"{first_few(names, 6)} hold the same signal. Keep one of them.")
    for key, what in (("channel", "channels"), ("swa_stages", "stages")):
        if len(found := sorted({each["row"][key] for each in nights.values()})) > 1:
            warnings.append(
                f"Power and events are of different {what} ({first_few(found, 6)}; see the column "
                f"{key}), so they cannot be compared between all recordings."
            )
    return warnings
