import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import write_edf
from somnops.errors import InputError
from somnops.io.formats import is_recording
from somnops.io.montage import pick_channels
from somnops.io.uploads import as_file, as_upload
from somnops.settings.sections import SignalSettings

WITH_PATIENT = ["a.edf", "flat.set", "nested.set", "a_raw.fif"]
NAMES = [*WITH_PATIENT, "v73.set", "a.vhdr", "a.npy", "a.mat", "a.csv", "a.parquet"]


@pytest.mark.parametrize("name", NAMES)
def test_every_format_gives_the_same_microvolts(opened, every_format, wave, name):
    recording = opened(every_format / name, sfreq=100)
    names = [channel.name for channel in recording.channels]
    assert names == (["Channel1", "Channel2"] if name in ("a.npy", "a.mat") else ["C3", "C4"])
    assert (recording.segments, recording.warnings) == (((0, 10),), ())
    assert recording.identifiable == (name in WITH_PATIENT)
    picked = pick_channels(recording, names, SignalSettings(unit="uV")).channels
    assert {channel.read().dtype.name for channel in picked} == {"float32"}
    np.testing.assert_allclose([channel.read() for channel in picked], wave, atol=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_a_mangled_file_is_read_or_refused_and_names_nobody(
    opened, every_format, tmp_path, capfd, name
):
    path = shutil.copytree(every_format, tmp_path / "copy") / name
    intact = path.read_bytes()
    places = st.integers(-1000, min(1500, len(intact) - 1))
    values = st.sampled_from(b"\0\xff\x7f09-e ,") | st.integers(0, 255)

    @given(st.dictionaries(places, values, max_size=4), st.none() | places)
    def check(changes, end):
        content = bytearray(intact)
        for at, value in changes.items():
            content[at % len(content)] = value
        path.write_bytes(content[:end])
        try:
            recording = opened(path, sfreq=100)
            said = str(recording.warnings)
            seconds = sum(stop - start for start, stop in recording.segments)
            for channel in recording.channels:
                assert channel.read().shape == (round(seconds * channel.sfreq),)
        except InputError as error:
            said = str(error)
        assert "Roe" not in said

    check()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.rec", "a.REC", "a", "a.1", "a.eeg"])
def test_edf_is_known_by_its_content_also_in_uploads(opened, every_format, tmp_path, wave, name):
    path = shutil.copy(every_format / "a.edf", tmp_path / name)
    (notes := tmp_path / "notes.rec").write_text("0       is how EDF starts" * 20)
    assert is_recording(path) and not is_recording(notes)
    for files in ([path], [path, notes]):
        with as_file(*as_upload(files)) as upload:
            np.testing.assert_allclose(opened(upload).channels[0].read(), wave[0], atol=0.01)


def test_a_backup_or_partial_download_is_not_found_as_a_recording(every_format, tmp_path):
    for name in ("a.edf.bak", "a.edf.part", "a.edf~"):
        assert not is_recording(shutil.copy(every_format / "a.edf", tmp_path / name))


def test_label_files_say_what_they_hold(opened, real_data):
    for path in (real_data / "formats" / "labels").iterdir():
        with pytest.raises(InputError, match="holds labels and no signal"):
            opened(path, sfreq=100)


@pytest.mark.parametrize(
    "pointer",
    [None, "/annex/objects/MD5E-s1", "../../.git/annex/objects/a", "version https://git-lfs.x/v1"],
)
def test_a_link_says_that_it_is_not_downloaded(opened, tmp_path, pointer):
    path = tmp_path / "a.edf"
    path.write_text(pointer) if pointer else path.symlink_to(".git/annex/objects/a")
    with pytest.raises(InputError, match="has not been downloaded"):
        opened(path)


def test_bids_sidecars_give_units_and_kinds_and_check_the_length(opened, real_data, tmp_path, wave):
    table = real_data / "ds006366/sub-001/eeg/sub-001_task-sleep_channels.tsv"
    shutil.copy(table, tmp_path)
    (tmp_path / "sub-001_task-sleep_run-2_channels.tsv").write_text("name\tunits\nEEG1\tmV\n")
    path = tmp_path / "sub-001_task-sleep_run-1_eeg.edf"
    path.with_suffix(".json").write_text('{"RecordingDuration": 300}\r\n')
    recording = opened(write_edf(path, {"EEG1": wave[0], "EMG": wave[1]}, unit=""))
    assert [(c.unit, c.kind) for c in recording.channels] == [("V", "eeg"), ("V", "emg")]
    assert recording.files == (path, tmp_path / table.name, path.with_suffix(".json"))
    assert "holds 10 s" in recording.warnings[0] and "says 300 s" in recording.warnings[0]


def test_a_telling_name_outranks_the_type_eeg_in_a_bids_table(opened, tmp_path, wave):
    (tmp_path / "sub-1_channels.tsv").write_text("name\ttype\nEMG\tEEG\nA\tEEG\nCz\tEOG\n")
    path = write_edf(tmp_path / "sub-1_eeg.edf", dict.fromkeys(["EMG", "A", "Cz"], wave[0]))
    assert [channel.kind for channel in opened(path).channels] == ["emg", "eeg", "eog"]
