"""The outbreak that one case starts in a household, from the Markov chain of how many are in each compartment."""

import numpy as np

from doseplan.abm.population.illness import Illness
from doseplan.scenario.schema import Floats, Ints

_MOST_STATES = 3000
_NEGLIGIBLE = 1e-9


def discounted_size(illness: Illness, housemates: Floats, growth_per_day: float) -> float:
    """Return the mean of the sum of exp(-growth x time of infection) over a first case and the housemates it leads to.

    `illness.infectiousness` must be the rate a day at which a case infects a given housemate. `housemates` holds the
    chance that the first case has 0, 1, 2... who are susceptible.

    The chances of all states are carried forward one event at a time. A wait with the total rate q is discounted by
    q / (q + growth) on average. The result is exact unless there are too many states, and then a sample is carried on.
    """
    count = len(illness.entry)
    # A state counts the people in each compartment, and last the susceptible.
    one = np.eye(count + 1, dtype=np.int64)
    timed = np.column_stack([illness.rates - np.diag(illness.rates.diagonal()), -illness.rates.sum(axis=1)])
    left, entered = np.nonzero(timed > _NEGLIGIBLE)
    # The last entry is for the infections that will never be infectious.
    entry = np.append(illness.entry, max(1 - illness.entry.sum(), 0))
    starts, into = np.flatnonzero(entry > _NEGLIGIBLE), one * (np.arange(count + 1) < count)
    changes = np.vstack([into[entered] - one[left], into[starts] - one[count]])
    # Equal states are found by a random linear hash.
    hashing = np.random.default_rng(0).integers(1 << 53, size=count + 1)

    susceptible, start = np.nonzero(np.outer(housemates, illness.entry))
    states, size = one[start] + susceptible[:, None] * one[count], 1.0
    weights: Floats = housemates[susceptible] * illness.entry[start]
    while True:
        is_running = (states[:, count] > 0) & states[:, :count].any(axis=1)
        states, weights = _thinned(states[is_running], weights[is_running])
        if weights.sum() < _NEGLIGIBLE:
            return size
        force = states[:, count] * (states[:, :count] @ illness.infectiousness)
        rates = np.hstack([states[:, left] * timed[left, entered], np.outer(force, entry[starts])])
        chances = rates * (weights / (rates.sum(axis=1) + growth_per_day))[:, None]
        size += float(chances[:, len(left) :].sum())
        state, event = np.nonzero(chances)
        codes = (states @ hashing)[state] + (changes @ hashing)[event]
        _, first, merged = np.unique(codes, return_index=True, return_inverse=True)
        states = states[state[first]] + changes[event[first]]
        weights = np.bincount(merged, chances[state, event]).astype(float)


def _thinned(states: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Return at most `_MOST_STATES` states: the heavy ones, and a systematic sample of the light with their weight."""
    if len(states) <= _MOST_STATES:
        return states, weights
    least = weights.sum() / _MOST_STATES
    is_kept = np.diff(np.floor(0.5 + np.minimum(weights / least, 1).cumsum()), prepend=0) > 0
    return states[is_kept], np.maximum(weights[is_kept], least)
