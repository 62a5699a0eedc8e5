"""Every setting of a study, declared once with its type, default and meaning."""

from typing import Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
)
from pydantic import model_validator as validator

from somnops.settings.base import Band, Names, Section, Share, SomeNames, Unit
from somnops.settings.training import TrainSettings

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
    aliases: dict[str, Names] = {}
    """Other labels of a channel, in order of preference, such as `{C4-M1: [EEG, EEG2]}`."""
    kinds: tuple[Literal["eeg", "eog", "emg"], ...] = ("eeg",)
    """The kinds of channel that are taken when `channels` is empty."""
    most_channels: PositiveInt | None = None
    """The most channels that are taken when `channels` is empty: the first in the files."""
    unit: Unit | None = None
    """The unit of channels whose file gives none: nV, uV, mV or V."""
    override_unit: bool = False
    """Apply `unit` to every channel, for files whose headers state a wrong one."""
    sfreq: PositiveFloat | None = None
    """The rate, in Hz, of bare arrays (`.npy`, `.mat`, CSV, Parquet) without a time column."""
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
    compress: bool = False
    """Round epochs so that they are stored at a quarter of the size. New studies do."""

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

    species: Literal["human", "rodent"] | None = None
    """Whose recordings these are. A stager for another species is not used."""
    stages: Names | None = None
    """The classes to score by, beside those in the label files; null for the species' usual."""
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
    """Exclude a night if it has fewer epochs of any sleep stage that the cohort has."""
    sample_per_stage: PositiveInt | None = None
    """Score only a fixed random draw of this many epochs per stage and recording."""
    rename: dict[str, str | None] = {}
    """Classes to rename or merge, such as `{N1: light, N2: light}`; null leaves one unscored."""
    ignore_date: bool = False
    """Align by time of day where the labels' date is not the recording's, as after anonymising."""
    day_first: bool | None = None
    """Whether 01/02 is 1 February; null lets the rows and the recording's date decide."""
    acquisition: str | None = None
    """The BIDS `acq` label to use where a night has several; null uses all. `add` fills this in."""
    person_column: str | None = None
    """The column of `participants.tsv` that identifies a person; null looks for one like `pid`."""
    test_assisted: bool = True
    """Test on a model's output that a person reviewed, even where there are enough human labels."""
    rem_from_wake: bool = True
    """Let REM follow wake directly, as in narcolepsy. The `rodent` stager and recipe do not."""
    min_bout_s: NonNegativeFloat = 0
    """A model's shorter bouts are joined to their neighbours."""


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
    """On the QC table. A row that breaks one is excluded."""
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
    """A recording whose mean is beyond one of these limits is excluded."""
    unscored: tuple[Artifact, ...] = ("missing", "flat", "clipped")
    """Flags that keep an epoch out of training and evaluation, and leave it without a label."""
    find_dead: bool = True
    """Leave a channel out where it holds mere noise, as from a loose electrode."""
    min_confidence: Share = 0.6
    """`predict` flags an epoch whose most probable class has a lower probability."""
    max_bad_channels: float = Field(0.1, ge=0, lt=1)
    """The share of EEG channels that may be beyond the limits; they are then left out."""
    amplitude_uv: tuple[PositiveFloat, PositiveFloat] = (0.5, 2000.0)
    """A recording whose typical EEG standard deviation is outside this range has a wrong unit."""
    max_duplicated: Share = 0.25
    """A recording is excluded if a larger share of its epochs occurs in an earlier one."""
    min_labelled: Share = 0.05
    """A recording is excluded if a smaller share of its epochs has a label."""
    min_subjects_per_class: PositiveInt = 2
    """The run stops if a class occurs in fewer subjects."""
    max_lost: Share = 0.5
    """The run stops if a larger share of the recordings is excluded."""
    expectations: OwnExpectations = OwnExpectations()

    @field_validator("recording", mode="before")
    @classmethod
    def _fill_from_own_defaults(cls, given: Any) -> Any:
        defaults = cls.model_fields["recording"].default.model_dump()
        return defaults | given if isinstance(given, dict) else given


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


class ExplainSettings(Section):
    """SHAP on the held-out folds."""

    rows: PositiveInt = 200
    """The most held-out rows that are explained per model, over all folds."""


class PromoteSettings(Section):
    """The gate to `staging` and `production`."""

    staging: bool = True
    """Whether a run moves `staging` to a new model that passes the gate."""
    production: bool = False
    """Whether a run then moves `production` too, through the same gate."""
    metric: Literal["kappa", "accuracy", "balanced_accuracy", "macro_f1"] = "kappa"
    """The score that the gate judges by."""
    floor: float | None = Field(None, ge=-1, le=1)
    """The lowest score on new subjects that passes; null for no floor."""
    margin: NonNegativeFloat = 0.02
    """The loss against the model that would be replaced that is still tolerated."""
    stress_margin: NonNegativeFloat = 0.05
    """The same for each stress test's accuracy; `margin` counts instead if it is larger."""
    label_audit: bool = False
    """Refuse a model while the label audit finds a shift or swapped codes; otherwise only warn."""
    vouched: tuple[str, ...] = ()
    """The recordings or reviewers that you have checked, so that their findings refuse no model."""


class AnalysisSettings(Section):
    """From final hypnograms to the study's results."""

    enabled: bool = True
    """Whether a run ends with the analysis."""
    by: SomeNames = ()
    """The columns of `recordings.csv` whose groups are compared."""
    measures: SomeNames = ()
    """The results' columns that are compared; empty for the usual ones."""
    baseline: str | None = None
    """The cell of `recordings.csv` that marks a baseline night, such as `rested`."""
    spindles: Literal["sumo", "yasa"] = "sumo"
    """The detector of spindles."""
    zt0: str | None = None
    """The time at which animals' lights go on, such as `07:00`, unless `recordings.csv` has it."""
    light_h: float = Field(12, ge=0, le=24)
    """The hours that those lights stay on."""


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
    analysis: AnalysisSettings = AnalysisSettings()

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
            "labels.rem_from_wake: false": not self.labels.rem_from_wake,
            "labels.min_bout_s": self.labels.min_bout_s,
        }
        if self.signal.causal and (found := [name for name, on in looks_ahead.items() if on]):
            raise ValueError(f"signal.causal rules out: {'; '.join(found)}.")
        return self
