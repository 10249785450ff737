"""The `compiled` engine, which holds people in arrays and advances them with numba.

It follows `People` in `person.py`, which is easier to read, and gives the same result for the same seed. Several loops
add or multiply by a comparison in place of an `if`, because the processor could not predict that branch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.engines.event_queue import (
    PAGE,
    DoseQueues,
    EventQueue,
    book,
    dose_queues_of,
    event_queue_of,
    join,
    last_page,
    release,
    serve,
)
from doseplan.abm.engines.person_draws import (
    BATCH,
    EPISODE_BITS,
    EPISODES,
    PERSON_BITS,
    PersonDraws,
    accumulate,
    choose,
    count_moves,
    dose_luck,
    route_luck,
    stay_of,
    steps_of_stay,
    thresholds_passed,
)
from doseplan.abm.engines.run import Run
from doseplan.abm.engines.substep import prepare, settle
from doseplan.abm.jit import BoundKernel, helper, kernel, prefetch
from doseplan.abm.splitting import TIMED
from doseplan.scenario.schema import Floats, Ints

MOST_COHORTS = 1 << (32 - EPISODE_BITS)
MOST_AGENTS = 1 << PERSON_BITS
_PERSON_MASK = MOST_AGENTS - 1


class _Batch(NamedTuple):
    """Working arrays for up to `BATCH` people.

    Handling people a batch at a time lets each loop be vectorised, or at least be free of unpredictable branches.
    """

    person: Ints
    status: Ints
    move: Ints
    luck: Floats
    stay: Ints
    mean_steps: Floats
    due: Ints
    """The number of steps until each stay ends."""


class _People(NamedTuple):
    status: NDArray[np.uint32]
    """For each person, their cohort in the high bits and their episode in the lowest `EPISODE_BITS`."""
    doses_had: NDArray[np.uint32]
    person_draws: PersonDraws
    event_queue: EventQueue
    """Each entry identifies a stay (see `stay_of`). It is void if the person has already left, as after a cure."""
    queues: DoseQueues
    """A queue may still hold people who have left its cohort. They are dropped when they reach the front."""
    batch: _Batch


class CompiledPeople:
    """All the people of a run, at four bytes each, and four more if there are doses to count.

    `advance(day)` takes them through one day.
    """

    def __init__(self, run: Run, person_draws: PersonDraws) -> None:
        agents, doses_from = int(person_draws.first_person[-1]), run.splitting.first_dose_phase
        has_queue = (run.chain.first_move[doses_from:] >= 0).any(axis=0)
        # A dose or an infection that ends a timed stay early leaves its entry in the event queue, which needs room.
        early_ends = (run.chain.first_move[TIMED + 1 :, person_draws.mean_steps > 0] >= 0).any(axis=1).sum()
        people = _People(
            status=np.empty(agents, dtype=np.uint32),
            doses_had=np.zeros(agents if has_queue.any() else 0, dtype=np.uint32),
            person_draws=person_draws,
            event_queue=event_queue_of(run.splitting.steps, agents * (1 + int(early_ends))),
            queues=dose_queues_of(has_queue.reshape(len(run.chain.agents), -1), person_draws.first_person),
            batch=_Batch(*(np.zeros(BATCH, dtype=kind) for kind in (int, int, int, float, int, float, int))),
        )
        _populate(run, people)
        self.advance = BoundKernel(_advance, run, people)


@kernel
def _populate(run: Run, people: _People) -> None:
    """Number the people cohort by cohort, queue them for doses, and book the end of each one's first stay."""
    first, batch = 0, people.batch
    for cohort in range(len(run.state.counts)):
        last = first + int(run.state.counts[cohort, 0])
        for person in range(first, last):
            people.status[np.uint64(person)] = cohort << EPISODE_BITS
        if people.queues.first_block[cohort] >= 0:
            for person in range(first, last):
                join(people.queues, cohort, person)
        if people.person_draws.mean_steps[cohort] > 0:
            for opening in range(first, last, BATCH):
                count = min(BATCH, last - opening)
                for position in range(count):
                    batch.stay[position] = stay_of(opening + position, 0, run.chain.compartment[cohort])
                    batch.mean_steps[position] = people.person_draws.mean_steps[cohort]
                _book_exits(people, count, 0)
        first = last


@kernel
def _advance(run: Run, people: _People, day: int) -> None:
    splitting = run.splitting
    step = day * round(1 / splitting.step_days)
    for substep in range(splitting.first_of_day[day], splitting.first_of_day[day + 1]):
        phase = prepare(run, day, substep)
        if phase == TIMED:
            _progress(run, people, step, splitting.days[substep] / splitting.step_days)
            step += 1
        elif phase < splitting.first_dose_phase:
            _expose(run, people, phase, step)
        else:
            _dose(run, people, phase, step)
        count_moves(run.chain, run.state.counts, run.state.moved, people.person_draws.moved, phase)
        settle(run, day, substep)


@helper
def _book_exits(people: _People, count: int, step: int) -> None:
    """Put the ends of the batch's first `count` stays in the event queue, for stays that begin at `step`."""
    batch = people.batch
    for position in range(count):
        batch.due[position] = steps_of_stay(
            people.person_draws.duration_key, batch.stay[position], batch.mean_steps[position]
        )
    for position in range(count):
        book(people.event_queue, step + batch.due[position], batch.stay[position])


