"""The audit of reviews: each reviewer's agreement, and whether their keys are often wrong.

Agreement alone cannot tell a careless reviewer from a poor model or a hard epoch. A wrong key
gives itself away: it falls on a class that the model rules out and that neither neighbour has,
whereas a model errs on whole stretches, and mostly between classes that it finds plausible.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from somnops.evaluation.audit import _MODELS, SECOND_OPINION, _model_in_words, _moves_in_words
from somnops.evaluation.label_faults import MIN_EPOCHS, find_codes

COLUMNS = (
    "reviewer",
    "source",
    "n_epochs",
    "n_tested",
    "agreement_pretrained",
    "agreement_out_of_fold",
    "n_shared",
    "agreement_others",
    "n_judged",
    "n_stray",
    "random_share",
    "finding",
    "detail",
)
_RULED_OUT = 0.1
_UNSURE = 0.6
_SOUND_IN_SAMPLE, _SOUND_IN_DOUBT = 0.05, 0.1
"""A sound reviewer's stray labels stay below what these shares of random keys would give."""
_MIN_SHARE = 0.15
_ALPHA = 0.005
_NEAR_CHANCE = 0.4


def audit_reviewers(
    decisions: pd.DataFrame,
    opinions: Mapping[str, np.ndarray],
    classes: Sequence[str],
    epoch_s: float,
    stager_title: str = "pretrained model",
) -> pd.DataFrame:
    """Compare each reviewer's blind labels, and their assisted ones, with models and colleagues.

    Parameters
    ----------
    decisions : pandas.DataFrame
        A row per decision, in time order within a recording: `reviewer`, `source`, `recording`;
        `label`, an index into `classes`; `tests`; `is_sample`, whether the epoch was chosen
        without regard to the model; and how many other people labelled it, `n_others`, and how
        many of them alike, `n_alike`.
    opinions : mapping of str to numpy.ndarray
        The (n_decisions, n_classes) probabilities of `pretrained`, and the out-of-fold ones as
        `predicted`. Both have NaN where there are none.

    Returns
    -------
    audit : pandas.DataFrame
        A row per reviewer and source with `COLUMNS`. `finding` is empty, `keys` or `disagrees`.
    """
    records = []
    for (reviewer, source), at in sorted(decisions.groupby(["reviewer", "source"]).indices.items()):
        own, probas = decisions.iloc[at], {model: opinions[model][at] for model in _MODELS}
        shared = own[own["n_others"] > 0]
        record = {
            "reviewer": reviewer,
            "source": source,
            "n_epochs": len(own),
            "n_tested": int(own["tests"].sum()),
            "agreement_pretrained": _hits(own, probas[SECOND_OPINION]).mean(),
            "agreement_out_of_fold": _hits(own, probas["predicted"]).mean(),
            "n_shared": len(shared),
            "agreement_others": (shared["n_alike"] / shared["n_others"]).mean(),
        }
        records.append(record | _verdict(own, probas, list(classes), epoch_s, stager_title))
    return pd.DataFrame(records, columns=COLUMNS)


def _hits(own: pd.DataFrame, proba: np.ndarray) -> pd.Series:
    return (own["label"] == proba.argmax(axis=1))[~np.isnan(proba[:, 0])]


def _verdict(
    own: pd.DataFrame,
    probas: Mapping[str, np.ndarray],
    classes: list[str],
    epoch_s: float,
    stager_title: str,
) -> dict[str, Any]:
    """Judge by the model that agrees most often, so that a poor one accuses nobody."""
    model = max(probas, key=lambda name: _hits(own, probas[name]).sum())
    proba, labels = probas[model], own["label"].to_numpy()
    title = _model_in_words(model, stager_title)
    is_sample = own["is_sample"].to_numpy() & ~np.isnan(proba[:, 0])
    # Someone who picks an epoch of which the model is sure does so because it is wrong there.
    is_judged = is_sample | (proba.max(axis=1) < _UNSURE)
    stray = _stray_classes(own, proba)[is_judged]
    is_alone = (own["n_alike"] == 0).to_numpy()[is_judged]
    n_judged = len(stray)
    n_stray = int((stray[np.arange(n_judged), labels[is_judged]] & is_alone).sum())
    found = {"n_judged": n_judged, "n_stray": n_stray, "finding": "", "detail": ""}
    if n_judged < MIN_EPOCHS:
        return found
    by_chance = stray.mean()
    found["random_share"] = share = min(1, n_stray / n_judged / by_chance) if by_chance else np.nan
    sample, predicted = labels[is_sample], proba[is_sample].argmax(axis=1)
    is_large = len(sample) >= 2 * MIN_EPOCHS
    if is_large and (codes := find_codes(sample, predicted, classes, epoch_s)):
        detail = (
            f"They seem to have {_moves_in_words(codes, classes)}: changing them back raises kappa "
            f"with {title} from {codes.before:z.2f} to {codes.after:.2f}."
        )
        return found | {"finding": "keys", "detail": detail}
    sound = np.where(is_sample, _SOUND_IN_SAMPLE, _SOUND_IN_DOUBT)[is_judged, None]
    if share >= _MIN_SHARE and binom.sf(n_stray - 1, n_judged, (sound * stray).mean()) < _ALPHA:
        detail = (
            f"{n_stray:,} of {n_judged:,} fit neither {title} nor the labels beside "
            f"them, as if about {share:.0%} of the keys were pressed at random."
        )
        return found | {"finding": "keys", "detail": detail}
    if is_large and (agreement := (sample == predicted).mean()) < _NEAR_CHANCE:
        detail = f"Only {agreement:.0%} of {len(sample):,} agree with {title}."
        return found | {"finding": "disagrees", "detail": detail}
    return found


def _stray_classes(own: pd.DataFrame, proba: np.ndarray) -> np.ndarray:
    """Return (n_decisions, n_classes): what the model rules out, and neither neighbour has."""
    stray, labels = proba < _RULED_OUT, own.groupby("recording")["label"]
    for step in (-1, 1):
        stray &= labels.shift(step).to_numpy()[:, None] != np.arange(proba.shape[1])
    return stray
