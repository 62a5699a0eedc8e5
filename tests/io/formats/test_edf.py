import subprocess
import sys
from datetime import datetime

import edfio
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import write_edf
from somnops.errors import InputError
from somnops.io.formats.edf import read_edf_annotations
from somnops.io.montage import pick_channels
from somnops.settings.sections import SignalSettings


@pytest.fixture
def samples(real_data):
    return real_data / "formats" / "edf"


@pytest.fixture
def plain(tmp_path, wave):
    return write_edf(tmp_path / "A.EDF", {"C3": wave[0], "C4": wave[1]})


def patch(path, at, text):
    content = path.read_bytes()
    path.write_bytes(content[:at] + text + content[at + len(text) :])
    return path


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("edfPlusD.edf", [0, 2, 4, 5, 6, 7, 8, 9, 12, 15, 19]),
        ("bdfPlusD.bdf", [0, 3, 5, 7, 10, 11, 13, 16, 17, 19]),
        ("edfPlusC.edf", list(range(20))),
    ],
)
def test_gaps_keep_their_length(opened, samples, name, seconds):
    recording = opened(samples / name)
    assert [s for segment in recording.segments for s in np.arange(*segment)] == seconds
    assert all(len(c.read()) == c.sfreq * len(seconds) for c in recording.channels)


@pytest.mark.parametrize(
    ("name", "duration_s", "rates"),
    [
        ("short_psg.edf", 300, [100] * 3 + [1] * 4),
        ("test_uneven_samp.edf", 110, [100, 12.8]),
        ("test_edf_stim_channel.edf", 9.59375, [128] * 25),
        ("test_utf8.edf", 698, [128]),
        ("S003R02.edf", 61, [160] * 64),
        ("mouse_10min.edf", 600, [500] * 4),
    ],
)
def test_real_files_agree_with_edfio(opened, samples, name, duration_s, rates):
    recording = opened(samples / name)
    assert recording.segments == ((0, duration_s),)
    assert [c.sfreq for c in recording.channels] == pytest.approx(rates)
    signals = edfio.read_edf(samples / name, header_encoding="latin-1").signals
    for channel, signal in zip(recording.channels, signals, strict=True):
        assert (channel.name, channel.unit) == (signal.label, signal.physical_dimension)
        np.testing.assert_allclose(channel.read(), signal.data, rtol=1e-6, atol=1e-9)


def test_times_count_from_the_first_sample(opened, samples):
    recording = opened(samples / "test_utf8.edf")
    assert recording.start == datetime(2020, 1, 24, 4, 5, 56, 394531)
    expected = edfio.read_edf(samples / "test_utf8.edf").annotations
    assert [a.text for a in recording.annotations] == [a.text for a in expected]
    assert [a.onset_s for a in recording.annotations] == pytest.approx([a.onset for a in expected])
    assert not recording.identifiable


def test_a_repeated_name_is_refused_when_picked(opened, samples):
    recording = opened(samples / "duplicate_channel_labels.edf")
    with pytest.raises(InputError, match="ambiguous"):
        pick_channels(recording, [recording.channels[0].name], SignalSettings())


def test_a_hypnogram_gives_annotations_and_no_recording(opened, real_data):
    path = real_data / "sleep-edf" / "SC4001EC-Hypnogram.edf"
    assert read_edf_annotations(path) == (
        datetime(1989, 4, 24, 16, 13),
        edfio.read_edf(path).annotations,
    )
    with pytest.raises(InputError, match="holds labels and no signal"):
        opened(path)


@given(st.sampled_from([16, 24]), st.integers(1, 300), st.integers(1, 4), st.integers(1, 9999))
def test_signals_round_trip(opened, tmp_path_factory, bits, sfreq, seconds, top):
    path = tmp_path_factory.getbasetemp() / ("trip.edf" if bits == 16 else "trip.bdf")
    signal = np.random.default_rng(top).uniform(-top, top, sfreq * seconds)
    header = pyedflib.highlevel.make_signal_header(
        "Cz", "uV", sfreq, -top, top, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    )
    pyedflib.highlevel.write_edf(str(path), [signal], [header])
    (channel,) = opened(path).channels
    assert (channel.sfreq, channel.read().dtype) == (sfreq, np.float32)
    np.testing.assert_allclose(channel.read(), signal, atol=4 * top / 2**bits)


