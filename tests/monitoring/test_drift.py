import json

import edfio
import numpy as np
import pandas as pd
import pytest

from somnops.io.formats import open_recording
from somnops.io.montage import pick_channels
from somnops.monitoring.drift import describe_signals, describe_tables, signal_levels
from somnops.predict.outputs import score_files
from somnops.scoring.card import Card
from somnops.scoring.scorer import Scorer
from somnops.settings.sections import SignalSettings
from somnops.signal.epochs import make_epochs


def levels_of(path):
    recording = open_recording(path, settings := SignalSettings())
    name = recording.channels[0].name
    epochs = make_epochs(pick_channels(recording, [name], settings), settings)
    return signal_levels(epochs, np.ones((len(epochs.data), 1), bool), {epochs.channels[0]: "eeg"})


def test_each_real_patient_is_like_the_others_until_the_gain_changes(real_data):
    paths = [*sorted(real_data.glob("wake-deep/*.edf")), real_data / "night" / "ucd018.edf"]
    levels = [levels_of(path) for path in paths]
    for index, held_out in enumerate(levels):
        reference = describe_signals(levels[:index] + levels[index + 1 : 14])
        assert not reference.signal_warnings(held_out)
        for gain in (4, 1 / 4):
            assert reference.signal_warnings({"eeg": held_out["eeg"] * gain})


def test_real_band_powers_are_like_other_peoples_until_the_gain_changes(real_data):
    table = pd.read_parquet(real_data / "tables" / "sleep-edf-bands.parquet")
    nights = dict(list(table.filter(like="_log").groupby([table["subject"], table["recording"]])))
    for subject in table["subject"].unique():
        reference = describe_tables(rows for key, rows in nights.items() if key[0] != subject)
        for rows in (rows for key, rows in nights.items() if key[0] == subject):
            assert not reference.table_warnings(rows)
            for gain in (4, 1 / 4):
                shift = 2 * np.log10(gain) * rows.columns.str.endswith("Power")
                assert reference.table_warnings(rows + shift)


def test_constant_and_empty_columns_and_a_few_rows_give_no_warning():
    rows = pd.DataFrame({"one": 1.1, "zero": 0.0, "none": np.nan, "x": np.arange(40.0)})
    reference = describe_tables([rows])
    assert not reference.table_warnings(rows)
    assert not reference.table_warnings(rows.tail(2))
    assert reference.table_warnings(rows * 4)


@pytest.mark.parametrize("gain", [1, 4, 1 / 4])
def test_predict_stores_the_warning(trained, small_cohort, tmp_path, gain):
    edf = edfio.read_edf(small_cohort / "sim02_night1.edf")
    for signal in edf.signals:
        signal.update_data(signal.data * gain)
    edf.write(path := tmp_path / "a.edf")
    scorer, out = Scorer.load(trained.build.model), tmp_path / "a.json"
    list(score_files(scorer, [path], [], out, study="small", version=1))
    warnings = json.loads(out.read_text())["warnings"]
    assert "EEG is unlike" in warnings[0] if gain != 1 else not warnings


def test_a_card_without_a_description_loads_and_never_warns(trained):
    card = Card.model_validate(
        Card.load(trained.build.model).model_dump(exclude={"drift_reference"})
    )
    assert not card.drift_reference.signal_warnings({"eeg": 1e6})
