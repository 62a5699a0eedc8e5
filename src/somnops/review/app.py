"""The review page's routes, the recordings behind them, and what the page is told of each.

No suggestion that the page must not show is sent.
"""

import tempfile
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import AfterValidator, BaseModel, Field

from somnops.errors import InputError
from somnops.hypnogram.plot import class_colours
from somnops.hypnogram.stages import UNSCORED, StageSet
from somnops.io.export import write_hypnogram
from somnops.io.reviews import values_at
from somnops.review.night import Night, Sources
from somnops.review.traces import SPECTROGRAM_HZ
from somnops.scoring.results import LOW_CONFIDENCE, with_flag
from somnops.serving.access import Access
from somnops.serving.web import add_pages, denied
from somnops.stagers.scope import species_of
from somnops.stages.study import Study
from somnops.workspace._saved import missing
from somnops.workspace.repro import stages_of

_MOST_OPEN = 3
_IN_FLUX = (OSError, ValueError, KeyError)
"""What reading meets while a run replaces its outputs."""
_FIGURES = {
    "total_sleep_min": ("Total sleep", "min"),
    "sleep_efficiency_pct": ("Efficiency", "%"),
    "sleep_onset_latency_min": ("Latency", "min"),
    "wake_after_sleep_onset_min": ("WASO", "min"),
}
_FILES = ("review.css", "main.js", "api.js", "list.js", "night.js", "saving.js", "draw.js")
_PAGES = {"/": "review.html"} | {f"/{name}": name for name in _FILES}


class Nights:
    """Opens recordings, and keeps the last few in memory. Not for several threads at once."""

    def __init__(self, root: Path, study: str, blind_share: float) -> None:
        self.study, self._blind_share = Study(root, study), blind_share
        self._open: dict[str, Night] = {}
        self._is_current: set[str] = set()
        if "score" not in stages_of(root):
            raise InputError("dvc.yaml has no stage to score recordings. Run: somnops upgrade")
        try:
            self._mark, self._sources = list(Sources.mark(self.study)), Sources(self.study)
        except InputError:
            raise
        except _IN_FLUX:
            raise InputError(
                f"{study} has no results to review yet. Run, or wait for: somnops run {study}"
            ) from None

    def listing(self) -> list[dict[str, Any]]:
        """Return a row per recording, the one that most needs a look first."""
        self._follow_runs()
        rows = []
        for name in self._sources.members:
            try:
                night = self._open[name] if name in self._is_current else self._new(name)
                agreement = night.source.suggestions.origin.get("agreement")
                row = listed(night) | {"agreement": agreement}
                rows.append(row | {"scored_blind": night.is_scored_blind()})
            except InputError as error:
                rows.append({"name": name, "notes": [str(error)], "need": 4})
        for name, reason in self._sources.failed.items():
            rows.append({"name": name, "notes": [reason], "need": 4, "failed": True})
        return sorted(rows, key=lambda row: -row["need"])

    def reopened(self, name: str) -> Night:
        """Return a recording with the latest run's suggestions."""
        self._follow_runs()
        if name in self._open and name not in self._is_current:
            with suppress(InputError):
                self._keep(name)
        return self[name]

    def __getitem__(self, name: str) -> Night:
        """Return a recording as its page was given it, whatever has run since."""
        if name not in self._open:
            self._keep(name)
        self._open[name] = self._open.pop(name)
        self._open[name].follow()
        return self._open[name]

    def in_memory(self, name: str) -> Night | None:
        """Return a recording if it is open. Any thread may call this."""
        return self._open.get(name)

    def _keep(self, name: str) -> None:
        self._open[name] = self._new(name)
        self._is_current.add(name)
        for oldest in [each for each in self._open if each != name][: 1 - _MOST_OPEN]:
            del self._open[oldest]
            self._is_current.discard(oldest)

    def _new(self, name: str) -> Night:
        if name not in self._sources.members:
            raise InputError(f"The study has no recording '{name}' that passed quality control.")
        try:
            source = self._sources.source(name)
        except _IN_FLUX:
            raise RunningError(
                "A run is writing this recording's results. Try again soon."
            ) from None
        return Night(self._sources.study, source, self._sources.classes, self._blind_share)

    def _follow_runs(self) -> None:
        with suppress(*_IN_FLUX, InputError):
            if (mark := list(Sources.mark(self.study))) != self._mark and all(mark):
                self._sources = Sources(Study(self.study.root, self.study.name))
                self._mark, self._is_current = mark, set()


