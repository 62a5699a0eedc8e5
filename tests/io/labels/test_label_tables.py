from datetime import datetime
from pathlib import Path

import pytest

from somnops.errors import InputError
from somnops.io.formats import open_recording
from somnops.io.labels import read_labels
from somnops.io.labels.align import align, to_hypnogram
from somnops.io.labels.times import seconds_into
from somnops.io.recording import Recording, Segment
from somnops.settings.sections import LabelSettings, SignalSettings

NIGHT = ["W"] * 4 + ["N1"] * 2 + ["N2"] * 6 + ["N3"] * 4 + ["REM"] * 4
START = datetime(2024, 3, 9, 23, 59)


def signal(*edges_s, start=START, name="night.edf"):
    return Recording((Path(name),), (), tuple(map(Segment, edges_s[::2], edges_s[1::2])), start)


@pytest.fixture
def export(real_data):
    def export(name, recording=None, epoch_s=30, **settings):
        folder = real_data / "exports"
        labels = read_labels(next(folder.glob(f"**/{name}")), LabelSettings(**settings))
        opened = recording and open_recording(
            next(folder.glob(f"**/{recording}")), SignalSettings()
        )
        return to_hypnogram(labels, epoch_s, opened)

    return export


@pytest.fixture
def read(tmp_path):
    def read(text, recording=None, name="night.txt", **settings):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return align(read_labels(tmp_path / name, LabelSettings(**settings)), 30, recording)

    return read


@pytest.mark.parametrize("recording", [None, "night.edf"])
@pytest.mark.parametrize(
    "name",
    [
        "domino.txt",
        "domino_german.txt",
        "noxturnal_english.csv",
        "noxturnal_french.csv",
        "remlogic_cap.txt",
        "remlogic_dots.txt",
        "remlogic_stages_only.txt",
        "hmc_sleepscoring.txt",
        "stages_events.csv",
        "luna_events.annot",
        "luna_clock.annot",
        "usleep.txt",
        "spisop.txt",
    ],
)
def test_exports_of_one_night_agree(export, name, recording):
    night = export(name, recording, codes="rk" if "spisop" in name else None)
    assert list(night.labels) == NIGHT
    assert all("passed over" in warning for warning in night.warnings)


def test_dominos_artifact_is_unscored(export):
    assert list(export("domino_A.txt", "night.edf").labels) == ["?", *NIGHT[1:]]


def test_a_dated_scoring_from_midnight_starts_at_midnight(export):
    assert list(export("remlogic_from_midnight.txt", "night.edf").labels) == ["?"] * 10 + NIGHT[10:]
    assert list(export("remlogic_from_midnight.txt").labels) == NIGHT[10:]


def test_the_lights_are_kept(export):
    night = export("hmc_sleepscoring.txt", "night.edf")
    assert (night.lights_off_s, night.lights_on_s) == (41.5, 590.25)


@pytest.mark.parametrize("column", [None, "2", "3"])
def test_no_row_of_data_is_taken_for_a_header(export, column):
    night = export("spindle_asleep.csv", "mouse.edf", 4, column=column)
    assert list(night.labels) == ["NREM"] * 8 + ["REM"] * 4 + ["W"] * 8


def test_the_labels_of_day_two_fall_on_day_two(export):
    night = export("second_day.csv", "two_days.edf")
    assert night.onset_s[night.labels != "?"][0] == 86400


def test_another_nights_labels_are_refused_unless_the_date_is_ignored(export):
    with pytest.raises(InputError, match=r"2024-03-09 .* 2024-03-16 .*labels.ignore_date"):
        export("domino.txt", "night_next_week.edf")
    assert list(export("domino.txt", "night_next_week.edf", ignore_date=True).labels) == NIGHT


@pytest.mark.parametrize(("folder", "suffix"), [("paused", "vhdr"), ("cut", "set")])
def test_bids_events_count_stored_samples(export, folder, suffix):
    night = export(f"{folder}/*/eeg/*events.tsv", f"{folder}/*/eeg/*.{suffix}")
    assert list(night.labels) == ["W"] * 4 + ["?"] * 6 + ["N2"] * 8 + ["REM"] * 8


def test_spans_and_lights_are_moved_across_a_pause_alike(tmp_path):
    path = tmp_path / "sub-1_events.tsv"
    path.write_text("onset\tduration\tvalue\n0\t90\tW\n40\t0\tLights off\nn/a\tn/a\tn/a\n")
    night = to_hypnogram(
        read_labels(path, LabelSettings()), 30, signal(0, 30, 90, 150, name="a.set")
    )
    assert (list(night.labels), night.lights_off_s) == (["W", "?", "?", "W", "W"], 100)


