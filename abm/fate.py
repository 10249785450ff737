"""The luck of individuals. `Person` objects and the compiled arrays call these same functions.

Thresholds (the Sellke construction): each person owns a rising sequence of exponentially spaced thresholds, and is
infected when the cumulative hazard passes one while they are susceptible. The thresholds of a whole stratum, merged in
order, have exponential spacings too, so they are generated as they are reached, with nothing stored or sorted. People
who return to susceptible simply meet their next one. The hazard that is accumulated is the highest of any cohort, and a
threshold counts for a person in proportion to their own.
"""

from typing import NamedTuple

import numpy as np

from doseplan.abm.draws import exponential, key_of, subkey, uniform
from doseplan.abm.jit import inlined, kernel
from doseplan.abm.pulses import Run
from doseplan.model.schema import Floats, Ints

EPISODE_BITS = 10
EPISODES = 1 << EPISODE_BITS
"""An episode ends when a person moves back to an earlier compartment, so no draw is used twice."""
COMPARTMENT_BITS = 4
_BATCH = 256


class Fate(NamedTuple):
    """The keys of one replicate, and how far each stratum has come along its thresholds."""

    duration_key: int
    route_key: int
    dose_keys: Ints
    first_person: Ints
    """Per stratum, and one past the last."""
    passed: Ints
    """Thresholds per phase and stratum."""
    to_next: Floats
    """Hazard, summed over people, until the next threshold; below 0 once that has been reached."""
    who: Ints
    level: Floats
    """The hazard above which the threshold counts for `who`."""


def fate_of(run: Run, key: int, treatments: tuple[str, ...]) -> Fate:
    """Fate on day 0. People are numbered by stratum and starting cohort."""
    per_stratum = run.tally.counts.reshape(len(run.spread.agents), -1).sum(axis=1)
    keys = run.tally.keys
    return Fate(
        duration_key=key_of(key, "duration"),
        route_key=key_of(key, "route"),
        dose_keys=np.array([key_of(key, "dose", name) for name in treatments], dtype=np.int64),
        first_person=np.append(0, np.cumsum(per_stratum)),
        passed=np.zeros(keys.shape, dtype=np.int64),
        to_next=np.array([exponential(subkey(key, 0), 0) for key in keys.ravel().tolist()]).reshape(keys.shape),
        who=np.zeros(_BATCH, dtype=np.int64),
        level=np.zeros(_BATCH),
    )


@inlined
def stay_of(episode: int, compartment: int) -> int:
    """Names one stay of a person in a compartment."""
    return episode << COMPARTMENT_BITS | compartment


@inlined
def steps_of_stay(key: int, person: int, stay: int, mean_steps: float) -> int:
    """How many timed steps a person sits out before the one in which they move."""
    return int(min(exponential(key, stay << 32 | person) * mean_steps, 1e15))


@inlined
def choose(chance: Floats, first_move: int, key: int, person: int, occasion: int, portion: float) -> int:
    """Which of a cohort's moves a person makes; -1 if the step is cut short, to `portion`, before they do."""
    luck, move = uniform(key, occasion << 32 | person), first_move
    if luck >= portion:
        return -1
    while luck >= chance[move] * portion:
        move += 1
    return move


@kernel
def accumulate(hazard: Floats, size: int, fate: Fate, phase: int, stratum: int) -> float:
    """Add the pulse's highest hazard to a stratum's thresholds, and return it."""
    peak = 0.0
    for cohort in range(stratum * size, (stratum + 1) * size):
        peak = max(peak, hazard[cohort])
    fate.to_next[phase, stratum] -= peak * (fate.first_person[stratum + 1] - fate.first_person[stratum])
    return peak


@kernel
def thresholds_passed(fate: Fate, key: int, phase: int, stratum: int, peak: float) -> int:
    """Fill `who` and `level` with the next thresholds that the hazard has passed. Returns how many."""
    spacing_key, person_key, level_key = subkey(key, 0), subkey(key, 1), subkey(key, 2)
    first, people = fate.first_person[stratum], fate.first_person[stratum + 1] - fate.first_person[stratum]
    passed, to_next, count = fate.passed[phase, stratum], fate.to_next[phase, stratum], 0
    while to_next < 0 and count < _BATCH:
        count += 1
        to_next += exponential(spacing_key, passed + count)
    for position in range(count):
        fate.who[position] = first + int(uniform(person_key, passed + position) * people)
        fate.level[position] = uniform(level_key, passed + position) * peak
    fate.passed[phase, stratum], fate.to_next[phase, stratum] = passed + count, to_next
    return count