@helper
def _make_moves(run: Run, people: _People, count: int, step: int) -> None:
    """Make the batch's first `count` moves, and book the ends of the stays that they begin.

    A person who is in the batch twice, and so has already left the move's source, is skipped.
    """
    chain, batch, timed_moves = run.chain, people.batch, run.chain.first_move_of_phase[TIMED + 1]
    for position in range(count):
        person, move = batch.person[position], np.uint64(batch.move[position])
        status, target = np.int64(people.status[np.uint64(person)]), chain.target[move]
        if status >> EPISODE_BITS != chain.source[move]:
            batch.mean_steps[position] = 0
            continue
        left, entered = chain.compartment[np.uint64(status >> EPISODE_BITS)], chain.compartment[np.uint64(target)]
        # A timed move can go round a loop within one step, and so begin a new stay in the same compartment.
        begins_stay = (entered != left) | (batch.move[position] < timed_moves)
        episode = (status + (begins_stay & (entered <= left))) & (EPISODES - 1)
        people.status[np.uint64(person)] = target << EPISODE_BITS | episode
        people.person_draws.moved[move] += 1
        batch.stay[position] = stay_of(person, episode, entered)
        batch.mean_steps[position] = people.person_draws.mean_steps[np.uint64(target)] * begins_stay
    if len(people.queues.blocks):
        for position in range(count):
            join(people.queues, chain.target[np.uint64(batch.move[position])], batch.person[position])
    # Pack the new stays that have a timed exit at the front of the batch.
    exits = 0
    for position in range(count):
        mean_steps = batch.mean_steps[position]
        batch.stay[np.uint64(exits)], batch.mean_steps[np.uint64(exits)] = batch.stay[position], mean_steps
        exits += mean_steps > 0
    _book_exits(people, exits, step)


@helper
def _progress(run: Run, people: _People, step: int, portion: float) -> None:
    """Make the timed moves that are due in this step. `portion` is its length, as a share of a whole step."""
    chain, event_queue, batch = run.chain, people.event_queue, people.batch
    end = event_queue.end[step]
    while end:
        page, count = last_page(end), 0
        stays = event_queue.entries[page * PAGE : end]
        end = release(event_queue, page)
        # Start loading the next page while this one is handled. Eight entries fill a cache line of 64 bytes.
        for position in range(0, PAGE, 8):
            prefetch(event_queue.entries, last_page(end) * PAGE + position)
        for position in range(len(stays)):
            batch.status[position] = people.status[np.uint64(stays[position] & _PERSON_MASK)]
        for position in range(len(stays)):
            batch.luck[position] = route_luck(people.person_draws.route_key, stays[position], portion)
        for position in range(len(stays)):
            person, status, luck = stays[position] & _PERSON_MASK, batch.status[position], batch.luck[position]
            cohort = np.uint64(status >> EPISODE_BITS)
            if stay_of(person, status & (EPISODES - 1), chain.compartment[cohort]) == stays[position] and luck < 1:
                batch.person[np.uint64(count)] = person
                batch.move[np.uint64(count)] = choose(people.person_draws.chance, chain.first_move[TIMED, cohort], luck)
                count += 1
        _make_moves(run, people, count, step + 1)


@helper
def _expose(run: Run, people: _People, phase: int, step: int) -> None:
    """Move those whose threshold the hazard has passed: to infection, or to a trait's second level."""
    person_draws, state, batch, first_move = people.person_draws, run.state, people.batch, run.chain.first_move[phase]
    for stratum in range(len(run.chain.agents)):
        peak = accumulate(state.hazard, run.chain.cohorts_per_stratum, person_draws, phase, stratum)
        while person_draws.to_next[phase, stratum] < 0:
            passed, count = thresholds_passed(person_draws, state.keys[phase, stratum, 0], phase, stratum, peak), 0
            for position in range(passed):
                batch.status[position] = people.status[np.uint64(person_draws.who[position])]
            for position in range(passed):
                cohort = np.uint64(batch.status[position] >> EPISODE_BITS)
                batch.person[np.uint64(count)], batch.move[np.uint64(count)] = (
                    person_draws.who[position],
                    first_move[cohort],
                )
                batch.luck[np.uint64(count)] = person_draws.level[position]
                count += person_draws.level[position] < state.hazard[phase, cohort, 0]
            # A level that is below the hazard is uniform up to it, and so also picks among several moves.
            for position in range(count if run.chain.has_infection_forks else 0):
                move = batch.move[position]
                luck = batch.luck[position] / state.hazard[phase, run.chain.source[move], 0]
                batch.move[position] = choose(people.person_draws.chance, move, luck)
            _make_moves(run, people, count, step)


@helper
def _dose(run: Run, people: _People, phase: int, step: int) -> None:
    """Give each cohort's quota of doses to the people at the front of its queue."""
    chain, batch, count = run.chain, people.batch, 0
    key = people.person_draws.dose_keys[phase - run.splitting.first_dose_phase]
    for cohort in range(len(run.state.quota)):
        if chain.first_move[phase, cohort] < 0:
            continue
        doses, block = int(run.state.quota[cohort, 0]), people.queues.first_block[cohort]
        while doses:
            person, block = serve(people.queues, cohort, block)
            move, stays_in_front = -1, people.status[np.uint64(person)] >> EPISODE_BITS == cohort
            # Someone whom a failed dose leaves in the same cohort still has the lowest number, so gets the next.
            while stays_in_front and doses:
                luck = dose_luck(key, person, people.doses_had[np.uint64(person)])
                move = choose(people.person_draws.chance, chain.first_move[phase, cohort], luck)
                people.doses_had[np.uint64(person)] += 1
                doses -= 1
                stays_in_front = chain.target[np.uint64(move)] == cohort
                people.person_draws.moved[np.uint64(move)] += stays_in_front
            if stays_in_front:
                join(people.queues, cohort, person)
            elif move >= 0:
                batch.person[np.uint64(count)], batch.move[np.uint64(count)] = person, move
                count += 1
                if count == BATCH:
                    _make_moves(run, people, count, step)
                    count = 0
        # Those who moved must be in their new cohort's queue before that is served.
        _make_moves(run, people, count, step)
        count = 0