class RunningError(InputError):
    """What was asked for will be there when the run has ended."""


def listed(night: Night) -> dict[str, Any]:
    """Return a recording's row of the list. `need` orders the rows, the largest first."""
    member, frozen, is_open = night.source.member, night.signed_off, night.standing() < 0
    n_doubtful = int((night.doubtful() & is_open).sum())
    is_blank = is_open & (night.given == "") & (not night.model.scored.any())
    finding, is_blind = night.source.finding, night.is_scored_blind()
    is_stale = frozen and frozen.digest != member.digest
    stale = "The signal has changed since it was signed off. Reopen it." if is_stale else ""
    share = (n_doubtful + (is_blank.sum() if member.is_to_score else 0)) / len(is_open)
    return {
        "name": member.recording,
        "subject": member.subject,
        "to_score": member.is_to_score,
        "model": (frozen.statistics if frozen else night.source.suggestions.origin)["model"],
        "n_epochs": len(is_open),
        "n_doubtful": n_doubtful,
        "n_reviewed": int((~is_open).sum()),
        "n_blind": int(((night.given == "" if is_blind else night.blind_blocks()) & is_open).sum()),
        "notes": [*filter(None, (finding, stale, *night.warnings, *night.model.warnings))],
        "signed_off_by": frozen and frozen.statistics["signed_off_by"],
        "need": -1 if frozen else float(share + member.is_to_score + (2 if finding else 0)),
    }


def layout(night: Night) -> dict[str, Any]:
    """Return what no decision changes."""
    traces, epoch_s = night.traces, night.model.epoch_s
    stages = StageSet.of(dict.fromkeys([*night.classes, *night.model.classes]))
    start = traces.start
    channels = [
        {"name": each.name, "kind": each.kind, "band_hz": each.band_hz}
        | {"n_points": each.n_points(epoch_s), "scale_uv": traces.scale_uv(each)}
        for each in traces.traces
    ]
    return {
        "classes": night.classes,
        "top_down": stages.top_down,
        "colours": class_colours(stages.classes),
        "epoch_s": epoch_s,
        "onset_s": night.onset_s.tolist(),
        "clock_s": start and 3600 * start.hour + 60 * start.minute + start.second,
        "channels": channels,
        "spectrogram_hz": SPECTROGRAM_HZ,
    }


