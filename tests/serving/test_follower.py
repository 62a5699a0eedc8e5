from unittest.mock import Mock

import pytest

from somnops.errors import InputError
from somnops.serving import follower as module
from somnops.serving.follower import Follower
from somnops.workspace.locks import locked


@pytest.fixture
def registry(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "load_scorer", Mock(side_effect=lambda uri: f"model {uri}"))
    monkeypatch.setattr(module, "note_production", Mock())
    monkeypatch.setattr(module, "RETRY_S", 0)
    return Mock(root=tmp_path, study="small", uri=str, resolve=lambda alias: 1)


def test_the_old_model_stays_until_the_new_one_loads(registry):
    follower = Follower(registry, "production")
    registry.aliases.side_effect = [OSError("secret"), {}, {"production": 2}, {"production": 2}]
    module.load_scorer.side_effect = [ValueError("secret"), "model 2"]
    for problem in ("MLflow cannot be reached", "no version", "Version 2 cannot be loaded"):
        follower.refresh()
        assert follower.current == ("small", 1, "model 1")
        assert problem in follower.problem and "secret" not in follower.problem
    follower.refresh()
    assert (follower.current, follower.problem) == (("small", 2, "model 2"), "")


def test_a_move_is_noted_once_and_not_while_an_alias_is_being_moved(registry):
    follower = Follower(registry, "production")
    registry.aliases.return_value = {"production": 2}
    with locked(registry.root, "aliases-small"):
        follower.refresh()
    assert (follower.current.version, module.note_production.call_count) == (2, 1)
    follower.refresh()
    follower.refresh()
    assert module.note_production.call_count == 2


def test_a_first_model_that_does_not_load_is_an_input_error(registry):
    module.load_scorer.side_effect = OSError("gone")
    with pytest.raises(InputError, match="Version 1 of small cannot be loaded"):
        Follower(registry, "production")
