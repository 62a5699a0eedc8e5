"""The scalp channels of a cap: where they are, which are bad, and how to interpolate those."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from somnops.channels.names import is_on_scalp, standard_name
from somnops.io.recording import Signal

_HEAD_CENTRE_M = (0.0, -0.017, 0.0)
_NEIGHBOURS = 6
_JUDGED_HZ = slice(1, 31)
"""Above this, muscle and mains make good channels differ from their neighbours."""
_MAX_DEAD = 0.25
_MIN_CORRELATION = 0.4
_QUIET, _LOUD, _LOUDER_THAN_NEIGHBOURS = 0.05, 4.0, 2.5
_UNKNOWN_TO_FIRST_RELEASE = re.compile(r"(?i)^(PSG|RAW)|[-:/_] *(CLE|LER|LM|[AM]1\+?[AM]?2)$")


def site_of(name: str) -> str:
    """Return the 10-05 name of one of a study's channels.

    Release 0.1.0 stored labels such as `EEG C3-CLE` as they were, and did not clean them. Its
    models need that to stay so. Today's studies store such a channel as `C3`.
    """
    return name if _UNKNOWN_TO_FIRST_RELEASE.search(name) else standard_name(name)


def scalp_rows(channels: Sequence[Signal]) -> list[int]:
    """Return which channels are single scalp electrodes of known position, each site once."""
    rows: dict[str, int] = {}
    for row, channel in enumerate(channels):
        site = site_of(channel.name)
        if channel.kind == "eeg" and is_on_scalp(site) and site in _sites():
            rows.setdefault(site, row)
    return list(rows.values())


def positions(names: Sequence[str]) -> np.ndarray:
    """Return (n_channels, 3) in metres: to the right, to the nose and up."""
    return np.array([_sites()[standard_name(name)] for name in names])


def find_bad_channels(seconds: np.ndarray, live: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return (n_channels,): whether a channel is dead, of wild size or unlike its neighbours.

    `seconds` is (n_channels, n_seconds, n_samples), and `live` says which of them hold signal.
    Size and correlation are medians over time, so neither blinks nor a transient fault count, and
    no limit depends on the unit.
    """
    running = live.mean(axis=0) >= 0.5
    if not running.any():
        return live.mean(axis=1) < 1 - _MAX_DEAD
    dead = live[:, running].mean(axis=1) < 1 - _MAX_DEAD
    spectra = fft.rfft(seconds[:, running].astype(float) * np.hanning(seconds.shape[2]))
    spectra = spectra[..., _JUDGED_HZ]
    norms = np.linalg.norm(spectra, axis=2)
    spectra /= np.maximum(norms, 1e-30)[..., None]
    place = positions(names)
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    near = np.argsort(distance, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    correlation = np.einsum("csf,cnsf->cns", spectra.conj(), spectra[near]).real
    alone = np.median(np.abs(correlation).max(axis=1), axis=1) < _MIN_CORRELATION
    size = np.median(norms, axis=1)
    typical = np.median(size)
    # Constant blinking makes Fp1 loud too, but Fp2 with it.
    loud = (size > _LOUD * typical) & (size > _LOUDER_THAN_NEIGHBOURS * size[near].max(axis=1))
    return dead | alone | loud | (size < _QUIET * typical)


def interpolation(names: Sequence[str], bad: np.ndarray) -> np.ndarray:
    """Return the square matrix that replaces bad channels by spherical splines of the others."""
    if not bad.any():
        return np.eye(len(names))
    raw = as_raw(np.eye(len(names)), 1.0, names)
    raw.info["bads"] = [name for name, is_bad in zip(names, bad, strict=True) if is_bad]
    return raw.interpolate_bads(origin=_HEAD_CENTRE_M, verbose="error").get_data()


def as_raw(volts: np.ndarray, sfreq: float, names: Sequence[str]) -> Any:
    """Return (n_channels, n_samples) as an MNE `Raw` with positions."""
    import mne

    return mne.io.RawArray(volts, _info(tuple(names), sfreq).copy(), verbose="error")


@lru_cache(maxsize=8)
def _info(names: tuple[str, ...], sfreq: float) -> Any:
    import mne

    # The template's own frame stands in for the head's, as in EEGLAB, where ICLabel was trained.
    places = dict(zip(names, positions(names), strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(list(names), sfreq, "eeg").set_montage(montage, verbose="error")


@cache
def _sites() -> dict[str, np.ndarray]:
    import mne

    return dict(mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"])
