"""Each writer stores C3 and CZ at 250 Hz, in steps of 0.1 µV unless its format fixes another."""

import shutil
import struct
import time
from datetime import datetime

import mne
import numpy as np
import pytest

from somnops.errors import InputError
from somnops.io.formats import is_recording
from somnops.io.montage import pick_channels
from somnops.io.uploads import as_file, as_upload
from somnops.settings.sections import SignalSettings

STEPS = np.random.default_rng(0).integers(-900, 900, (2, 2500))
FRAMES = STEPS.T.astype("<i2").tobytes()
LAY = """[FileInfo]
File=a.dat
FileType=Interleaved
SamplingRate=250
Calibration=0.1
WaveformCount=2
DataType=0
[Patient]
Last=Roe
Sex=f
Hand=r
BirthDate=01/02/1980
TestDate=01/02/2020
TestTime=22:30:00
[ChannelMap]
C3=1
CZ=2
[SampleTimes]
0=81000
"""


def placed(size, fields):
    block = bytearray(size)
    for at, content in fields.items():
        block[at : at + len(content)] = content
    return bytes(block)


def gdf(path):
    sizes = {168: b"2020010222300000", 184: struct.pack("<q", 768)}
    head = {0: b"GDF 1.25", 8: b"7 Roe ", 236: struct.pack("<qIII", 1, 10, 1, 2), **sizes}
    ranges = struct.pack("<4d4q", -100, -100, 100, 100, -1000, -1000, 1000, 1000)
    head |= {256: b"C3", 272: b"CZ", 448: b"uV", 456: b"uV", 464: ranges}
    head[688] = struct.pack("<4i", 2500, 2500, 3, 3)
    path.write_bytes(placed(768, head) + STEPS.astype("<i2").tobytes() + bytes(8))


def neuroscan(path):
    head = {121: b"Roe", 225: b"01/02/20", 235: b"22:30:00", 370: struct.pack("<H", 2)}
    head |= {376: struct.pack("<H", 250), 864: struct.pack("<i", 2500)}
    head[886] = struct.pack("<i", 1050 + len(FRAMES))
    for at, name, place in ((900, b"C3", (1, 2)), (975, b"CZ", (3, 5))):
        head |= {at: name, at + 19: struct.pack("<2f", *place)}
        head |= {at + 59: struct.pack("<f", 20.48), at + 71: struct.pack("<f", 1)}
    path.write_bytes(placed(1050, head) + FRAMES + struct.pack("<Bii", 2, 0, 0))


def egi(path, integers=False):
    version, bits, span = (2, 12, 400) if integers else (4, 0, 0)
    head = struct.pack(
        ">i6hi5hih", version, 2020, 1, 2, 22, 30, 0, 0, 250, 2, 1, bits, span, 2500, 0
    )
    samples = STEPS.T.astype(">i2") if integers else (STEPS.T / 10).astype(">f4")
    path.write_bytes(head + samples.tobytes())


