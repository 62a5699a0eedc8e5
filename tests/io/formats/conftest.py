import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

from somnops.io.formats import open_recording
from somnops.settings.sections import SignalSettings


@pytest.fixture(scope="session")
def opened():
    return lambda path, **settings: open_recording(path, SignalSettings(**settings))


@pytest.fixture(scope="session")
def wave():
    """Two channels, C3 and C4, of 10 s at 100 Hz, in µV."""
    return np.random.default_rng(0).normal(0, 20, (2, 1000)).astype(np.float32)


@pytest.fixture(scope="session")
def write_set(wave):
    def write(path, nested=False, **changes):
        chanlocs = np.array([("C3",), ("C4",)], [("labels", object)])
        eeg = {"nbchan": 2, "pnts": 1000, "trials": 1, "srate": 100.0, "chanlocs": chanlocs}
        eeg |= {"data": wave, **changes}
        scipy.io.savemat(path, {"EEG": eeg} if nested else eeg, appendmat=False)
        return path

    return write


@pytest.fixture(scope="session")
def new_raw(wave):
    import mne

    info = mne.create_info(["C3", "C4"], 100.0, "eeg")
    return lambda repeats=1: mne.io.RawArray(np.tile(wave, repeats) / 1e6, info, verbose="error")


@pytest.fixture(scope="session")
def every_format(tmp_path_factory, wave, write_set, new_raw):
    """A folder with `wave` in each format; where it has a patient, that is Jane Roe."""
    import eeglabio.raw
    import pybv

    folder, names = tmp_path_factory.mktemp("formats"), ["C3", "C4"]
    signals = [
        edfio.EdfSignal(row.astype(float), 100, label=name, physical_dimension="uV")
        for name, row in zip(names, wave, strict=True)
    ]
    notes = [edfio.EdfAnnotation(2, 3, "Arousal")]
    edf = edfio.Edf(signals, patient=edfio.Patient(name="Jane_Roe"), annotations=notes)
    edf.write(folder / "a.edf")
    write_set(folder / "flat.set", subject="Jane_Roe")
    write_set(folder / "nested.set", nested=True, subject="Jane_Roe", data="nested.fdt")
    wave.T.tofile(folder / "nested.fdt")
    eeglabio.raw.export_set(str(folder / "v73.set"), wave / 1e6, 100.0, names, fmt="v7.3")
    pybv.write_brainvision(
        data=wave / 1e6, sfreq=100, ch_names=names, fname_base="a", folder_out=folder
    )
    raw = new_raw()
    raw.info["subject_info"] = {"last_name": "Jane_Roe"}
    raw.save(folder / "a_raw.fif", verbose="error")
    np.save(folder / "a.npy", wave)
    scipy.io.savemat(folder / "a.mat", {"eeg": wave.T, "fs": 100}, do_compression=True)
    table = pd.DataFrame({"Time (s)": np.arange(1000) / 100, "C3": wave[0], "C4": wave[1]})
    table.to_csv(folder / "a.csv", index=False)
    table.to_parquet(folder / "a.parquet")
    return folder
