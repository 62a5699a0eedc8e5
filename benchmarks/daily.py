"""A lab's daily round and its disk, beside release 0.2.0. `benchmarks.latency` starts with this.

`python -m benchmarks.daily [KEY=VALUE]...` runs it alone, with changes to `sleep-staging`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.inputs import CHECKOUT, SCRATCH, code_of, shell, simulated_nights
from benchmarks.record import record
from benchmarks.timing import require, timed

RELEASE = "50087f7"
_N_LABELLED, _N_NIGHTS, _N_REVIEWED = 5, 25, 50


class Lab:
    """A workspace that one release makes and runs, with its own recipe."""

    def __init__(self, root: Path, code: Path, source: Path, changes: list[str]) -> None:
        self.root, self.code, self.data = root, code, root / "data" / "sleep"
        root.mkdir()
        self.somnops("init", ".")
        options = [f"--set={change}" for change in changes]
        self.somnops("add", "sleep", source, "--recipe=sleep-staging", *options)
        self.somnops("run")

    def somnops(self, *arguments: object) -> str:
        command = sys.executable, "-m", "somnops", *arguments
        return shell(self.root, *command, PYTHONPATH=str(self.code / "src"))

    def score(self, *files: Path) -> float:
        """Add nights without labels, and time the run that scores them."""
        rows = pd.DataFrame([{"path": file.name, "subject": file.stem} for file in files])
        for file in files:
            shutil.copyfile(file, self.data / file.name)
        manifest = self.data / "recordings.csv"
        pd.concat([pd.read_csv(manifest), rows]).to_csv(manifest, index=False)
        seconds, _ = timed(lambda: self.somnops("run"))
        require(all(self._scored(file).exists() for file in files), "a night is not scored")
        return seconds

    def review(self, file: Path) -> float:
        """Accept a night's most doubtful epochs, and time the run that learns from them."""
        scored = pd.read_csv(self._scored(file), sep="\t")
        rows = scored.nsmallest(_N_REVIEWED, "confidence")[["onset", "duration", "label"]]
        rows = rows.assign(source="assisted", reviewer="model", time="2026-01-01T00:00:00+00:00")
        rows = rows.assign(suggested=rows["label"], id=[f"{file.stem}{n}" for n in rows.index])
        (self.data / "reviews").mkdir(exist_ok=True)
        rows.to_csv(self.data / "reviews" / f"{file.stem}.tsv", sep="\t", index=False)
        seconds, said = timed(lambda: self.somnops("run"))
        require("register: version" in said, "the review has made no new version")
        return seconds

    def size(self) -> float:
        """Return the workspace's size on disk, as a multiple of that of its EDFs."""
        n_bytes = 1024 * int(shell(self.root, "du", "-sk").split()[0])
        return n_bytes / sum(file.stat().st_size for file in self.data.glob("*.edf"))

    def _scored(self, file: Path) -> Path:
        return self.root / "build" / "sleep" / "scored" / f"{file.stem}.tsv"


def main(changes: list[str]) -> None:
    """The releases take turns, so that a busy machine slows both alike."""
    manifest = pd.read_csv((cohort := simulated_nights(_N_NIGHTS)) / "recordings.csv")
    tonight, *later = [cohort / path for path in manifest["path"][_N_LABELLED:]]

    def show(title: str, now: float, before: float, form: str) -> None:
        cells = {"For": title, "Now": form.format(now), "0.2.0": form.format(before)}
        record("daily", title, cells | {"Ratio": f"{now / before:.2f}"})

    with tempfile.TemporaryDirectory(dir=SCRATCH) as name:
        source = shutil.copytree(cohort, (folder := Path(name)) / "source")
        manifest[:_N_LABELLED].to_csv(source / "recordings.csv", index=False)
        codes = {"now": CHECKOUT, "before": code_of(RELEASE, folder)}
        now, before = (Lab(folder / key, code, source, changes) for key, code in codes.items())
        show(f"disk with {_N_LABELLED} nights", now.size(), before.size(), "{:.2f} times")
        show("a new night", now.score(tonight), before.score(tonight), "{:.0f} s")
        show("the run after its review", now.review(tonight), before.review(tonight), "{:.0f} s")
        now.score(*later), before.score(*later)
        show(f"disk with {_N_NIGHTS} nights", now.size(), before.size(), "{:.2f} times")


if __name__ == "__main__":
    main(sys.argv[1:])