def nihon_kohden(path):
    """Two blocks, of 1.1 s and 8.9 s."""
    version, blocks, at = b"EEG-1100A V01.00", [], 6142
    head = {0: version, 129: version, 145: struct.pack("<BI", 1, 1024), 1041: b"\2"}
    for n, steps in enumerate(np.split(STEPS, [275], axis=1)):
        head[1042 + 20 * n] = struct.pack("<I", at)
        fields = {0: b"\1", 26: struct.pack("<HI", 250, steps.shape[1] // 25), 38: b"\2\4"}
        frames = np.vstack([steps, 0 * steps[0]]).T + 32768
        blocks.append(placed(59, fields | {49: b"\x11"}) + frames.astype("<u2").tobytes())
        at += len(blocks[-1])
    path.write_bytes(placed(6142, head) + b"".join(blocks))
    path.with_suffix(".21E").write_text("[ELECTRODE]\n0004=C3\n")
    path.with_suffix(".PNT").write_bytes(
        placed(99, {0: version, 64: b"20200102223000", 90: b"Roe"})
    )


def persyst(path):
    path.write_text(LAY)
    path.with_suffix(".dat").write_bytes(FRAMES)


def nicolet(path):
    path.write_bytes(FRAMES)
    path.with_suffix(".head").write_text(
        "elec_names=[C3,CZ]\nconversion_factor=0.1\nsample_freq=250\nnum_samples=2500\n"
        "start_ts=2020-01-02 22:30:00.000\n"
    )


def packed_fif(path):
    raw = mne.io.RawArray(STEPS * 1e-7, mne.create_info(["C3", "CZ"], 250, "eeg"), verbose="error")
    raw.set_meas_date(1578004200).save(path, verbose="error")


FORMATS = {
    "a.gdf": (gdf, 0.1),
    "a.cnt": (neuroscan, 0.1),
    "a.raw": (egi, 0.1),
    "integers.raw": (lambda path: egi(path, integers=True), 400 / 2**12),
    "a.EEG": (nihon_kohden, 6400 / 2**16),
    "a.lay": (persyst, 0.1),
    "a.data": (nicolet, 0.1),
    "a_raw.fif.gz": (packed_fif, 0.1),
}


def written(folder, name):
    FORMATS[name][0](folder / name)
    return folder / name


def microvolts(recording, names=None):
    names = names or [channel.name for channel in recording.channels]
    return [c.read() for c in pick_channels(recording, names, SignalSettings()).channels]


@pytest.fixture
def far_from_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("far_from_utc")
@pytest.mark.parametrize("name", FORMATS)
def test_a_format_gives_what_was_written_also_as_an_upload(opened, tmp_path, capfd, name):
    recording = opened(path := written(tmp_path, name))
    assert recording.files[0] == path and set(recording.files) == set(tmp_path.iterdir())
    assert [file for file in tmp_path.iterdir() if is_recording(file)] == [path]
    assert (recording.start, recording.duration_s) == (datetime(2020, 1, 2, 22, 30), 10)
    assert [channel.kind for channel in recording.channels] == ["eeg", "eeg"]
    assert recording.identifiable == any(b"Roe" in file.read_bytes() for file in recording.files)
    with as_file(*as_upload(recording.files)) as upload:
        for each in (recording, opened(upload)):
            np.testing.assert_allclose(microvolts(each), STEPS * FORMATS[name][1], atol=0.01)
    assert capfd.readouterr() == ("", "")


def test_eximia_spans_five_millivolts_in_sixteen_bits(opened, tmp_path):
    np.repeat(STEPS[0], 64).astype("<i2").tofile(tmp_path / "a.nxe")
    (c3,) = microvolts(opened(tmp_path / "a.nxe"), ["C3"])
    np.testing.assert_allclose(c3, STEPS[0] * 5000 / 65535, atol=1e-3)


@pytest.mark.parametrize("name", sorted(set(FORMATS) - {"a.lay"}))
def test_a_file_that_is_cut_short_is_refused_and_names_nobody(opened, tmp_path, name):
    path = written(tmp_path, name)
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(InputError, match=name) as refusal:
        opened(path)
    assert "Roe" not in str(refusal.value)


def test_a_persyst_header_cannot_lead_to_another_folder(opened, tmp_path):
    (inner := tmp_path / "inner").mkdir()
    path = written(inner, "a.lay")
    shutil.move(inner / "a.dat", tmp_path / "Roe.dat")
    for named in ("../Roe.dat", tmp_path / "Roe.dat"):
        path.write_text(LAY.replace("a.dat", str(named)))
        with pytest.raises(InputError, match=r"no other folder is read. Put it there as a\.dat"):
            opened(path)
    (inner / "a.dat").write_bytes(FRAMES)
    with pytest.raises(InputError, match=r"Change it to File=a\.dat"):
        opened(path)


def test_a_pause_is_a_break_in_nihon_kohden_and_a_warning_in_persyst(opened, tmp_path):
    assert opened(written(tmp_path, "a.EEG")).segments == ((0, 1.1), (1.1, 10))
    path = written(tmp_path, "a.lay")
    for time_s, n_warnings in ((81004, 0), (81064, 1)):
        path.write_text(f"{LAY}1000={time_s}\n")
        assert len(opened(path).warnings) == n_warnings


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("a.eeg", r"Give its \.vhdr file"),
        ("a.data", r"a\.head: there is no such file"),
        ("a.cdt", "pip install curryreader"),
        ("a.cnt", "pip install antio"),
        ("a.mff", "Export it as EDF"),
    ],
)
def test_what_cannot_be_read_says_what_is_missing(opened, tmp_path, monkeypatch, name, remedy):
    monkeypatch.setattr("somnops.io.formats.mne_formats.find_spec", lambda name: None)
    (tmp_path / name).write_bytes(b"RIFF" + FRAMES)
    with pytest.raises(InputError, match=remedy):
        opened(tmp_path / name)


def test_files_that_only_share_a_suffix_are_not_taken_for_recordings(tmp_path):
    for name in ("a.eeg", "a.data", "a.raw", "a.tsv.gz"):
        (tmp_path / name).write_bytes(FRAMES)
        assert not is_recording(tmp_path / name)


def test_default_channel_names_come_with_a_warning(opened, tmp_path):
    path = written(tmp_path, "a.EEG")
    assert not opened(path).warnings
    path.with_suffix(".21E").unlink()
    assert "a.21E is missing" in opened(path).warnings[0]
