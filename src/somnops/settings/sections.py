"""Every setting of a study, declared once with its type, default and meaning."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)
from pydantic import model_validator as validator

from somnops.settings.base import Section


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band[0] < band[1]:
        raise ValueError(f"a band is [low, high] in Hz with 0 <= low < high, got {list(band)}.")
    return band


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or len(set(names)) < len(names):
        raise ValueError(f"give at least one name and none twice, got {list(names)}.")
    return names


def _compiles(pattern: str) -> str:
    try:
        return re.compile(pattern).pattern
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}.") from None


Share = Annotated[float, Field(ge=0, le=1)]
Band = Annotated[tuple[float, float], AfterValidator(_ascending)]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_distinct),
]
Pattern = Annotated[str, AfterValidator(_compiles)]
Unit = Annotated[
    Literal["nV", "uV", "mV", "V"],
    BeforeValidator(lambda text: re.sub("[µμ]", "u", str(text).lower()).replace("v", "V")),
]
Artifact = Literal["missing", "flat", "clipped", "range", "noise", "mains"]
Component = Literal["eye", "muscle", "heart", "line_noise", "channel_noise"]


class CleanSettings(Section):
    """The cleaning of a cap's scalp channels, which ends in the average reference."""

    notch_hz: tuple[PositiveFloat, ...] = ()
    """The mains frequencies to filter out."""
    max_interpolated: Share = 0.3
    """The largest share of channels that may be bad and interpolated; 0 looks for none."""
    remove: tuple[Component, ...] = ("eye", "muscle")
    """The kinds of independent component to remove, by ICLabel; none skips the ICA."""
    min_probability: Share = 0.7
    """A component is removed if ICLabel gives it such a kind with at least this probability."""
    keep: Names | None = None
    """The channels that are kept after cleaning, as far as they are there; null keeps all."""


class SignalSettings(Section):
    """From a file to epochs."""

    channels: Names | None = None
    """The channels to use. `add` fills this in from the cohort."""
    kinds: tuple[Literal["eeg", "eog", "emg"], ...] = ("eeg",)
    """The kinds of channel that are taken when `channels` is empty."""
    most_channels: PositiveInt | None = None
    """The most channels that are taken when `channels` is empty: the first in the files."""
    unit: Unit | None = None
    """The unit of channels whose file gives none: nV, uV, mV or V."""
    override_unit: bool = False
    """Apply `unit` to every channel, for files whose headers state a wrong one."""
    sfreq: PositiveFloat | None = None
    """The rate, in Hz, of bare arrays (`.npy`, `.mat`, CSV, Parquet), whose files give none."""
    epoch_s: PositiveFloat = 30.0
    """The length of an epoch."""
    step_s: PositiveFloat | None = None
    """The time from one epoch's start to the next, for epochs that overlap; null is `epoch_s`."""
    resample_hz: PositiveFloat = 100.0
    """The rate of the stored epochs."""
    band_hz: Band | None = (0.4, 30.0)
    """The pass band of the filter; null for no filter."""
    causal: bool = False
    """Use the past only, in filters, context and smoothing, so that a stream can be scored."""
    clean: CleanSettings | None = None
    """Cleaning across channels; null for none."""

    @validator(mode="after")
    def _fits_the_rate(self) -> Self:
        if self.band_hz and self.band_hz[1] >= self.resample_hz / 2:
            raise ValueError(f"band_hz must end below half of resample_hz ({self.resample_hz:g}).")
        if self.n_samples < 16:
            raise ValueError("an epoch needs at least 16 samples: raise epoch_s or resample_hz.")
        if self.stride_s > self.epoch_s:
            raise ValueError(f"step_s must be at most epoch_s ({self.epoch_s:g}), or null.")
        return self

    @property
    def stride_s(self) -> float:
        """The time from one epoch's start to the next."""
        return self.step_s or self.epoch_s

    @property
    def n_samples(self) -> int:
        """The number of samples in a stored epoch."""
        return round(self.epoch_s * self.resample_hz)


class LabelSettings(Section):
    """From label files to a class per epoch."""

    codes: Literal["aasm", "rk", "accusleep", "sirenia", "bdhsc"] | dict[str, str | None] | None = (
        None
    )
    """What integer labels mean: a convention, or a mapping such as `{0: W, 1: N1, 9: null}`."""
    epoch_s: PositiveFloat | None = None
    """The time that one value of a plain list covers, if not `signal.epoch_s`."""
    column: str | None = None
    """The column or array that holds the labels, where a file has several that could."""
    wake_margin_min: NonNegativeFloat | None = None
    """Score only this much wake before the first sleep and after the last; null scores all."""
    min_per_stage: NonNegativeInt = 0
    """Set a night aside if it has fewer epochs of any sleep stage that the cohort has."""
    sample_per_stage: PositiveInt | None = None
    """Score only a fixed random draw of this many epochs per stage and recording."""
    rename: dict[str, str | None] = {}
    """Classes to rename or merge, such as `{N1: light, N2: light}`; null leaves one unscored."""


