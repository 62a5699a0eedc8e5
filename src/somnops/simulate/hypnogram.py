"""Stage sequences: what a simulated sleeper does, and what a simulated scorer writes down."""

import numpy as np

EPOCH_S = 30
STAGES = ("W", "N1", "N2", "N3", "REM")
W, N1, N2, N3, REM = range(len(STAGES))

_CYCLE_EPOCHS = 180
# Per epoch of each stage, the chance that an arousal starts: deep sleep is hard to disturb.
_AROUSAL_RATE = np.array([0.0, 0.03, 0.022, 0.006, 0.018])
# Per stage, the stages that a scorer takes it for, the likelier ones repeated.
_CONFUSIONS = np.array([[N1, N1, N1], [W, N2, REM], [N1, N3, N3], [N2, N2, N2], [N1, N1, N2]])
_SLIP_RATE = np.array([0.04, 0.15, 0.04, 0.05, 0.03])
_LATE_BOUNDARY_RATE = 0.2


def simulate_hypnogram(n_epochs: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a night: a wait for sleep, then cycles of about 90 min that trade N3 for REM.

    A night too short for such a cycle gets a compressed one, so that it holds every stage.

    Returns:
        Indices into `STAGES`, shape (n_epochs,).
    """
    latency = round(min(rng.lognormal(np.log(28), 0.4), 0.12 * n_epochs))
    final_wake = round(n_epochs * rng.uniform(0.01, 0.04))
    n_asleep = n_epochs - latency - final_wake
    shares = rng.uniform(0.85, 1.15, max(1, round(n_asleep / _CYCLE_EPOCHS)))
    ends = np.round(np.cumsum(shares) / shares.sum() * n_asleep).astype(int)
    cycles = [_cycle(i, length, rng) for i, length in enumerate(np.diff(ends, prepend=0))]
    stages = np.concatenate([np.full(latency, W), *cycles, np.full(final_wake, W)])
    return _with_arousals(stages, rng)


def score(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `stages` as an imperfect scorer sees them: some changes late, some epochs wrong."""
    previous = np.concatenate([stages[:1], stages[:-1]])
    scored = np.where(rng.random(stages.size) < _LATE_BOUNDARY_RATE, previous, stages)
    confused = _CONFUSIONS[stages, rng.integers(_CONFUSIONS.shape[1], size=stages.size)]
    return np.where(rng.random(stages.size) < _SLIP_RATE[stages], confused, scored)


def _cycle(index: int, n_epochs: int, rng: np.random.Generator) -> np.ndarray:
    """Descend to N3, climb back and end in REM. `index` counts cycles from sleep onset."""
    deep = 0.38 * 0.55**index
    rem = min(0.15 + 0.05 * index, 0.34)
    light = 1 - deep - rem
    bouts = [
        (W, 0.025 if index else 0.0),
        (N1, 0.04 if index else 0.06),
        (N2, 0.45 * light),
        (N3, 0.7 * deep),
        (N2, 0.1 * light),
        (N3, 0.3 * deep),
        (N2, 0.35 * light),
        (REM, rem),
    ]
    shares = np.array([share for _, share in bouts]) * rng.lognormal(0, 0.25, len(bouts))
    ends = np.round(np.cumsum(shares) / shares.sum() * n_epochs).astype(int)
    return np.repeat([stage for stage, _ in bouts], np.diff(ends, prepend=0))


def _with_arousals(stages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Break sleep with awakenings, mostly brief, each followed by a descent through N1 and N2."""
    disturbed = stages.copy()
    longest_wake = stages.size // 30
    for start in np.flatnonzero(rng.random(stages.size) < _AROUSAL_RATE[stages]):
        n_wake = min(int(rng.lognormal(0.4, 1.0)), longest_wake)
        n_n2 = int(rng.integers(2, 6)) if stages[start] == N3 else 0
        descent = np.repeat([W, N1, N2], [n_wake, rng.geometric(0.6), n_n2])
        span = slice(start, start + descent.size)
        disturbed[span] = np.where(stages[span] == W, W, descent[: stages.size - start])
    return disturbed