def scoring(night: Night, blind: bool, reviewer: str = "") -> dict[str, Any]:
    """Return the labels and the statistics. Unless `blind`, the suggestions now count as seen."""
    frozen, rows, member = night.signed_off, night.rows, night.source.member
    blind = blind and member.is_to_score and not frozen
    if not blind:
        night.note_shown(reviewer)
    model, decisions, standing = night.model, night.decisions, night.standing()
    hidden = (blind & (night.given == "")) | night.blind_blocks()
    labels = values_at(decisions, standing, "label")
    suggested = np.where(hidden, "", model.labels[rows])
    assert model.proba is not None
    confidence = np.where(hidden | ~model.scored[rows], -1, model.proba[rows].max(axis=1))
    if frozen:  # Today's model and later decisions have no part in it.
        table = frozen.hypnogram.to_frame().assign(source=frozen.hypnogram.source)
        table = table.set_index("onset").reindex(night.onset_s)
        suggested = table["label"].fillna(UNSCORED).to_numpy()
        labels = np.where(table["source"].isin(["human", "assisted"]), suggested, "")
        confidence = table["confidence"].where(labels == "").fillna(-1).to_numpy()
    hypnogram = night.hypnogram()
    return {
        **listed(night),
        "blind": blind,
        "decided": labels.tolist(),
        "given": night.given.tolist(),
        "suggested": suggested.tolist(),
        "confidence": confidence.round(3).tolist(),
        "flags": with_flag(model.flags[rows], LOW_CONFIDENCE, False).tolist(),
        "doubtful": (night.doubtful() & ~hidden & (not frozen)).tolist(),
        "in_block": (night.blind_blocks() & (not frozen)).tolist(),
        "is_human": night.counts_as_human(blind).tolist(),
        "can_update": night.source.suggestions.features is not None,
        "signed_off_at": frozen and frozen.statistics["signed_off_at"],
        **progress(night, blind),
        "lights_s": [hypnogram.lights_off_s, hypnogram.lights_on_s],
        "lights_set_s": night.review.lights_s(),
    }


def progress(night: Night, blind: bool) -> dict[str, Any]:
    """Return what follows from the decisions so far."""
    statistics = {} if blind and night.model.scored.any() else night.hypnogram().statistics()
    figures = [(*_FIGURES[key], statistics[key]) for key in _FIGURES if key in statistics]
    figures += [(name, "min", value) for name, value in statistics.get("duration_min", {}).items()]
    if "nights" in statistics:
        figures = [
            (f"Night {each['night']}: {title}", unit, each[key])
            for each in statistics["nights"]
            for key, (title, unit) in _FIGURES.items()
            if each[key] is not None
        ]
    return {"statistics": figures, "revision": night.revision()} | _state(night)


def _state(night: Night) -> dict[str, Any]:
    """Return what tells a page that another has changed something."""
    return {
        "n_rows": len(night.decisions),
        "context": night.context(),
        "signal": night.review.digest,
    }


class Action(BaseModel):
    """Something that a reviewer does to a recording, whose `signal` the page was given."""

    name: str
    blind: bool = False
    reviewer: Annotated[
        str, Field(max_length=100), AfterValidator(lambda s: " ".join(s.split()))
    ] = ""
    signal: str = ""


class Decision(Action):
    """A `label` for an epoch, or the id of the decision that it `undoes`.

    It is stored once per `id`. `restore` undoes by the position of the decision to put back.
    `labels` scores a range from `onset` on, with a label for each epoch.
    """

    onset: float
    label: str = ""
    restore: int | None = None
    id: Annotated[str, Field(pattern=r"^[0-9A-Za-z-]{0,64}$")] = ""
    undoes: str = ""
    labels: list[str] = []


class _Lights(Action):
    off_s: float | None = None
    on_s: float | None = None


class Signature(Action):
    """The `revision` is that of the scoring that the reviewer has seen."""

    revision: str


