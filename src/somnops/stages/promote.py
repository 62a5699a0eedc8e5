"""Take the registered champion through the gate, as far as the settings allow."""

from somnops.files import read_json, write_json
from somnops.promotion.aliases import promote_new
from somnops.registry.store import Registry
from somnops.stages.study import Study


def run(study: Study) -> str:
    registered = read_json(study.build.registered)
    if (version := registered["version"]) is None:
        outcome, following = registered["reason"], ""
    else:
        place, following = _promote(study, version)
        outcome = f"version {version}, {place}"
    command = following and f"somnops promote {study.name} --to {following}"
    write_json(study.build.promoted, {"version": version, "outcome": outcome, "next": command})
    return outcome


def _promote(study: Study, version: int) -> tuple[str, str]:
    """Return where the version ends up, and the alias that a person can move next."""
    if not study.settings.promote.staging:
        return "not promoted", "staging"
    registry = Registry(study.root, study.name)
    if version not in registry.versions():
        return "no longer in the registry. Delete .somnops/registry-token to register it again", ""
    if reason := promote_new(registry, "staging", version):
        return reason, ""
    if not study.settings.promote.production:
        return "in staging", "production"
    if reason := promote_new(registry, "production", version):
        return f"in staging, but {reason}", ""
    return "in staging and production", ""