class ArtifactLimits(Section):
    """The largest tolerated share of each artifact; 1 turns a check off."""

    missing: Share = 0.1
    """Samples that are NaN or infinite."""
    flat: Share = 0.5
    """Seconds whose range is under `flat_uv`."""
    clipped: Share = 0.25
    """Samples stuck at the epoch's lowest or highest value."""
    range: Share = 0.1
    """Samples further than `range_uv` from the epoch's mean."""
    noise: Share = 0.5
    """Power from 35 to 100 Hz, mains apart."""
    mains: Share = 0.9
    """Power within 1 Hz of 50 or 60 Hz."""


class OwnExpectations(Section):
    """Great Expectations of your own, each a `type` with that expectation's arguments."""

    recordings: tuple[dict[str, Any], ...] = ()
    """On the QC table. A row that breaks one is set aside."""
    cohort: tuple[dict[str, Any], ...] = ()
    """On one row of counts. Breaking one stops the run."""
    features: tuple[dict[str, Any], ...] = ()
    """On a sample of the features. Breaking one stops the run."""


class QcSettings(Section):
    """What counts as an artifact, and how much of it a recording and a cohort may have."""

    flat_uv: PositiveFloat = 0.2
    """A second with a smaller range is flat."""
    range_uv: PositiveFloat = 500.0
    """A sample further from its epoch's mean is out of range."""
    max_std_uv: PositiveFloat | None = None
    """An epoch is left unscored if, filtered and cleaned, any EEG channel has a larger SD."""
    epoch: ArtifactLimits = ArtifactLimits()
    """An epoch beyond one of these limits is flagged."""
    recording: ArtifactLimits = ArtifactLimits(missing=0.5, range=0.25, noise=0.6, mains=1)
    """A recording whose mean is beyond one of these limits is set aside."""
    unscored: tuple[Artifact, ...] = ("missing", "flat", "clipped")
    """Flags that keep an epoch out of training and evaluation, and leave it without a label."""
    min_confidence: Share = 0.6
    """`predict` flags an epoch whose most probable class has a lower probability."""
    max_bad_channels: float = Field(0.1, ge=0, lt=1)
    """The share of EEG channels that may be beyond the limits; they are then left out."""
    amplitude_uv: tuple[PositiveFloat, PositiveFloat] = (0.5, 2000.0)
    """A recording whose typical EEG standard deviation is outside this range has a wrong unit."""
    max_duplicated: Share = 0.25
    """A recording is set aside if a larger share of its epochs occurs in an earlier one."""
    min_labelled: Share = 0.05
    """A recording is set aside if a smaller share of its epochs has a label."""
    min_subjects_per_class: PositiveInt = 2
    """The run stops if a class occurs in fewer subjects."""
    max_lost: Share = 0.5
    """The run stops if a larger share of the recordings is set aside."""
    expectations: OwnExpectations = OwnExpectations()


class ContextSettings(Section):
    """What an epoch learns of the rest of its recording."""

    scale: bool = False
    """Add each feature standardised within the recording."""
    neighbours: tuple[int, ...] = ()
    """Add the features of the epochs this far away; -1 is the one before."""
    windows: tuple[PositiveInt, ...] = ()
    """Add the means over this many epochs up to this one and, unless causal, from this one on."""
    contrast: PositiveInt | None = None
    """Add each feature less its mean over this many epochs to either side."""
    centre: tuple[str, ...] = ()
    """Add the features whose names end like this, less their mean over the recording."""

    @property
    def reach(self) -> int:
        """How many epochs away the furthest neighbour or window looks."""
        return max(
            [
                0,
                *map(abs, self.neighbours),
                *(width - 1 for width in (*self.windows, self.contrast or 1)),
            ]
        )


class FeatureSettings(Section):
    """From epochs to numbers."""

    families: Names = ("spectral", "time")
    """The feature families."""
    bands: dict[str, Band] = {
        "slow": (0.4, 1.0),
        "delta": (1.0, 4.0),
        "theta": (4.0, 8.0),
        "alpha": (8.0, 12.0),
        "sigma": (12.0, 16.0),
        "beta": (16.0, 30.0),
    }
    """The frequency bands, in Hz."""
    context: ContextSettings = ContextSettings()


