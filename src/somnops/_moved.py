"""Where the modules, names and arguments of earlier releases are now.

Programs that use them keep working, with a `DeprecationWarning`. An entry is never removed.
"""

import importlib
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce, wraps
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from itertools import product
from types import ModuleType
from typing import Any, ClassVar

MODULES = {
    "cohort.layouts.rodent": "cohort.layouts",
    "cohort.layouts.sleep_edf": "cohort.layouts",
    "cohort.layouts.unlisted": "cohort.layouts",
    "cohort.survey.recordings": "cohort.survey",
    "cohort.survey.table": "cohort.survey",
    "datasets.openneuro": "datasets",
    "datasets.sleep_edf": "datasets",
    "evaluation.explanations": "explain.shap_values",
    "evaluation.importance": "explain.importance",
    "evaluation.needs": "stagers.scope",
    "evaluation.occlusion": "explain.occlusion",
    "evaluation.pretrained": "evaluation.controls",
    "io.channel_names": "channels.names",
    "io.cohorts": "cohort.layouts",
    "io.downloads": "datasets",
    "io.formats.sidecars": "io.bids",
    "io.inspection": "cohort.inspection",
    "io.labels.stages": "hypnogram.stages",
    "io.labels.trim": "hypnogram.trim",
    "io.survey": "cohort.survey",
    "models.pretrained": "models.linear",
    "pretrained": "stagers.yasa",
    "pretrained.channels": "io.preference",
    "pretrained.filtering": "signal.fir",
    "pretrained.limits": "stagers.yasa.staging",
    "pretrained.nights": "stagers.yasa.staging",
    "pretrained.scope": "stagers.scope",
    "promotion.current": "promotion.evidence",
    "registry.evidence": "promotion.evidence",
    "registry.history": "promotion.history",
    "registry.location": "workspace.mlflow_store",
    "report.filing": "predict.outputs",
    "report.filing_paths": "predict.paths",
    "report.night": "viz.night",
    "report.style": "viz.style",
    "scoring.answers": "scoring.predictions",
    "scoring.containment": "io.containment",
    "scoring.discovery": "predict.discovery",
    "scoring.likeness": "monitoring.drift",
    "scoring.limits": "scoring.trained",
    "scoring.pretrained": "_old_calls",
    "scoring.statistics": "hypnogram.statistics",
    "scoring.uploads": "io.uploads",
    "serving.answers": "serving.responses",
    "stages.pretrained": "stages.stagers",
    "workspace.advance": "orchestration.advance",
    "workspace.cache": "execution.cache",
    "workspace.checkpoints": "execution.checkpoints",
    "workspace.cluster": "execution.cluster",
    "workspace.cluster_job": "execution.cluster_job",
    "workspace.connect": "registry.connect",
    "workspace.external": "promotion.validation",
    "workspace.files": "files",
    "workspace.fingerprint": "stages.fingerprint",
    "workspace.gate": "promotion.gate",
    "workspace.mlflow_ui": "registry.ui",
    "workspace.orchestrate": "orchestration.runs",
    "workspace.outcome": "orchestration.outcome",
    "workspace.pool": "execution.pool",
    "workspace.prefect_server": "orchestration.prefect_server",
    "workspace.processes": "execution.processes",
    "workspace.promotion": "promotion.aliases",
    "workspace.schedule": "orchestration.schedule",
    "workspace.today": "promotion.current",
}
"""Each old module or package, and the present one. All names here follow `somnops.`."""

