"""Load the registered champion afresh, score a recording with it, and set `staging`."""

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
        files = [study.data / member.path for member in kept_members(study)]
        registry = Registry(study.root, study.name)
        stage_new(registry, version, min(files, key=lambda file: file.stat().st_size))
        if registry.aliases().get("staging") == version:
            outcome, following = f"version {version}, in staging", f"{command} production"
        else:
            outcome, following = f"version {version}, taken out of staging by hand", ""
    write_json(study.build.promoted, {"version": version, "outcome": outcome, "next": following})
    return outcome
