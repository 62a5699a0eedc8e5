import mne
import numpy as np
import pytest

from helpers import noise, write_edf
from somnops.channels.names import guess_kind, standard_name
from somnops.cohort.survey.channels import choose_channels
from somnops.errors import InputError
from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.settings.sections import SignalSettings


def opened(path):
    return open_recording(path, SignalSettings())


@pytest.mark.parametrize(
    ("name", "standard", "kind"),
    [
        ("EEG Fp1-LE", "Fp1", "eeg"),
        ("Fc5.", "FC5", "eeg"),
        ("FPZ", "Fpz", "eeg"),
        ("T3", "T7", "eeg"),
        ("EEG FPZ-CZ", "Fpz-Cz", "eeg"),
        ("C4-A1", "C4-M1", "eeg"),
        ("EOG horizontal", "EOG horizontal", "eog"),
        ("Chin1-Chin2", "Chin1-Chin2", "emg"),
        ("Resp oro-nasal", "Resp oro-nasal", "other"),
        ("Channel1", "Channel1", "unknown"),
    ],
)
def test_names_are_matched_to_the_standard(name, standard, kind):
    assert (standard_name(name), guess_kind(name)) == (standard, kind)


def test_real_samples_agree_with_mne(real_data):
    path = real_data / "night" / "ucd018.edf"
    [channel] = pick_channels(opened(path), ["EEG C"], SignalSettings()).channels
    expected = mne.io.read_raw_edf(path, verbose="error").get_data(units="uV")[0]
    np.testing.assert_allclose(channel.read(), expected, atol=1e-3)


@pytest.mark.parametrize(("unit", "per_uv"), [("nV", 1e3), ("UV", 1), ("mv", 1e-3), ("V", 1e-6)])
def test_every_unit_gives_the_same_microvolts(tmp_path, unit, per_uv):
    wave = noise(10)
    path = write_edf(tmp_path / "a.edf", {"C3": wave * per_uv}, unit=unit)
    [channel] = pick_channels(opened(path), ["C3"], SignalSettings()).channels
    np.testing.assert_allclose(channel.read(), wave, atol=0.01)


def test_a_blank_unit_needs_the_setting(tmp_path):
    recording = opened(write_edf(tmp_path / "a.edf", {"C3": noise(10)}, unit=""))
    with pytest.raises(InputError, match=r"'C3' has no unit\. Set signal\.unit"):
        pick_channels(recording, ["C3"], SignalSettings())
    assert pick_channels(recording, ["C3"], SignalSettings(unit="MV")).channels[
        0
    ].read().std() == pytest.approx(2e4, 1e-3)


def test_a_missing_channel_is_named_with_what_the_file_holds(tmp_path):
    recording = opened(write_edf(tmp_path / "a.edf", {"C3": noise(10), "ECG": noise(10)}))
    with pytest.raises(InputError, match=r"no channel 'C4'\. It holds: C3, ECG"):
        pick_channels(recording, ["C4"], SignalSettings())


def test_a_recipe_takes_its_channels_that_are_there_else_the_eeg(real_data):
    psg = [opened(real_data / "formats" / "edf" / "short_psg.edf")]
    assert choose_channels(psg, ["eeg"], ["Pz-Oz", "C3"]) == ("Pz-Oz",)
    assert choose_channels(psg, ["eeg"], ["C3"]) == ("Fpz-Cz", "Pz-Oz")
    assert choose_channels(psg, ["eeg", "eog", "emg"]) == ("Fpz-Cz", "Pz-Oz", "EOG horizontal")


def test_a_caps_ear_leads_and_spare_inputs_are_left_out(real_data):
    chosen = choose_channels([opened(real_data / "eyes" / "p01_open.edf")], ["eeg"])
    assert len(chosen) == 19
