import json

import numpy as np
import pandas as pd
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from helpers import new_study, run_stages
from somnops.scoring.scorer import Scorer


def stream(address, sfreq=100, **options):
    return connect(f"{address.replace('http', 'ws')}/stream?sfreq={sfreq}", proxy=None, **options)


def test_a_stream_gives_the_rows_of_the_whole_file(start, small_cohort, night, tmp_path):
    changes = "signal.channels=[Fpz-Cz, EOG horizontal]", "train.controls=false"
    new_study(
        tmp_path, small_cohort, *changes, "features.families=[spectral]", recipe="sleep-realtime"
    )
    scorer = Scorer.load(run_stages(tmp_path, until="train").build.model)
    recording, rows = scorer.read(night), []
    samples = np.stack([channel.read()[:12_000] for channel in recording.channels])
    with stream(start(scorer), recording.channels[0].sfreq) as socket:
        assert json.loads(socket.recv())["channels"] == list(scorer.card.channels)
        for n, chunk in enumerate(np.array_split(samples, 7, axis=1)):
            socket.send(chunk.T.astype("<f4").tobytes() if n % 2 else json.dumps(chunk.tolist()))
            rows += json.loads(socket.recv())["epochs"]
        socket.send(b"odd")
        assert "2 channels" in json.loads(socket.recv())["error"]
    expected = scorer.score(recording).head(4)
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected, check_dtype=False, atol=1e-4)


@pytest.mark.parametrize(("sfreq", "cause"), [(100, "looks ahead"), ("inf", "rate")])
def test_a_stream_that_cannot_start_says_why(start, sfreq, cause):
    with stream(start(), sfreq) as socket:
        assert cause in json.loads(socket.recv())["error"]


@pytest.mark.parametrize(
    ("rules", "origin", "status"),
    [({"token": "secret"}, None, 401), ({}, "http://a.test", 403), ({"max_streams": 0}, None, 503)],
)
def test_streams_are_guarded_as_uploads_are(start, rules, origin, status):
    with pytest.raises(InvalidStatus, match=str(status)), stream(start(**rules), origin=origin):
        pass
