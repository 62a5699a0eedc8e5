"""State sequences of a simulated mouse, and their labels."""

import numpy as np

STATES = ("W", "NREM", "REM")
STEP_S = 4
EPOCH_S = 10

TRANSITIONS = np.array(
    [
        [0.9702, 0.0296, 0.0002],
        [0.0387, 0.9514, 0.0099],
        [0.0568, 0.0117, 0.9315],
    ]
)
"""The chance of each next state (column) after one step in a state (row).

Counted in sub-001 and sub-002 of the Mouse Sleep Staging Validation data set (Rose et al.,
OpenNeuro ds006366, CC0), three days each. Artifact epochs are cut out and their neighbours
joined: many hide a change of state, so skipping those pairs would overstate wake.
"""


def simulate_states(n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a Markov chain that starts awake. It has no rhythm of light and dark.

    Returns:
        Indices into `STATES`, one per `STEP_S`, shape (n_steps,).
    """
    states = np.empty(n_steps, np.intp)
    start = state = 0
    while start < n_steps:
        exits = np.where(np.arange(len(STATES)) == state, 0, TRANSITIONS[state])
        stop = start + rng.geometric(exits.sum())
        states[start:stop] = state
        start, state = stop, rng.choice(len(STATES), p=exits / exits.sum())
    return states


def majority_labels(state_by_second: np.ndarray) -> np.ndarray:
    """The state that fills most of each epoch, shape (n_epochs,). A tie goes to the lower index."""
    epochs = state_by_second.reshape(-1, EPOCH_S, 1)
    return (epochs == np.arange(len(STATES))).sum(axis=1).argmax(axis=1)