@pytest.mark.parametrize(
    ("name", "more", "recording", "warning"),
    [
        ("a_events.tsv", "\tconfidence", "a.vhdr", ""),
        ("scoring.tsv", "", "a.vhdr", ""),
        ("a_events.tsv", "", "a.fif", ""),
        ("a_events.tsv", "", "a.edf", "unclear"),
    ],
)
def test_other_tables_stay_in_true_time(read, name, more, recording, warning):
    text = f"onset\tduration\tlabel{more}\n0\t30\tW\n60\t30\tN2"
    classes, warnings = read(text, signal(0, 30, 60, 120, name=recording), name)
    assert classes == ["W", None, "N2", None]
    assert [warning in each for each in warnings] == [True] * bool(warning)


REMLOGIC = "RemLogic Event Export\nPatient:\tSmith, Ann\nRecording Date:\t{}\n\n{}\n{}"
REMLOGIC_HEADER = "Time [hh:mm:ss]\tEvent\tDuration[s]"
DOMINO = "Signal ID: SchlafProfil\\profil\nStart Time: 3/9/2024 11:59:30 PM\nRate: 30 s\n\n"


@pytest.mark.parametrize(
    "text",
    [
        DOMINO + "23:59:30,000; A\n00:00:00,000; Wake\n00:00:30,000; N2",
        REMLOGIC.format("09/03/2024", REMLOGIC_HEADER, "00:00:00\tW\t30\n00:00:30\tN2\t30"),
        REMLOGIC.format(
            "2024/03/09",
            "Heure [hh:mm:ss]\tEvénement\tDurée[s]",
            "12:00:00 AM\tSLEEP-S0\t30\n12:00:30 AM\tSLEEP-S2\t30",
        ),
        "Alku;Loppu;Tapahtuma\n[];[];[]\n10.3.2024 0.00.00;10.3.2024 0.00.30;W\n"
        "10.3.2024 0.00.30;10.3.2024 0.01.00;N2",
        "Start Time,Duration,Event,Sleep\n[],[min],[],[]\n03/10/2024 00:00:00,0.5,Wake,Wake\n"
        "03/10/2024 00:00:20,0.4,Snore,Wake\n03/10/2024 00:00:30,0.5,N2,N2",
        "Date,Time,Stage\n10-Mar-2024,00:00:00,W\n10-Mar-2024,00:00:30,N2",
        "Date,Time,Stage\n9/3/24,23:59:30,?\n9/3/24,00:00:00,W\n9/3/24,00:00:30,N2",
        "start,duration,stage\n45361,30,W\n45361.000347,30,N2",
        "start,end,stage\n45361.0000,45361.0003,W\n45361.0003,45361.0007,N2",
        "start,duration,stage\n0.999653,30,?\n0,30,W\n0.000347,30,N2",
        "EPOCH=30.0s\nSTART=2024-03-10T00:00:00+00:00\nWake\nN2",
        "EPOCH=30.0s\nSTART=2024/03/10-00:00:00 UTC\nWake\nN2",
        "10-Mar-2024, 00:00:10, 10, 0, Cough,\n10-Mar-2024, 00:00:00, 0, 30, Sleep stage W,\n"
        "10-Mar-2024, 00:00:30, 30, 30, Sleep stage 2,",
        "Start Time,Duration (seconds),Event\n3/10/2024 12:00:00 AM,30.000,Wake\n"
        "3/10/2024 12:00:05 AM,,Eyes left, then right\n3/10/2024 12:00:30 AM,30.000,Stage2",
    ],
)
def test_a_scoring_from_midnight_is_placed_however_it_writes_time(read, text):
    assert read(text, signal(0, 120))[0] == [None, None, "W", "N2"]


@pytest.mark.parametrize(
    "text",
    [
        "# W | wake\nW\t.\t.\t60\t90\t.\nN2\t.\t.\t90\t120\t.",
        "start_hms\t23.59.00\t.\t.\t.\t.\nW\t.\t.\t60\t...\t.\nN2\t.\t.\t90\t+30\t.",
        "W 00:00:00 ...\nN2 00:00:30 ...",
        "W\t.\t10-03-24-00:00:00\t+30\nN2\t.\t10-03-24-00:00:30\t10-03-24-00:01:00",
        "SleepStage\tW\t0+00:01:00\t0+00:01:30\nSleepStage\tN2\t0+00:01:30\t+30",
        "W\te:3\t.\nN2\te:4\te:4",
    ],
)
def test_luna_needs_no_header(read, text):
    assert read(text, signal(0, 120), "a.annot")[0] == [None, None, "W", "N2"]


def test_programs_own_marks_are_unscored(read):
    assert read("L\nwake\nNREM2", name="a.eannot")[0] == [None, "W", "N2"]
    assert read("0,1,w\n1,w,w\n2,n,2", column="2")[0] == [None, "W", "NREM"]
    assert read("0\t0\n8\t1\n2\t0\n2\t1", codes="rk")[0] == ["W", None, "N2", "N2"]


