"""`somnops forget`: finding all that a workspace holds of a subject, and removing it.

What has been found is noted before anything is removed, as names and hashes. So a removal can be
repeated although the manifest no longer has the subject: after an interruption, or after a pull.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

from pydantic import BaseModel
from ruamel.yaml import YAML

from somnops.cohort.layouts.bids import PARTICIPANTS, read_people
from somnops.cohort.layouts.entry import Entry
from somnops.errors import InputError, counted, first_few, suggest
from somnops.files import (
    _bytes_or_empty,
    _json_or_empty,
    command_line,
    hash_of,
    relative_name,
    remove,
    write_bytes,
    write_json,
)
from somnops.registry._retire import erase_records, find_records
from somnops.registry.connect import connect
from somnops.registry.reclaim import _FORGOTTEN, _is_stage_of, _StudyCache
from somnops.workspace._rows import drop_rows
from somnops.workspace._subject import (
    Name,
    Rows,
    Share,
    find_share,
    review_files,
    stem_of,
    unreadable_share,
)
from somnops.workspace._versions import Listing, file_md5
from somnops.workspace.locks import WAITING, locked
from somnops.workspace.mlflow_store import ARTIFACTS, database
from somnops.workspace.params import read_params
from somnops.workspace.paths import REVIEWS, STAGES, Build, data_folder
from somnops.workspace.repro import git, version_data

_LIKE_REVIEWS = ("saved", "shown", "signals")
"""The folders in `.somnops` whose files are named as those in `reviews/`."""


class Traces(BaseModel):
    """What a subject is known by, in any version of the study.

    Attributes:
        stems: What the files of their reviews are named after.
        contents: The path and the MD5 of each version of their files.
        signals: The MD5s of their recordings' main files; `digests` are the study's own hashes.
    """

    format: int = 1
    names: set[Name] = set()
    stems: set[str] = set()
    contents: set[tuple[str, str]] = set()
    signals: set[str] = set()
    digests: set[str] = set()


@contextmanager
def removal_of(root: Path, study: str, subject: str) -> Iterator["Removal"]:
    """Yield what would be removed. No run starts meanwhile, and one under way is waited for."""
    read_params(root).study(study)
    say = partial(print, WAITING, flush=True)
    with locked(root, "run", say), locked(root, f"stage-{study}", say):
        _require_idle_dvc(root)
        yield Removal(root, study, subject)


class Removal:
    """All that a workspace holds of one subject of a study."""

    def __init__(self, root: Path, study: str, subject: str) -> None:
        self._root, self._study, self._subject = root, study, subject
        params, self._data = read_params(root), data_folder(root, study)
        self._settings, self._build = params.study(study), Build(root, study)
        self._notes = root / _FORGOTTEN / study / f"{hash_of(subject)[:16]}.json"
        self._md5: Callable[[Path], str] = cache(file_md5)
        self._traces = Traces.model_validate(_json_or_empty(self._notes))
        if self._traces.format > 1:
            raise InputError(f"{self._notes} was written by a newer SomnOps. Upgrade to go on.")
        self._cache = _StudyCache(root, study, params.studies)
        self._share = find_share(self._data, self._settings, subject)
        self._others: set[str] = self._cache.of_other_studies()
        self._old_tables: dict[tuple[str, str], Rows] = {}
        self._members = _json_or_empty(self._build.cohort).get("members", [])
        self._trace_present()
        self._trace_past()
        traces = self._traces
        self._records = find_records(connect(root, study), subject, traces.names, traces.digests)
        traces.names |= self._records.names
        if not (traces.names or self._records.versions):
            raise InputError(self._why_unknown())
        self._files = self._own_files()
        self._results = self._cache.results(self._records.spared_locks, self._spared_folders())

    def _why_unknown(self) -> str:
        study, subject = self._study, self._subject
        people = read_people(self._data, self._settings.labels.person_column).first_labels
        if (person := people.get(subject, subject)) != subject:
            return (
                f"By {PARTICIPANTS}, {subject} is the same person as {person}. To forget all their "
                f"recordings: somnops forget {study} {person}"
            )
        subjects = sorted({name for name, _ in self._share.other_names})
        return (
            f"'{study}' has no subject '{subject}', nor has any earlier version of it in this "
            f"workspace. {suggest(subject, subjects)}"
        )

    def _trace_present(self) -> None:
        share, traces, members = self._share, self._traces, self._members
        traces.names |= share.names
        traces.signals |= {self._md5(path) for path in share.signals if path.is_file()}
        own = share.files - share.other_files
        traces.contents |= {(self._name(path), self._md5(path)) for path in own}
        named = {(each["subject"], each["recording"]): each for each in members}
        # The manifest may have been edited since the last run.
        traces.names |= {
            name
            for name in named
            if name[0] == self._subject and name[1] not in {r for _, r in share.other_names}
        }
        traces.digests |= {named[name]["digest"] for name in traces.names & named.keys()} - {""}
        self._renamed = {m["recording"]: m.get("review_name") or m["recording"] for m in members}
        self._other_stems = {self._stem(recording) for _, recording in share.other_names}
        stems = {s for _, r in traces.names for s in (self._stem(r), relative_name(r))}
        # A sign-off and a decision say which signal they are about.
        for folder in self._review_folders():
            for path in filter(Path.is_file, folder.rglob("*")):
                content = path.read_bytes()
                if any(digest.encode() in content for digest in traces.digests):
                    stems.add(stem_of(path.relative_to(folder).as_posix()))
        traces.stems = (traces.stems | stems) - self._other_stems - {""}

    def _trace_past(self) -> None:
        """Read each cached version of the study's folder as a study."""
        traces, divided = self._traces, {}
        versions: list[tuple[Listing, Listing, Share]] = []
        for files in self._cache.versions():
            reviews = {n: md5 for n, md5 in files.items() if n.startswith(f"{REVIEWS}/")}
            rest = {name: md5 for name, md5 in files.items() if name not in reviews}
            if (key := frozenset(rest.items())) not in divided:
                divided[key] = self._divide(rest)
            versions.append((rest, reviews, divided[key]))
        taken = {relative_name(r) for *_, share in versions for _, r in share.other_names}
        traces.stems |= {relative_name(r) for _, r in traces.names} - taken - self._other_stems
        paths = {name for name, _ in traces.contents}
        for rest, reviews, share in versions:
            # A file may have arrived before its row in the manifest. If it is still there
            # without one, nothing says that it is theirs.
            traces.contents |= {e for e in rest.items() if e[0] in paths and not self._is_there(*e)}
            theirs = traces.stems | {relative_name(recording) for _, recording in share.names}
            theirs -= {self._stem(recording) for _, recording in share.other_names}
            for name, md5 in reviews.items():
                if stem_of(name.removeprefix(f"{REVIEWS}/")) in theirs:
                    traces.contents.add((name, md5))
                else:
                    self._others.add(md5)

    def _divide(self, files: Listing) -> Share:
        traces = self._traces

        def is_theirs(entry: Entry) -> bool:
            """Go by the signal, as a recording may have been given to the wrong subject."""
            name, md5 = (entry.subject, entry.recording), files.get(entry.path, "")
            if md5 in traces.signals:
                return name not in self._share.other_names
            return entry.subject == self._subject and not self._is_other_signal(md5)

        with self._cache.laid_out(files) as folder:
            try:
                share = find_share(folder, self._settings, self._subject, is_theirs)
            except InputError:
                share = unreadable_share(folder, self._subject)
        md5s = {folder / name: md5 for name, md5 in files.items()}
        traces.names |= share.names
        traces.signals |= {md5s[path] for path in share.signals & md5s.keys()}
        for path in share.files - share.other_files:
            traces.contents.add((path.relative_to(folder).as_posix(), md5s[path]))
        self._others |= {md5s[path] for path in share.other_files & md5s.keys()}
        for path, rows in share.tables.items():
            self._old_tables[path.relative_to(folder).as_posix(), md5s[path]] = rows
        return share

    def _is_other_signal(self, md5: str) -> bool:
        if not (md5 and (cached := self._cache.path(md5)).exists()):
            return False
        alike = (p for p in self._share.other_signals if _size(p) == cached.stat().st_size)
        return any(self._md5(path) == md5 for path in alike)

    def _is_there(self, name: str, md5: str) -> bool:
        return (self._data / name).is_file() and self._md5(self._data / name) == md5

    def _own_files(self) -> list[Path]:
        """Add the files that were theirs, and that have only lost their row in the manifest."""
        earlier = {
            self._data / name
            for name, md5 in self._traces.contents
            if not name.startswith(f"{REVIEWS}/") and self._is_there(name, md5)
        }
        return sorted((self._share.files | earlier) - self._share.other_files)

    def _spared_folders(self) -> set[str]:
        """Return the names of the other recordings' results, which need not be computed again."""
        names = {(m["subject"], m["recording"]) for m in self._members} - self._traces.names
        paths = self._build.folder.glob("*/index.json")
        indices = [_json_or_empty(path).get("recordings", {}) for path in paths]
        recordings = {recording for subject, recording in names if subject != self._subject}
        return {index[name] for index in indices for name in recordings & index.keys()}

    def listing(self) -> list[str]:
        """Say what will be removed."""
        cached = [self._cache.path(md5) for md5 in self._contents() | self._results]
        size_mb = sum(map(_size, cached)) / 1e6
        aliases = self._records.registry.aliases()
        n_runs = len(self._records.mentions) + len(self._records.monitoring)
        lines = [f"Delete {self._shown(path)}" for path in (*self._files, *self._reviews())]
        lines += [f"Take their rows out of {self._shown(path)}" for path in self._share.tables]
        lines += [
            f"Delete the results in build/{self._study} and .somnops, but for other recordings' "
            "epochs, features and arrivals",
            f"Delete {counted(sum(map(Path.exists, cached)), 'file')} ({size_mb:,.1f} MB) of DVC's "
            "cache: all versions of the above, and results that nothing refers to",
        ]
        if n_runs:
            lines.append(
                f"Take their rows out of {counted(n_runs, 'run')} in MLflow, and delete the "
                "reports and figures that show them"
            )
        for number in self._records.versions:
            held = sorted(alias for alias in aliases if aliases[alias] == number)
            now = f", which is {' and '.join(held)}" if held else ""
            lines.append(f"Retire version {number}{now}, and delete its files")
        return lines

    def out_of_reach(self) -> list[str]:
        """Say where the subject's data may remain, and what to do there."""
        from dvc.config import Config

        root, study = self._root, self._study
        again = command_line("somnops", "forget", study, self._subject)
        lines = [
            f"{self._shown(path)} stays, as another subject's recording uses it too."
            for path in sorted(self._share.files & self._share.other_files)
        ]
        lines += self._copies()
        if self._cache.is_shared:
            lines.append(
                "DVC's cache lies outside the workspace, and is left alone. After the next run: "
                "dvc gc --workspace --projects EACH_WORKSPACE_THAT_USES_IT"
            )
        lines += [
            f"The DVC remote '{name}' has what was pushed. After the next run and a push, this "
            f"deletes every earlier version there, anyone's: dvc gc --workspace --cloud -r {name}"
            for name in sorted(Config(str(root / ".dvc"))["remote"])
        ]
        registered = _json_or_empty(self._build.registered).get("version")
        if registered and not self._records.registry.versions():
            lines.append(
                "The last run registered its model in another MLflow store than the one in use. "
                f"Set MLFLOW_TRACKING_URI as it was then, and run: {again}"
            )
        elif not database(root) and (root / ARTIFACTS / study).exists():
            lines.append(f"The workspace's own MLflow store. Unset MLFLOW_TRACKING_URI: {again}")
        if ids := ",".join(run.info.run_id for run in self._records.monitoring):
            store = f"sqlite:///{file}" if (file := database(root)) else "URI"
            gc = command_line("mlflow", "gc", "--backend-store-uri", store, "--tracking-uri", store)
            lines.append(
                "MLflow keeps the nameless figures of a deleted monitoring run until: "
                f"{gc} --run-ids {ids}"
            )
        if any((root / ".dvc" / "tmp" / "exps").glob("*/*/data")):
            lines.append("Queued experiments have copies. Delete the folder .dvc/tmp/exps.")
        lines += [
            f"Git's history holds files of the study. Rewrite it: git filter-repo --invert-paths "
            f"--path data/{study} --path build/{study}"
            if git(root, "log", "--all", "--format=%h", "--", f"data/{study}", f"build/{study}")
            else "Git's history holds only hashes, but by those `dvc pull` fetches old data from a "
            'remote. Commit the new ones: git add data.dvc dvc.lock && git commit -m "Forget"',
            f"Other clones, and backups. In each clone, and here after an older commit is pulled: "
            f"{again}",
            "The folder that the study was added from, downloads/ included, what `predict` wrote, "
            "exported models, and the workspaces that `reproduce` made. Delete them by hand.",
            "A running `somnops serve` or `somnops review` has what it loaded. Restart it.",
        ]
        return lines

    def _copies(self) -> Iterator[str]:
        """Name the files that stay although they hold, or are named like, one of the subject's."""
        tables = {md5 for _, md5 in self._old_tables} | {*map(self._md5, self._share.tables)}
        wanted = self._traces.signals | tables
        going = {*self._files, *self._share.tables, *self._reviews()}
        sizes = {*map(_size, [*going, *map(self._cache.path, wanted)])} - {0}
        paths = {self._data / name for name, _ in self._traces.contents} - {self._data / REVIEWS}
        stems = {path.parent / path.name.partition(".")[0] for path in paths}
        same, alike = [], []
        for path in sorted({*(self._root / "data").rglob("*")} - going):
            if _size(path) in sizes and self._md5(path) in wanted:
                same.append(self._shown(path))
            elif path.parent / path.name.partition(".")[0] in stems and path.is_file():
                is_review = path.is_relative_to(self._data / REVIEWS)
                if not (is_review or path in self._share.other_files):
                    alike.append(self._shown(path))
        if same:
            yield (
                f"The same data is in {first_few(same, 10)}, and so stays in DVC's cache. Forget "
                "its subject there too: somnops forget STUDY SUBJECT"
            )
        if alike:
            yield f"Named like their files, but part of no recording: {first_few(alike, 10)}."

    def carry_out(self) -> None:
        root, study = self._root, self._study
        _require_idle_dvc(root)
        with locked(root, f"reviews-{study}"):
            reviews = self._reviews()
            self._traces.contents |= {(self._name(path), self._md5(path)) for path in reviews}
            write_bytes(self._notes, self._traces.model_dump_json().encode(), sync=True)
            for path, rows in self._share.tables.items():
                drop_rows(path, *rows)
            for path in (*self._files, *reviews):
                self._delete(path)
        self._clear_results()
        erase_records(self._records, self._subject)
        version_data(root, study)
        for (name, md5), rows in self._old_tables.items():
            drop_rows(self._cache.make_copy(name, md5), *rows)
        self._cache.delete_runs()
        self._cache.delete((self._contents() | self._results) - self._cache.present())

    def _clear_results(self) -> None:
        root, study, build = self._root, self._study, self._build
        spared, local = self._spared_folders(), root / ".somnops"
        # An arrival's first figures cannot be made again.
        if scoring := _json_or_empty(build.scoring):
            theirs = {recording for _, recording in self._traces.names}
            theirs -= {recording for _, recording in self._share.other_names}
            arrivals = [each for each in scoring["arrivals"] if each["recording"] not in theirs]
            write_json(build.scoring, scoring | {"arrivals": arrivals, "warnings": []})
        per_recording = (build.epochs, build.artifacts, build.features)
        paths = [p for folder in per_recording for p in folder.glob("*") if p.name not in spared]
        paths += [p for p in build.folder.glob("*") if p not in (*per_recording, build.scoring)]
        paths += [local / name / study for name in ("stagings", "checkpoints")]
        paths += [local / "logs" / f"{study}-{stage}.log" for stage in STAGES]
        paths += [local / "hashes" / f"{study}.json", local / "models", local / "dvc.lock"]
        paths += [*local.glob(f"tmp*/{study}"), root / "dvc_plots"]
        for path in paths:
            remove(path)
            if path.exists():
                raise InputError(f"{path} cannot be deleted. Check its access, and try again.")
        # Else `dvc pull` would fetch the results again.
        if (lock := root / "dvc.lock").exists() and (content := YAML().load(lock)):
            stages = content["stages"]
            for name in [name for name in stages if _is_stage_of(study, stages[name])]:
                del stages[name]
            YAML().dump(content, text := io.BytesIO())
            write_bytes(lock, text.getvalue())

    def _delete(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        with suppress(OSError):
            while (path := path.parent) != self._data:
                path.rmdir()

    def _contents(self) -> set[str]:
        """Return the cached versions of their files, and of the tables that have their rows."""
        tables = {md5 for _, md5 in self._old_tables} | self._cache.copied()
        return ({md5 for _, md5 in self._traces.contents} | tables) - self._others

    def _review_folders(self) -> list[Path]:
        local = self._root / ".somnops"
        return [self._data / REVIEWS, *(local / name / self._study for name in _LIKE_REVIEWS)]

    def _reviews(self) -> list[Path]:
        found = [review_files(folder, self._traces.stems) for folder in self._review_folders()]
        return [path for paths in found for path in paths if path not in self._share.other_files]

    def _stem(self, recording: str) -> str:
        return relative_name(self._renamed.get(recording, recording))

    def _name(self, path: Path) -> str:
        """A review's copy in `.somnops` has no path in the study."""
        inside = path.is_relative_to(self._data)
        return path.relative_to(self._data).as_posix() if inside else f"{REVIEWS}/"

    def _shown(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()


def _require_idle_dvc(root: Path) -> None:
    """A plain `dvc repro` takes no lock of ours between its stages. A killed one leaves its own."""
    import psutil

    pids = re.findall(rb'"pid": (\d+)', _bytes_or_empty(root / ".dvc/tmp/rwlock"))
    if any(psutil.pid_exists(int(pid)) for pid in pids):
        raise InputError("DVC is running in this workspace. Try again when it has ended.")


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