class TrainSettings(Section):
    """The search for a model and the estimate of its accuracy."""

    protocol: Literal["subject", "leave-one-subject-out", "epoch", "within-subject"] = "subject"
    """How rows are split for testing. Only the first two, on new subjects, are registered."""
    holdout: Annotated[float, Field(ge=0.05, le=0.5)] | None = None
    """The share tested: for `epoch`, once in place of folds; for `within-subject`, 0.2 if null."""
    models: Names = ("logistic", "lightgbm")
    """The models that compete."""
    candidates: PositiveInt = 4
    """Settings tried per model: its defaults, then random draws from its space."""
    space: dict[str, dict[str, Annotated[list[Any], Field(min_length=1)]]] = {}
    """Values to draw from in place of a model's own, such as `{logistic: {C: [0.1, 1]}}`."""
    features: dict[str, Pattern] = {}
    """For a model, a regular expression that the names of its features must match."""
    outer_folds: int = Field(5, ge=2)
    """Folds that estimate accuracy."""
    inner_folds: int = Field(3, ge=2)
    """Folds, inside each training side, that choose the model."""
    search_rows: int = Field(10_000, ge=50)
    """The most rows that one fit of the search trains on."""
    kernel_rows: int = Field(5000, ge=50)
    """The most rows that `svc` and `knn` train on."""
    metric: Literal["macro_f1", "accuracy", "balanced_accuracy", "kappa", "roc_auc"] = "macro_f1"
    """The inner score that chooses the champion."""
    select: Literal["chi2_nca", "mutual_information", "anova"] | None = None
    """How features are selected inside each training side; null keeps all."""
    select_k: PositiveInt = 50
    """The number of features selected; `chi2_nca` takes this many by each of its two steps."""
    class_weights: bool = False
    """Give each class the same total weight in training."""
    calibrate: bool = True
    """Scale the probabilities by a temperature fitted on the inner folds' predictions."""
    smooth: bool = False
    """Smooth over time with a hidden Markov model, as strongly as the inner folds favour."""
    previous_stage: Annotated[
        Literal["none", "predicted", "true"],
        BeforeValidator(lambda value: str(value).lower()),
    ] = "none"
    """The previous epoch's stage as a feature: a first model's, or the scorer's, which is leaky."""
    controls: bool = True
    """Also score the majority class, shuffled labels and shuffled epochs."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Seeds the folds, the candidates and the models."""

    @property
    def on_new_subjects(self) -> bool:
        """Whether the protocol tests only on subjects that it did not train on."""
        return self.protocol in ("subject", "leave-one-subject-out")

    @property
    def leak(self) -> str:
        """The setting that makes the score too good to register, or an empty text."""
        if self.previous_stage == "true":
            return "the previous stage 'true'"
        return "" if self.on_new_subjects else f"the protocol '{self.protocol}'"


class ExplainSettings(Section):
    """SHAP on the held-out folds."""

    rows: PositiveInt = 200
    """The most held-out rows that are explained per model, over all folds."""


class PromoteSettings(Section):
    """What happens to a newly registered model."""

    staging: bool = True
    """Whether a run moves `staging` to a new model that passes its checks."""


class Settings(Section):
    """One study's entry in `params.yaml`."""

    recipe: str = ""
    """The recipe that the settings started from. It is a record, and changes nothing."""
    signal: SignalSettings = SignalSettings()
    labels: LabelSettings = LabelSettings()
    qc: QcSettings = QcSettings()
    features: FeatureSettings = FeatureSettings()
    train: TrainSettings = TrainSettings()
    explain: ExplainSettings = ExplainSettings()
    promote: PromoteSettings = PromoteSettings()

    @validator(mode="after")
    def _causal_throughout(self) -> Self:
        context = self.features.context
        looks_ahead = {
            "features.context.neighbours above 0": any(n > 0 for n in context.neighbours),
            "features.context.contrast": context.contrast,
            "features.context.centre": context.centre,
            "qc.max_bad_channels above 0": self.qc.max_bad_channels,
            "signal.clean": self.signal.clean,
            "signal.step_s": self.signal.step_s,
            "the model sequence": "sequence" in self.train.models,
        }
        if self.signal.causal and (found := [name for name, on in looks_ahead.items() if on]):
            raise ValueError(f"signal.causal rules out: {'; '.join(found)}.")
        return self