def test_a_short_or_unclosed_file_gives_its_whole_records(opened, plain):
    plain.write_bytes(plain.read_bytes()[:-500])
    assert "holds 8 s, but its header says 10 s" in opened(plain).warnings[0]
    recording = opened(patch(plain, 236, b"-1 "))
    assert "-1 records. The 8 whole" in recording.warnings[0]
    assert len(recording.channels[0].read()) == 800


def test_colons_in_the_time_and_latin_1_are_read(opened, every_format, tmp_path):
    path = tmp_path / "a.edf"
    path.write_bytes((every_format / "a.edf").read_bytes().replace(b"Arousal", b"R\xe9veil!"))
    recording = opened(patch(path, 176, b"09:01:17"))
    assert f"{recording.start:%X}" == "09:01:17"
    assert recording.annotations == ((2, 3, "Réveil!"),)


@pytest.mark.parametrize("low", [256 + 2 * 104, 256 + 2 * 120])
def test_an_empty_range_matters_only_on_a_used_channel(opened, plain, wave, low):
    broken, sound = opened(patch(patch(plain, low, b"5       "), low + 16, b"5       ")).channels
    np.testing.assert_allclose(sound.read(), wave[1], atol=0.01)
    with pytest.raises(InputError, match="'C3' has no scale"):
        broken.read()


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_absurd_claims_are_refused_in_little_memory_and_without_mne(
    tmp_path, every_format, write_set
):
    edf = (every_format / "a.edf").read_bytes()
    for name, at, text in [("n", 236, b"99999999"), ("rate", 244, b"1e-9"), ("ns", 252, b"9999")]:
        (tmp_path / f"{name}.edf").write_bytes(edf[:at] + text + edf[at + len(text) :])
    late = edfio.Edf(
        [edfio.EdfSignal(np.arange(20.0), 10)], annotations=[edfio.EdfAnnotation(1, None, "x" * 9)]
    ).to_bytes()
    late = late.replace(b"+1\x14\x14\0+1\x14xxxxxxxxx", b"+9999999999\x14\x14\0\0\0\0")
    (tmp_path / "late.edf").write_bytes(late.replace(b"EDF+C", b"EDF+D"))
    write_set(tmp_path / "long.set", pnts=1e12)
    vhdr = (every_format / "a.vhdr").read_bytes()
    (tmp_path / "wide.vhdr").write_bytes(vhdr.replace(b"Channels=2", b"Channels=2000000000"))
    script = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from somnops.io.formats import InputError, SignalSettings, open_recording
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        open_recording(path, SignalSettings())
    except InputError as error:
        print(error)
assert "mne" not in sys.modules
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path], timeout=60)
    assert output.count(b"outside the limit") == 6, output


def test_sleep_edf_headers_identify_nobody(opened, real_data):
    assert not opened(real_data / "sleep-edf" / "SC4001E0-PSG.edf").identifiable


@pytest.mark.parametrize(
    ("patient", "identifiable"),
    [
        ("X M X Male_101yr", False),
        ("X X X X age=33", False),
        ("female, 33 years", False),
        ("X F X Jane_Female_33yr", True),
        ("X F X Maleki_33yr", True),
        ("MCH-0234567 F X Female_33yr", True),
        ("33 F X X", True),
        ("X F 02-MAY-1951 Female_33yr", True),
    ],
)
def test_names_codes_and_birth_dates_identify_but_sex_and_age_do_not(
    opened, every_format, tmp_path, patient, identifiable
):
    content = bytearray((every_format / "a.edf").read_bytes())
    content[8:88] = patient.ljust(80).encode()
    (tmp_path / "a.edf").write_bytes(content)
    assert opened(tmp_path / "a.edf").identifiable == identifiable
