"""The methods of an analysis, in sentences for a paper, and their references."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from somnops.analysis._channel import WINDOW_S
from somnops.analysis._contrasts import FEWEST_SUBJECTS, PAIRED, STUDENT, WELCH
from somnops.errors import counted
from somnops.settings.sections import Settings

_WAYS = {
    "signed off": "scored by {} and signed off by a reviewer",
    "reviewed": "scored by {} and corrected in a review",
    "labelled": "taken from files scored by {}",
    "scored": "scored by {} without a review",
}
_WHO = {"human": "a person", "assisted": "a person who saw a model's output", "model": "a model"}
_MEASURED = (
    "Amplitude (peak to peak) and frequency were measured at 11-16 Hz, and coupling as the mean "
    "vector of the 0.3-1.5 Hz phase at the peaks of all spindles."
)
_METHODS = {
    "sumo": "Spindles were detected with SUMO (Kaulen et al. 2022), in EEG filtered to 0.3-30 Hz "
    f"and scaled by its standard deviation in the night's artifact-free N2 (without N2, in "
    f"all searched epochs). {_MEASURED}",
    "yasa": "Spindles of 12-15 Hz and 0.5-2 s were detected with YASA (Vallat and Walker 2021) at "
    f"its default thresholds, after Lacourse et al. (2019). {_MEASURED}",
    "slow_waves": "Slow waves were detected at 0.3-1.5 Hz with YASA (Vallat and Walker 2021), "
    "after Massimini et al. (2004): a trough of 40-200 µV in a half-wave of 0.3-1.5 s, and "
    "75-350 µV from trough to peak. A spindle counted as coupled if it peaked within a slow wave.",
}
_YASA = (
    "Vallat R, Walker MP (2021). An open-source, high-performance tool for automated sleep "
    "staging. eLife 10, e70092. doi:10.7554/eLife.70092"
)
_REFERENCES = {
    "sumo": "Kaulen L, Schwabedal JTC, Schneider J, Ritter P, Bialonski S (2022). Advanced sleep "
    "spindle identification with neural networks. Scientific Reports 12, 7686. "
    "doi:10.1038/s41598-022-11210-y",
    "yasa": f"{_YASA}\nLacourse K, Delfrate J, Beaudry J, Peppard P, Warby SC (2019). A sleep "
    "spindle detection algorithm that emulates human expert spindle scoring. Journal of "
    "Neuroscience Methods 316, 3-11. doi:10.1016/j.jneumeth.2018.08.014",
    "slow_waves": f"{_YASA}\nMassimini M, Huber R, Ferrarelli F, Hill S, Tononi G (2004). The "
    "sleep slow oscillation as a traveling wave. Journal of Neuroscience 24, 6862-6870. "
    "doi:10.1523/JNEUROSCI.1318-04.2004",
}
"""One reference a line."""
_CYCLES = (
    "Feinberg I, Floyd TC (1979). Systematic trends across the night in human sleep cycles. "
    "Psychophysiology 16, 283-291."
)
_OF_TESTS = (
    "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal "
    "of Statistics 6, 65-70.",
    "Virtanen P et al. (2020). SciPy 1.0: fundamental algorithms for scientific computing in "
    "Python. Nature Methods 17, 261-272.",
)


def night_methods(
    table: pd.DataFrame, nights: Mapping[str, Any], settings: Settings
) -> tuple[list[str], list[str]]:
    """Return sentences on how the recordings were analysed, and the works that they cite."""
    from somnops import __version__

    def listed(column: str) -> str:
        return " or ".join(table[column].dropna().unique())

    counts = table.groupby(["stages_from", "scored_by"], sort=False)["recording"].nunique()
    ways = [
        _WAYS[way].format(_WHO.get(by, f"the model {by}")) + f" (n = {n})"
        for (way, by), n in counts.items()
    ]
    credits = list(dict.fromkeys(each["credit"] for each in nights.values() if each["credit"]))
    is_lit = "lights_off_s" in table and table[["lights_off_s", "lights_on_s"]].notna().any(axis=1)
    methods = [
        f"{len(nights)} recordings of {table['subject'].nunique()} subjects were analysed with "
        f"SomnOps {__version__}.",
        f"Stages were {', or '.join(ways)}.",
        *(f"Automatic scoring used {each}." for each in credits),
        f"Lights off and on bounded the analysis where known (n = {is_lit.sum()})."
        if is_lit is not False and is_lit.any()
        else "",
        "In recordings of several nights, the nights were found from the stages, and each was "
        "analysed from its first sleep to its last."
        if len(table) > len(nights)
        else "",
        "Zeitgeber time (ZT) counts from lights on, and the light phase lasted "
        f"{settings.analysis.light_h:g} h."
        if "start_zt" in table
        else "",
        "Epochs with missing, flat, clipped, noisy or out-of-range signal were left out of the "
        "spectra and the search for events.",
        f"Spectra were estimated at 100 Hz by Welch's method, with Hann windows of up to "
        f"{WINDOW_S:g} s that overlapped by half, and relative power refers to 0.5-30 Hz.",
        f"Slow-wave activity is the power of {listed('channel')} from 0.5 to 4 Hz, averaged over "
        f"{listed('swa_stages').replace('+', ' and ')}.",
    ]
    used = [each for each in table["spindle_detector"].unique() if each]
    used += ["slow_waves"] if used else []
    methods += [_METHODS[each] for each in used]
    references = [line for each in used for line in _REFERENCES[each].splitlines()]
    if "n_cycles" in table:
        methods.append("Sleep cycles followed Feinberg and Floyd (1979).")
        references.append(_CYCLES)
    return list(filter(None, methods)), list(dict.fromkeys(references))


def contrast_methods(contrasts: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return sentences on any tests that were run, and the works that they cite."""
    tested = contrasts.dropna(subset="p")
    if tested.empty:
        return [], []
    tests, unpaired = set(tested["test"]), tested[tested["test"] != PAIRED]
    said = [
        "The subject was the unit of analysis: a subject's recordings in a group were averaged."
    ]
    if PAIRED in tests:
        said.append(
            "Groups of the same subjects were compared by two-sided paired t tests, on the "
            "subjects with a value in both."
        )
    if tests & {WELCH, STUDENT}:
        said.append("Groups of different subjects were compared by Welch's two-sided t test.")
    if (unpaired["n_a"] != unpaired["n_b"]).any():
        said.append("Where their sizes differed, Student's test was used if its p was larger.")
    if len(tested) < len(contrasts):
        said.append(
            f"No test was made with fewer than {FEWEST_SUBJECTS} subjects in a group, or of a "
            "measure that did not vary."
        )
    said += [
        "Differences are given with uncorrected 95% confidence intervals, and p values were "
        f"corrected for {counted(len(tested), 'test')} by the method of Holm (1979).",
        "The tests were computed with SciPy (Virtanen et al., 2020).",
    ]
    return said, list(_OF_TESTS)
