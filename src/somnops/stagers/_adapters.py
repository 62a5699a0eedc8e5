"""Adapters for stagers whose packages users install themselves: GSSC (AGPL) and Somnus."""

import importlib.util
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from somnops.inputs.base import Prepared
from somnops.io.recording import Signal
from somnops.signal.grid import raw_epochs
from somnops.stagers._base import Stager, Staging, geometric_mean
from somnops.stagers._weights import UnavailableError

_N_SAMPLES, _STATE, _EPOCHS_AT_ONCE = 2560, (10, 1, 256), 64
_LEAD = 0.01
_SCALES = (
    "Somnus scales its features within the recording, and so finds sleep even where there is "
    "none. Do not trust it on a short recording, or on an animal that was kept awake."
)


class Gssc(Stager):
    """The Greifswald Sleep Stage Classifier, on each usable EEG derivation."""

    name = "gssc"
    cohorts = ("nsrr",)
    credit = "GSSC (Hanna and Flöel 2023, doi 10.3389/fninf.2023.1086634)"
    method = "GSSC scored each usable EEG derivation, and its probabilities were averaged."

    def check(self) -> None:
        _gssc_folder()

    def stage(self, prepared: Prepared) -> Staging:
        channels = prepared.channels("eeg")
        probas = [_gssc_proba(prepared, each) for each in channels]
        proba = geometric_mean(probas, [prepared.usable(each) for each in channels])
        return Staging(proba, [each.name for each in channels])


def _gssc_proba(prepared: Prepared, channel: Signal) -> np.ndarray:
    import torch
    from scipy.signal import resample

    usable = prepared.usable(channel)
    proba = np.full((len(usable), 5), 0.2)
    if usable.any():
        epochs = resample(prepared.filtered(channel)[usable], _N_SAMPLES, axis=1)
        scaled = torch.from_numpy((epochs - epochs.mean()) / epochs.std()).float()
        encoder, recurrent = _gssc_nets()
        with torch.no_grad():
            batches = scaled[:, None].split(_EPOCHS_AT_ONCE)
            encoded = torch.cat([encoder({"eeg": x}, rep_output="rep_only") for x in batches])
            logits = recurrent(encoded.swapaxes(-1, 1), torch.zeros(_STATE))[0][:, 0]
        proba[usable] = logits.double().softmax(dim=1).numpy()
    return proba


@cache
def _gssc_nets() -> list[Any]:
    """The package keeps whole modules as pickles, which torch no longer loads by default."""
    import torch

    files = (_gssc_folder() / "nets" / f"{name}_net_v1.pt" for name in ("sig", "gru"))
    with warnings.catch_warnings(action="ignore"):
        return [torch.load(file, map_location="cpu", weights_only=False).eval() for file in files]


def _gssc_folder() -> Path:
    if not ((spec := importlib.util.find_spec("gssc")) and spec.origin):
        raise UnavailableError(
            "gssc needs the package of that name, which is under the AGPL and does not come with "
            "SomnOps. To use it, run: pip install gssc==0.0.9"
        )
    return Path(spec.origin).parent


class Somnus(Stager):
    """Somnus's logistic model and its decoding, on the best EEG and EMG."""

    name = "somnus"
    classes = ("W", "NREM", "REM")
    kinds = ("eeg", "emg")
    epoch_s = 4.0
    species = ("rodent",)
    credit = "Somnus (Brenner and Caudill, the package somnus-eeg)"
    method = "Somnus scored one EEG and one EMG channel, without the unusable epochs."

    def check(self) -> None:
        if not importlib.util.find_spec("somnus"):
            raise UnavailableError(
                "somnus needs the package somnus-eeg, which does not come with SomnOps and needs "
                "Python 3.12 or later. To use it, run: pip install somnus-eeg==1.0.5"
            )

    def stage(self, prepared: Prepared) -> Staging:
        self.check()
        eeg, emg = prepared.channels("eeg")[0], prepared.channels("emg")[:1]
        rows, doubts = prepared.usable(eeg), [_SCALES]
        proba = np.full((len(rows), 3), 1 / 3)
        if rows.any():
            features = _somnus_features(prepared, [eeg, *(emg or [eeg])], rows)
            # It takes NaN as not measured.
            has_emg = prepared.usable(emg[0])[rows] if emg else np.zeros(len(features), bool)
            features.loc[~has_emg, features.filter(regex="^emg_.*_z$").columns] = np.nan
            proba[rows] = _somnus_proba(features)
        if not emg:
            doubts.append("There is no usable EMG, so wake and REM may be confused.")
        if n_guessed := int((prepared.flags.scored & ~rows).sum()):
            doubts.append(f"Somnus read {eeg.name} alone, so {n_guessed:,} epochs are guesses.")
        return Staging(proba, [each.name for each in (eeg, *emg)], doubts)


def _somnus_features(prepared: Prepared, channels: list[Signal], rows: np.ndarray) -> pd.DataFrame:
    """The package reads nothing but an EDF file."""
    import edfio
    import mne
    from somnus.data.datasets import featurize

    signals = []
    for label, channel in zip(("EEG", "EMG"), channels, strict=True):
        epochs = np.concatenate([*raw_epochs(channel, prepared.recording.segments, Somnus.epoch_s)])
        samples, sfreq = np.nan_to_num(epochs[rows]).ravel(), epochs.shape[1] / Somnus.epoch_s
        signals.append(edfio.EdfSignal(samples, sfreq, label=label, physical_dimension="uV"))
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        edfio.Edf(signals, data_record_duration=Somnus.epoch_s).write(path := Path(folder, "a.edf"))
        entry = dict.fromkeys(("recording", "dataset", "group", "subject"), "user")
        return featurize(entry | {"edf": str(path)}, eeg_chan="EEG", emg_chan="EMG")


def _somnus_proba(features: pd.DataFrame) -> np.ndarray:
    """Its probabilities are not smoothed, so each epoch's label is raised until it just leads."""
    from somnus.predict import load_model, predict

    model = load_model()
    labels, proba = predict(model, features)
    is_label = labels[:, None] == np.array(model["states"])
    best = proba.max(axis=1, keepdims=True)
    proba = np.where(is_label & (proba < best), best + _LEAD, proba)
    order = [model["states"].index(each) for each in ("Wake", "NREM", "REM")]
    return np.asarray(proba[:, order] / proba.sum(axis=1, keepdims=True))