@pytest.mark.parametrize(
    "rows",
    [
        "0.0;1,140.0;W\n1,140.0;60.0;N2",
        "0,0;1.140,0;W\n1.140,0;60,0;N2",
        "0,0;1 140,0;W\n1\u00a0140,0;60,0;N2",
        "0;990;W\n990;150;W\n1,140;60;N2",
        "0;600;W\n600;540;W\n1.140;60;N2",
        "0;1140.000;W\n1140;60.000;N2",
    ],
)
def test_thousands_separators_are_settled_by_the_other_rows(read, rows):
    assert read(f"onset;duration;stage\n{rows}")[0] == ["W"] * 38 + ["N2"] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,stage\n30,0,W\n60,30,N2\n90,60,N2", "line 2: .* cannot last -30 s"),
        ("onset;stage\n0;W\n1,140;N2", "line 3: the onset '1,140' could have"),
        ("start,stage\n45361.0001,W\n45361.0005,N2", "too few decimals"),
        ("time,stage\n12:59:30,W\n01:00:00,N2", "line 3: the time goes back"),
        ("time,stage\n13/03/2024 00:00:00,W\n03/14/2024 00:00:30,N2", "line 3: the date"),
        ("time,stage\n09/03/2024 23:59,W\n09/03/2024 23:59,N2", "line 2: .* with seconds"),
        (REMLOGIC.format("", "", ""), "no table of stages"),
        (REMLOGIC.format("", REMLOGIC_HEADER, "22:00:00\tAPNEA\t12"), "none of its rows"),
        (DOMINO + "00:22:48,246-00:23:00,246; 12;Hypopnea", "Domino's sleep profile"),
    ],
)
def test_what_is_unclear_is_refused_and_no_preamble_is_quoted(read, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(text)
    assert "Smith" not in str(error.value)


def test_elapsed_times_may_end_in_seconds(read):
    assert read("time,end,stage\n00:00:00,30,W\n00:00:30,90,N2")[0] == ["W", "N2", "N2"]


def test_a_duration_with_a_separator_is_settled_by_clock_times(read):
    text = "start;duration;stage\n22:00:00;1.140;W\n22:19:00;60;N2"
    assert read(text)[0] == ["W"] * 38 + ["N2"] * 2


def test_the_night_before_is_told_by_the_date_in_the_preamble(read):
    text = REMLOGIC.format("08/03/2024", REMLOGIC_HEADER, "23:59:00\tW\t30")
    with pytest.raises(InputError, match="2024-03-08 23:59:00"):
        read(text, signal(0, 120))


def test_day_or_month_first_is_asked_only_where_both_fit(read):
    text = "start,duration,stage\n01/02/2024 00:00:00,30,W"
    month = signal(0, 32 * 86400, start=datetime(2024, 1, 2))
    with pytest.raises(InputError, match=r"labels\.day_first"):
        read(text, month)
    assert read(text, month, day_first=True)[0].index("W") == 30 * 2880
    assert read(text, signal(0, 30, start=month.start)) == (["W"], [])


@pytest.mark.parametrize(
    ("text", "length_s", "warning"),
    [
        ("time,stage\n00:00:00,W\n00:00:30,N2", 120, "If it means midnight"),
        ("time,stage\n23:59:00,W\n23:59:30,N2", 2 * 86400, "first of several days"),
        ("time,stage\n01:59:00,W\n01:59:30,W\n03:00:00,N2", 20000, "clocks changed"),
        ("Epoch #,Start Time,Score #,Score\n1,01/02/2019 09:00:00,1,Wake", 30, "2019-02-01"),
    ],
)
def test_a_doubtful_placement_warns(read, text, length_s, warning):
    assert warning in " ".join(read(text, signal(0, length_s))[1])


@pytest.mark.parametrize(
    ("text", "expected_s"),
    [
        ("41.5", 41.5),
        ("25000", 25000),
        ("23:50", -540),
        ("0:01:30", 150),
        ("8:30 AM", 30660),
        ("10/03/2024 00:01", 120),
        ("2024-03-10T00:01:00", 120),
        ("45361.25", 21660),
    ],
)
def test_a_cell_gives_seconds_into_a_recording(text, expected_s):
    assert seconds_into(text, signal(0, 8 * 3600)) == expected_s


@pytest.mark.parametrize("text", ["late", "0.25", "2024-03-16 23:59", "45367.9993", "1,140"])
def test_a_cell_that_is_no_time_of_this_recording_is_refused(text):
    with pytest.raises(InputError, match=text):
        seconds_into(text, signal(0, 8 * 3600))