_MERGED = {
    "channels.names": "channel derivations kinds",
    "cohort.layouts.bids": "participants",
    "cohort.survey.acquisitions": "datasets",
    "cohort.survey.findings": "classes",
    "datasets.transfer": "remote retry",
    "evaluation.comparison": "paired",
    "evaluation.crops": "excerpts",
    "evaluation.stress": "cuts",
    "execution.pool": "checkpoints cluster",
    "explain.importance": "occlusion",
    "features.batch": "analytic",
    "features.connectivity": "coupling graph tangent",
    "features.fine_spectra": "window_spectrum",
    "features.spectral": "aperiodic band_ratios vigilance welch",
    "features.time_domain": "complexity raw shape window_time",
    "features.waveform_sums": "envelope",
    "hypnogram.stages": "stage_set trim",
    "io.export": "stored_hypnogram",
    "io.feature_table": "table_batches",
    "io.formats.bare": "npy parquet text_columns",
    "io.formats.delimited": "epoch_rows",
    "io.formats.edf": "edf_header",
    "io.formats.matlab": "eeglab mat",
    "io.formats.mne_formats": "fif",
    "io.formats.timestamps": "clocks timeline",
    "io.formats.wearables": "devices",
    "io.labels._programs": "elan sirenia sleepsign visbrain",
    "io.labels.align": "placement",
    "io.labels.arrays": "json_lists",
    "io.labels.codes": "legends",
    "io.labels.events": "grid lights",
    "io.labels.intervals": "numbers roles",
    "io.labels.markup": "nsrr profusion sleepware wonambi",
    "io.labels.predictions": "scorers",
    "io.labels.source": "spans",
    "io.labels.times": "clock",
    "io.recording": "units",
    "io.sheets": "text",
    "io.uploads": "containment",
    "models.kernels": "gru_kernels",
    "models.nets.architectures": "layers",
    "models.nets.estimator": "batches",
    "models.recurrent": "gru_training",
    "models.selection": "nca",
    "models.smoothing": "calibration",
    "models.stager": "average",
    "models.trees": "boosting forest",
    "orchestration.prefect_server": "profile",
    "orchestration.runs": "schedule",
    "predict.paths": "discovery",
    "promotion.gate": "labels",
    "quality.artifacts": "amplitude measures",
    "quality.contracts": "suites",
    "registry.connect": "ui",
    "registry.store": "opening",
    "registry.tracking": "leftovers monitoring",
    "report.disagreements": "scorers",
    "report.figures": "group_figures hypnograms",
    "report.page": "monitoring",
    "report.row_figures": "scalp",
    "report.shap_figures": "importance_figures occlusion_figures",
    "review.app": "nights views",
    "review.night": "blind sources",
    "scoring.card": "probe",
    "scoring.results": "predictions",
    "scoring.verdict": "baseline",
    "serving.app": "openapi server streaming",
    "serving.web": "guard metrics source",
    "serving.workers": "responses",
    "settings.base": "values",
    "signal.cleaning": "cap ica iclabel",
    "signal.epochs": "causal",
    "signal.kernels": "order_statistics",
    "simulate.cohort": "hypnogram sleep",
    "simulate.rodent": "rodent_hypnogram rodent_signals",
    "stages.evaluation": "audit",
    "stages.qc": "qc_table",
    "stages.score": "scored_folder scored_recording scoring_model",
    "stages.train": "card untested",
    "workspace.mlflow_store": "aliases links ports",
    "workspace.repro": "tools",
    "workspace.template": "create upgrade",
}
"""Each module, and those beside it that it has taken in."""
for _module, _taken in _MERGED.items():
    MODULES |= {f"{_module.rpartition('.')[0]}.{old}": _module for old in _taken.split()}