def create_app(nights: Nights, access: Access) -> FastAPI:
    """Return the application."""
    app = FastAPI(openapi_url=None)
    one_at_a_time = threading.Lock()

    def night_of(asked: Action) -> Night:
        night = nights[asked.name]
        if asked.signal not in ("", night.review.digest):
            raise InputError("The recording has changed since this page showed it. Reload.")
        return night

    def scoring_after(asked: Action, change: Callable[[Night], None]) -> Response:
        with one_at_a_time:
            change(night_of(asked))
            return JSONResponse(scoring(nights[asked.name], asked.blind))

    def to_draw(name: str) -> Night:
        if night := nights.in_memory(name):  # A step must not wait for a decision to be saved.
            return night
        with one_at_a_time:
            return nights[name]

    @app.middleware("http")
    async def guard(request: Request, then: Callable[[Request], Awaitable[Response]]) -> Response:
        if denial := denied(access, request.headers, request.scope["path"] in _PAGES):
            return JSONResponse({"detail": denial.detail}, denial.status_code)
        response = await then(request)
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.exception_handler(InputError)
    @app.exception_handler(OSError)
    def refuse(request: Request, error: Exception) -> Response:
        """The page sends a decision again after a 503."""
        is_passing = isinstance(error, RunningError) or not isinstance(error, InputError)
        return JSONResponse({"detail": str(error)}, 503 if is_passing else 422)

    @app.get("/api/recordings")
    def recordings() -> dict[str, Any]:
        with one_at_a_time:
            study = nights.study
            lacking = missing(study.root, study.name)
            return {"study": study.name, "recordings": nights.listing(), "warning": lacking}

    @app.get("/api/recording")
    def recording(
        name: str, blind: bool = False, keep_blind: bool = False, reviewer: str = ""
    ) -> Response:
        with one_at_a_time:
            night = nights.reopened(name)
            blind = blind or (keep_blind and night.is_scored_blind())
            shown = layout(night) | scoring(night, blind, reviewer[:100])
            shown["tiles"] = night.traces._context_layout
            shown["is_rodent"] = species_of(night.study.settings) != "human"
            return JSONResponse(shown)

    @app.get("/api/state")
    def state(name: str) -> dict[str, Any]:
        with one_at_a_time:
            return _state(nights[name])

    @app.get("/api/scoring")
    def current_scoring(name: str, blind: bool = False) -> Response:
        with one_at_a_time:
            return JSONResponse(scoring(nights[name], blind))

    @app.get("/api/context")
    def context(name: str, tile: Annotated[int, Query(ge=0)]) -> Response:
        return Response(to_draw(name).traces._context(tile))

    @app.get("/api/epoch")
    def epoch(name: str, index: Annotated[int, Query(ge=0)]) -> Response:
        if index >= len((night := to_draw(name)).rows):
            raise InputError(f"The recording has {len(night.rows)} epochs.")
        return Response(night.traces.epoch(index).astype("<f4").tobytes())

    @app.get("/api/spectrogram")
    def spectrogram(name: str) -> Response:
        with one_at_a_time:
            traces = nights[name].traces
        return Response(traces.spectrogram(), media_type="image/png")

    @app.post("/api/decision")
    def decision(asked: Decision) -> dict[str, Any]:
        with one_at_a_time:
            night, replaced, who = night_of(asked), None, asked.reviewer
            if asked.undoes:
                night.undo(asked.onset, asked.undoes, who, asked.id)
            elif asked.restore is None:
                label = asked.labels or asked.label
                replaced = night.decide(asked.onset, label, who, asked.blind, asked.id)
            else:
                night.restore(asked.onset, asked.restore, who)
            night.follow()
            added = {"n_added": len(night._sent(asked.id))}
            return {"replaced": replaced} | progress(night, asked.blind) | added

    @app.post("/api/lights")
    def lights(asked: _Lights) -> Response:
        times_s = asked.off_s, asked.on_s
        return scoring_after(asked, lambda night: night.set_lights(*times_s, asked.reviewer))

    @app.post("/api/update")
    def update(asked: Action) -> Response:
        return scoring_after(asked, Night.update)

    @app.post("/api/sign-off")
    def sign_off(asked: Signature) -> Response:
        return scoring_after(asked, lambda night: night.sign_off(asked.reviewer, asked.revision))

    @app.post("/api/reopen")
    def reopen(asked: Action) -> Response:
        return scoring_after(asked, lambda night: night.reopen(asked.reviewer))

    @app.get("/api/hypnogram.edf")
    def hypnogram(name: str) -> Response:
        with one_at_a_time, tempfile.TemporaryDirectory() as folder:
            write_hypnogram(nights[name].for_export(), file := Path(folder) / "hypnogram.edf")
            return Response(file.read_bytes(), media_type="application/octet-stream")

    add_pages(app, "somnops.review", _PAGES)
    return app
