"""Load the registered champion afresh, score a recording with it, and set `staging`."""

from pathlib import Path

from somnops.registry.promotion import stage_new
from somnops.registry.store import Registry
from somnops.stages.outputs import kept_members
from somnops.stages.study import Study
from somnops.workspace.files import read_json, write_json


def run(study: Study) -> str:
    registered = read_json(study.build.registered)
    version, command = registered["version"], f"somnops promote {study.name} --to"
    if version is None:
        outcome, following = registered["reason"], ""
    elif not study.settings.promote.staging:
        outcome, following = f"version {version}, not promoted", f"{command} staging"
    else:
        registry = Registry(study.root, study.name)
        stage_new(registry, version, _sample(study))
        if registry.aliases().get("staging") == version:
            outcome, following = f"version {version}, in staging", f"{command} production"
        else:
            outcome, following = f"version {version}, taken out of staging by hand", ""
    write_json(study.build.promoted, {"version": version, "outcome": outcome, "next": following})
    return outcome


def _sample(study: Study) -> tuple[Path, ...]:
    member = min(kept_members(study), key=lambda each: (study.data / each.path).stat().st_size)
    return (study.data / member.path,) if study.cohort.columns else study.open(member).files