NAMES = {
    "cohort.survey.findings:Wishes": "cohort.survey.findings:RequestedSettings",
    "evaluation.controls:take_pretrained": "evaluation.controls:take_baseline",
    "evaluation.fitting:Side": "evaluation.fitting:TrainingSet",
    "evaluation.fitting:make_side": "evaluation.fitting:make_training_set",
    "evaluation.search:Sides": "evaluation.search:PreparedFold",
    "evaluation.search:make_sides": "evaluation.search:prepare_fold",
    "hypnogram.statistics:caveat": "_old_calls:caveat",
    "io.export:merge_runs": "hypnogram.statistics:merge_runs",
    "io.formats.edf_header:Signal": "io.formats.edf_header:SignalHeader",
    "io.montage:MIN_SFREQ": "cohort.survey.channels:MIN_SFREQ",
    "io.montage:choose_channels": "cohort.survey.channels:choose_channels",
    "io.recording:Channel": "io.recording:Signal",
    "models.catalogue:pretrained_models": "_old_calls:pretrained_models",
    "models.stager:Stager": "models.stager:FittedModel",
    "monitoring.drift:Likeness": "monitoring.drift:DriftReference",
    "orchestration.runs:prepare_client": "orchestration.prefect_server:prepare_client",
    "promotion.evidence:Today": "promotion.evidence:CurrentData",
    "promotion.gate:Ruling": "promotion.gate:Decision",
    "promotion.gate:judge": "promotion.evidence:run_gate",
    "promotion.gate:run_gate": "promotion.evidence:run_gate",
    "promotion.gate:smoke_test": "promotion.evidence:smoke_test",
    "registry.outage:passing_fault": "registry.outage:transient_fault",
    "report.hypnograms:stage_order": "_old_calls:stage_order",
    "report.wording:model_name": "models.catalogue:model_name",
    "report.wording:model_title": "models.catalogue:model_title",
    "scoring.pretrained:PretrainedScorer": "scoring.scorer:AnyChannelScorer",
    "scoring.results:answer_table": "_old_calls:answer_table",
    "scoring.results:end_to_end": "_old_calls:end_to_end",
    "scoring.results:summarise": "_old_calls:summarise",
    "scoring.results:table_results": "_old_calls:table_results",
    "scoring.sign_off:statistics_row": "scoring.results:statistics_row",
    "settings.overrides:as_assignments": "settings.overrides:as_overrides",
    "settings.overrides:parse_assignments": "settings.overrides:parse_overrides",
    "stagers.scope:fits_epochs": "_old_calls:fits_epochs",
    "stagers.yasa.staging:Pass": "_old_calls:Pass",
    "stagers.yasa.staging:run_pretrained": "_old_calls:run_pretrained",
    "stages.outputs:kept_members": "stages.outputs:training_members",
    "stages.stagers:rescore": "_old_calls:rescore",
    "stages.stagers:stage_probabilities": "_old_calls:stage_probabilities",
    "stages.stagers:write_pretrained": "_old_calls:write_pretrained",
    "viz.style:class_colours": "hypnogram.plot:class_colours",
    "workspace.repro:PASSING_FAULT": "workspace.repro:TRANSIENT_FAULT",
    "workspace.repro:PassingError": "workspace.repro:TransientError",
    "workspace.repro:DVC": "_old_calls:DVC",
    "workspace.repro:stopping_children": "workspace._dvc:stopping_children",
}
"""Each old name, under any name that its module has had, and the present one."""

# A label format's `recognises` and `read`, and a net's `build`, now end in its name.
_FORMATS = "elan json_lists nsrr profusion sirenia sleepsign sleepware visbrain wonambi"
for _name, _verb in product(_FORMATS.split(), ("recognises", "read")):
    NAMES[f"io.labels.{_name}:{_verb}"] = f"{MODULES[f'io.labels.{_name}']}:{_verb}_{_name}"
_NETS = "cnn cnn1d deepconvnet eegnet lstm mlp sequence shallowconvnet tinycnndeep transformer"
for _name in _NETS.split():
    MODULES[f"models.nets.architectures.{_name}"] = "models.nets.architectures"
    NAMES[f"models.nets.architectures.{_name}:build"] = f"models.nets.architectures:build_{_name}"

