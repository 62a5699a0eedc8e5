import mne
import numpy as np

from helpers import new_study, noise, run_stages
from somnops.files import hash_of
from somnops.settings.overrides import override
from somnops.stages.fingerprint import output_version
from somnops.workspace.params import write_study


def test_epochs_keep_the_key_of_the_release_unless_aliases_or_bad_marks_alter_them(tmp_path):
    (cohort := tmp_path / "cohort").mkdir()
    volts = [noise(60, seed=seed) * 1e-6 for seed in range(3)]
    for name, bads in (("good", []), ("marked", ["C3"])):
        raw = mne.io.RawArray(volts, mne.create_info(["C3", "a", "b"], 100, "eeg"), verbose="error")
        raw.info["bads"] = bads
        raw.save(cohort / f"{name}.fif", verbose="error")
    (cohort / "recordings.csv").write_text("path,subject,label\ngood.fif,1,W\nmarked.fif,2,W")
    new_study(tmp_path, cohort, "signal.channels=[C3, a]", "signal.compress=false")
    study = run_stages(tmp_path, "epoch")
    signal = study.settings.signal.model_dump(mode="json", exclude={"aliases", "compress"})
    released = output_version("epochs"), {"signal": signal}, study.cohort.channels
    assert [
        study.epochs[member.recording].name.endswith(hash_of(released, member.digest)[:16])
        for member in study.cohort.members
    ] == [True, False]

    for row, label in ((1, "a"), (2, "b")):
        changes = "signal.channels=[C3, C4]", f"signal.aliases={{C4: {label}}}"
        write_study(tmp_path, "small", override(study.settings, changes))
        study = run_stages(tmp_path, "epoch")
        stored = study.load_epochs(study.cohort.members[0]).data[:, 1].ravel()
        assert np.corrcoef(stored, volts[row])[0, 1] > 0.9
