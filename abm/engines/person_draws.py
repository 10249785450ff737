"""The random draws of individual people. The `mesa` and `compiled` engines both call these functions.

Infection uses thresholds (the Sellke construction). Each person has a rising sequence of exponentially spaced
thresholds, and is infected when the cumulative hazard passes one while they are susceptible. The thresholds of a whole
stratum, merged in order, have exponential spacings too. They can therefore be generated as they are reached, with
nothing stored or sorted. People who become susceptible again simply meet their next threshold.

Cohorts differ in their hazard, so a stratum accumulates the highest hazard of any of its cohorts. A threshold that is
passed then counts with a probability of the person's own hazard divided by that highest one. Traits switch level by the
same construction.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.by_reference import by_reference
from doseplan.abm.chain import Chain
from doseplan.abm.draws import exponential, key_of, minus_log, subkey, uniform, whole_number
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import kernel, prefetch
from doseplan.abm.prepared import PreparedScenario
from doseplan.scenario.schema import Floats, Ints

EPISODES = 1024
"""The number of episodes that can be told apart, after which the count wraps round.

An episode ends when a person moves back to an earlier compartment. It is part of the key of a stay, so a second stay in
the same compartment gets fresh draws.
"""
PERSON_BITS = 32
PERSON_MASK = (1 << PERSON_BITS) - 1
STAYS_PER_EPISODE = 16 << PERSON_BITS
"""By how much `stay_of` rises from one episode to the next."""
BATCH = 256
"""The most people who are handled together. It must be at least a `PAGE` of the event queue."""


@by_reference
class PersonDraws(NamedTuple):
    """The chances and random keys of one replicate, and how far each stratum has come along its thresholds."""

    mean_steps: Floats
    """The mean number of steps until a timed move, with shape (cohort,). It is 0 if the cohort has no such move."""
    chance: Floats
    """For each move, the probability of it or an earlier one of its cohort and phase, given that one happens."""
    moved: Ints
    """How many people have made each move in this substep, with shape (move,)."""
    duration_key: int
    route_key: int
    dose_keys: Ints
    """One key for each treatment."""
    first_person: Ints
    """The number of each stratum's first person, followed by the number of people in all."""
    passed: Ints
    """How many thresholds have been passed, with shape (phase, stratum)."""
    to_next: Floats
    """The hazard, summed over people, that remains until the next threshold, with shape (phase, stratum).

    It is negative once that threshold has been passed.
    """
    who: Ints
    """The person to whom each threshold of the latest batch belongs, with shape (BATCH,)."""
    level: Floats
    """For each of those thresholds, the hazard that the person's own must exceed for it to count."""
    spacing: Floats
    """For each of them, the hazard from it to the next."""