ARGUMENTS = {
    "cohort.survey:survey_recordings": {"wishes": "requested"},
    "cohort.survey:survey_table": {"wishes": "requested"},
    "evaluation.fitting:fit": {"side": "training"},
    "evaluation.fitting:tuned": {"side": "training"},
    "evaluation.search:search": {"sides": "prepared"},
    "io.montage:pick_channels": {"names": "channels"},
    "models.catalogue:model_name": {"model": "name"},
    "models.catalogue:model_title": {"model": "name"},
    "models.stager:previous_of": {"answers": "proba"},
    "predict.paths:find_inputs": {"assignments": "overrides"},
    "predict.outputs:score_files": {"assignments": "overrides"},
    "promotion.evidence:CurrentData.aligned": {"answers": "predictions"},
    "report.methods:methods_paragraph": {"n_set_aside": "n_excluded"},
    "scoring.validation:validate": {"assignments": "overrides"},
    "scoring.verdict:verdict_of": {"answers": "predictions"},
    "settings.overrides:override": {"assignments": "overrides"},
    "settings.overrides:parse_overrides": {"assignments": "overrides"},
    "settings.recipes:load_recipe": {"assignments": "overrides"},
}
"""Each function, where it is defined now, with its arguments' old and present names."""


def _starts_with_table(*args: Any, **kwargs: Any) -> bool:
    return hasattr(args[0], "iloc") if args else "table" in kwargs


CALLS: dict[str, Callable[..., bool]] = {
    "hypnogram.statistics:sleep_statistics": lambda *args, **kwargs: len(args) + len(kwargs) < 4,
    "io.export:write_hypnogram": _starts_with_table,
    "viz.night:night_figure": _starts_with_table,
    "viz.night:save_night": _starts_with_table,
}
"""Functions that took other things, and how to tell a call for their namesake in `_old_calls`."""

BY_STAGER = {
    "evaluation.dataset:Dataset.__init__": [
        (13, "pretrained", "staged"),
        (14, "rescore", "rescore"),
    ],
    "inputs.base:Prepared.__init__": [(6, "pretrained", "stagings")],
    "models.stager:Inputs.__new__": [(6, "pretrained", "staged")],
    "scoring.card:make_probe": [(1, "pretrained", "stagers")],
    "scoring.trained:TrainedStager.__init__": [(3, "weights", "stagers")],
}
"""Arguments that held YASA's part, and now hold each stager's: place, old and present name."""

ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "evaluation.dataset:Dataset.pretrained": lambda data: data.staged.get("yasa"),
    "inputs.base:Prepared.pretrained": lambda prepared: _old_calls().yasa_pass(prepared),
    "models.kind:ModelKind.reads_pretrained": lambda kind: bool(kind.stager),
    "models.stager:FittedModel.is_pretrained": lambda model: not model.learns,
    "models.stager:FittedModel.reads_pretrained": lambda model: bool(model.stagers),
    "models.stager:Inputs.pretrained": lambda inputs: inputs.staged.get("yasa"),
    "scoring.trained:TrainedStager.weights": lambda s: getattr(
        s.stagers.get("yasa"), "weights", None
    ),
}
"""Attributes that are gone, and how to compute each."""

_IN_COPIED_FILES = {
    *(f"orchestration.{name}" for name in ("advance", "notices", "notify", "outcome", "runs")),
    *(f"workspace.{name}" for name in ("advance", "orchestrate", "outcome")),
    *(f"workspace.{name}" for name in ("locks", "paths", "push", "repro")),
}
"""Workspaces' copies of `flows/pipeline.py` import these. Users did not write them: no warning."""


class AsTuple:
    """Lets a dataclass that was a named tuple go on unpacking into its `_fields`, and yet grow."""

    _fields: ClassVar[tuple[str, ...]]

    def __getitem__(self, index: Any) -> Any:
        return tuple(self._asdict().values())[index]

    def __len__(self) -> int:
        return len(self._fields)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def _replace(self: Any, **changes: Any) -> Any:
        return replace(self, **changes)


