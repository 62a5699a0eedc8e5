import pytest

from somnops import Channel
from somnops.channels.names import guess_kind, spelling_key, standard_name

LABELS = {
    "eeg": "C3A2; C4:M1; EEG C4-A1; F3_M2; EEG F3-CLE; EEG(sec); EEG 2; PSG_F3; FP1-F3; EEG L; "
    "RAW_TP9; AF7; EEG1; Rat1 EEG; EEG Temporal; EEG parietal; POz; O2; EEG C; C3-A1A2; LFP",
    "eog": "Lefteye; RightEye; LOC-A2; ROC-LOC; E1; E2:M1; E1M2; EOG(L); EOGr:M2; EOG dx; PSG_EOG; "
    "EOG Left Horiz; EOG horizontal; EOG E2-M2",
    "emg": "EMG; EMG chin; Chin1-Chin2; LChin; 1-2; 1-F; 2-F; EMG1-EMG2; EMG submental; milo; "
    "Rat1 EMG; Kinn",
    "other": "Sound; Sum; ribcage; abdo; BodyPos; Left leg; EMG LAT; EMG RAT; LAT1-LAT2; Leg/L; "
    "PLMl; DX1-DX2; tib sin; EMG Ant Tibial L; EMG Arm; ECG II; EEG EKG1-REF; PSG_THER; THOR RES; "
    "NEW AIR; Effort THO; RIP Sum; Nasal Pressure; Audio Volume; C3 Impedance; Mic; SpO2; EtCO2; "
    "TORACE; Flusso; OXY_IR_AC; dX; BODY TEMP; EEG1_Off; Heart Rate; Accel Channel 0; H.R.",
    "unknown": "X1; Channel1; EXG Channel 0; HB_1; Right AUX; E17",
}


@pytest.mark.parametrize("kind", LABELS)
def test_the_labels_of_recorders_and_cohorts_give_their_kind(kind):
    labels = LABELS[kind].split("; ")
    assert {label: guess_kind(label) for label in labels} == dict.fromkeys(labels, kind)


def test_spellings_of_one_channel_match_and_other_channels_do_not():
    channels = [
        ["C4-M1", "C4:M1", "EEG C4-A1", "C4_A1", "C4A1", "c4 m1", "C4 - M1"],
        ["C4-M2"],
        ["M1-C4"],
        ["C4", "EEG C4-CLE", "EEG C4-LER", "PSG_C4", "C4.."],
        ["EOG C4"],
        ["EEG(sec)", "EEG(SEC)", "EEG2", "EEG 2", "EEG sec"],
        ["EEG"],
        ["LOC", "E1", "EOG(L)", "EOG-L", "Lefteye"],
        ["ROC", "EOG(R)", "RightEye"],
        ["LOC-A2", "E1-M2", "EOG E1-M2", "EOGl:M2"],
        ["Chin1-Chin2", "EMG Chin1-Chin2", "CHIN1_CHIN2"],
        ["Chin", "EMG chin", "Chin EMG"],
        ["EMG"],
        ["EMG-"],
        ["1-2"],
        ["12"],
    ]
    keys = [set(map(spelling_key, spellings)) for spellings in channels]
    assert [len(each) for each in keys] == [1] * len(channels)
    assert len(set().union(*keys)) == len(channels)


def test_only_eeg_is_given_another_name():
    labels = "C3A2", "FpzCz", "C3-A1-A2", "LOC-A2", "EMG chin"
    assert [*map(standard_name, labels)] == ["C3-M2", "Fpz-Cz", "C3-M1-M2", "LOC-A2", "EMG chin"]


def test_the_closest_spelling_is_found():
    assert Channel("E1").find(["LOC", "e1"]) == [1]
    assert Channel("C3A2").find(["C3-M2", "C3A2"]) == [1]