def person_draws_of(run: Run, prepared: PreparedScenario, key: int) -> PersonDraws:
    """Return a replicate's keys and first thresholds on day 0. Slots go by stratum and starting cohort."""
    chain, equations, keys = run.chain, prepared.equations, run.state.keys
    per_stratum = run.state.people.sum(axis=1).astype(np.int64)
    leaving = equations.leaving_per_day.T.repeat(prepared.classes.count, axis=0).ravel() * run.splitting.step_days
    return PersonDraws(
        mean_steps=np.divide(1, leaving, out=np.zeros_like(leaving), where=leaving > 0),
        chance=prepared.cumulative_chance[chain.source // chain.cohorts_per_stratum, chain.path],
        moved=np.zeros_like(chain.source),
        duration_key=key_of(key, "duration"),
        route_key=key_of(key, "route"),
        dose_keys=np.array([key_of(key, "dose", name) for name in equations.treatments], dtype=np.int64),
        first_person=np.append(0, np.cumsum(per_stratum)),
        passed=np.zeros(keys.shape, dtype=np.int64),
        to_next=np.array([exponential(subkey(key, 0), 0) for key in keys.ravel().tolist()]).reshape(keys.shape),
        who=np.zeros(BATCH, dtype=np.int64),
        level=np.zeros(BATCH),
        spacing=np.zeros(BATCH),
    )


@kernel
def stay_of(person: int, episode: int, compartment: int) -> int:
    """Return one integer that identifies a person's stay in a compartment during an episode."""
    # The compartment's number is split around the episode, so that a small model's stays are small numbers too.
    return ((compartment // 16 * EPISODES + episode) * 16 + compartment % 16) << PERSON_BITS | person


@kernel
def steps_of_stay(luck: float, mean_steps: float) -> int:
    """Return how many steps a person waits before the step in which their stay ends, given a uniform draw.

    This is an exponential draw with mean `mean_steps`, rounded down, and capped so that it fits an integer.
    """
    steps = minus_log(luck) * mean_steps
    return whole_number(np.floor(steps if steps < 1e15 else 1e15))


@kernel
def route_luck(key: int, stay: int, portion: float) -> float:
    """Return the draw that picks the route out of a stay.

    In a step that is cut short to the share `portion` of a whole one, a result of 1 or more means that the move does
    not happen in time.
    """
    return uniform(key, stay) * (1 / portion)


@kernel
def dose_luck(key: int, person: int, doses_had: int) -> float:
    """Return the uniform draw that decides whether a person's next dose works."""
    return uniform(key, doses_had * (1 << PERSON_BITS) + person)


@kernel
def choose(chance: Floats, first_move: int, luck: float) -> int:
    """Return the move that `luck`, which must be below 1, picks from a cohort's cumulative probabilities."""
    # The first comparison is the one that the processor could not predict, so it is added and not branched on.
    move: int = first_move + (luck >= chance[np.uint64(first_move)])
    while luck >= chance[np.uint64(move)]:
        move += 1
    return move


@kernel
def accumulate(hazard: Floats, size: int, person_draws: PersonDraws, phase: int, stratum: int) -> float:
    """Advance a stratum along its thresholds by the highest hazard of its `size` cohorts, and return that hazard."""
    peak = 0.0
    for cohort in range(stratum * size, (stratum + 1) * size):
        peak = max(peak, hazard[phase, cohort])
    person_draws.to_next[phase, stratum] -= peak * (
        person_draws.first_person[stratum + 1] - person_draws.first_person[stratum]
    )
    return peak


@kernel
def thresholds_passed(
    person_draws: PersonDraws, key: int, phase: int, stratum: int, peak: float, cohort_of: NDArray[Any]
) -> int:
    """Fill `who` and `level` with the next thresholds that have been passed, and return how many there are.

    `peak` is the result of `accumulate`. One call handles at most `BATCH`, so call again while `to_next` is negative.
    Their entries in `cohort_of`, an array by person, are loaded into the processor's cache meanwhile.
    """
    spacing_key, person_key = subkey(key, 0), subkey(key, 1)
    first = person_draws.first_person[stratum]
    people = person_draws.first_person[stratum + 1] - first
    passed, to_next, count = person_draws.passed[phase, stratum], person_draws.to_next[phase, stratum], 0
    who, level, spacing = person_draws.who, person_draws.level, person_draws.spacing
    # The spacings have mean 1, so about -to_next of them are needed. They are drawn ahead, in short loops that can be
    # vectorised.
    likely = min(BATCH, (int(-to_next) + 15) // 8 * 8)
    for position in range(likely):
        spacing[position] = uniform(spacing_key, passed + position + 1)
    for position in range(likely):
        spacing[position] = minus_log(spacing[position])
    while to_next < 0 and count < likely:
        # The whole part of this picks the person. The fraction is a second uniform draw, independent of the first.
        drawn = uniform(person_key, passed + count) * people
        person = first + int(drawn)
        who[np.uint64(count)], level[np.uint64(count)] = person, (drawn - np.floor(drawn)) * peak
        prefetch(cohort_of, person)
        to_next += spacing[np.uint64(count)]
        count += 1
    person_draws.passed[phase, stratum], person_draws.to_next[phase, stratum] = passed + count, to_next
    return count


@kernel
def count_moves(chain: Chain, counts: Floats, paths_taken: Floats, moved: Ints, phase: int) -> None:
    """Apply `PersonDraws.moved` to the `counts` and the `moved` of an `EngineState`, and clear it."""
    for move in range(np.uint64(chain.first_move_of_phase[phase]), np.uint64(chain.first_move_of_phase[phase + 1])):
        people = moved[move]
        if people > 0:
            source = np.uint64(chain.source[move])
            counts[source] -= people
            counts[np.uint64(chain.target[move])] += people
            paths_taken[source // np.uint64(chain.cohorts_per_stratum), np.uint64(chain.path[move])] += people
            moved[move] = 0