class Finder:
    """The entry of `sys.meta_path` that applies the tables."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        """Return how to import a module that the tables mention, and else None."""
        package, _, module = name.partition(".")
        if package != "somnops":
            return None
        if len(names := _names_of(module)) > 1:
            return ModuleSpec(name, _Moved(name, f"somnops.{names[-1]}"))
        if _has_entries(module) and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None


class _Moved(SourceFileLoader):
    """Makes an old name stand for the module in `path`, so that classes stay identical."""

    def exec_module(self, module: ModuleType) -> None:
        names = _names_of(self.name.removeprefix("somnops."))
        present = importlib.import_module(self.path)
        _warn(names[0], f"{self.name} has moved to {self.path}.")
        if any(map(_has_entries, names[:-1])):
            # The module that it was merged into may use one of its names for something else.
            vars(module).update(__getattr__=partial(_look_up, names), __path__=[])
        else:
            sys.modules[self.name] = present


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        here = self.name.removeprefix("somnops.")
        vars(module)["__getattr__"] = partial(_look_up, [here])
        if any(old.startswith(f"{here}.") for old in MODULES):
            vars(module).setdefault("__path__", [])  # It may have been a package.
        for key in {*ARGUMENTS, *CALLS, *BY_STAGER, *ATTRIBUTES}:
            if key.startswith(f"{here}:"):
                *classes, name = key.partition(":")[2].split(".")
                owner = reduce(getattr, classes, module)
                if key in ATTRIBUTES:
                    setattr(owner, name, property(partial(_old_attribute, key)))
                else:
                    setattr(owner, name, _taking_old_calls(getattr(owner, name), key))


def _names_of(module: str) -> list[str]:
    """Return a module's name, and those that it has had since."""
    if moved := [old for old in MODULES if f"{module}.".startswith(f"{old}.")]:
        old = max(moved, key=len)
        return [module, *_names_of(MODULES[old] + module.removeprefix(old))]
    return [module]


def _has_entries(module: str) -> bool:
    keys = (*MODULES, *NAMES, *ARGUMENTS, *CALLS, *BY_STAGER, *ATTRIBUTES)
    return any(key.startswith((f"{module}:", f"{module}.")) for key in keys)


def _look_up(modules: Sequence[str], name: str) -> Any:
    for module in modules:
        if new := NAMES.get(f"{module}:{name}"):
            place, _, attribute = new.partition(":")
            fate = "is deprecated" if place == "_old_calls" else f"is now somnops.{new}"
            _warn(module, f"somnops.{module}:{name} {fate}.".replace(":", "."))
            found = importlib.import_module(f"somnops.{place}")
            return reduce(getattr, attribute.split("."), found)
    if len(modules) > 1:
        return getattr(importlib.import_module(f"somnops.{modules[-1]}"), name)
    raise AttributeError(f"module 'somnops.{modules[0]}' has no attribute '{name}'")


def _taking_old_calls(function: Callable[..., Any], key: str) -> Callable[..., Any]:
    name, renamed, is_old = function.__name__, ARGUMENTS.get(key, {}), CALLS.get(key)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_old and is_old(*args, **kwargs):
            _warn(key, f"This call of {name} is deprecated. See help({name}) for its arguments.")
            return getattr(_old_calls(), name)(*args, **kwargs)
        for old, new in renamed.items():
            if old in kwargs and new not in kwargs:
                _warn(key, f"The argument '{old}' of {name} is now '{new}'.")
                kwargs[new] = kwargs.pop(old)
        for at, old, new in BY_STAGER.get(key, ()):
            if not isinstance(
                value := args[at] if at < len(args) else kwargs.get(old, {}), Mapping
            ):
                _warn(key, f"The argument '{old}' is now '{new}', a mapping by the stagers' names.")
                if at < len(args):
                    args = (*args[:at], _old_calls().by_stager(value), *args[at + 1 :])
                else:
                    del kwargs[old]
                    kwargs[new] = _old_calls().by_stager(value)
        return function(*args, **kwargs)

    return call


def _old_attribute(key: str, owner: Any) -> Any:
    _warn(key, f"{key.partition(':')[2]} is deprecated: a model may build on any stagers.")
    return ATTRIBUTES[key](owner)


def _old_calls() -> Any:
    return importlib.import_module("somnops._old_calls")


def _warn(old: str, message: str) -> None:
    if old not in _IN_COPIED_FILES:
        warnings.warn(message, DeprecationWarning, stacklevel=3)
