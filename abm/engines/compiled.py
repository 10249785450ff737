"""The `compiled` engine, which holds people in arrays and advances them with numba.

It follows `People` in `person.py`, which is easier to read, and gives the same result for the same seed. Several loops
add or multiply by a comparison in place of an `if`, because the processor could not predict that branch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.by_reference import by_reference
from doseplan.abm.chain import Chain, begins_new_episode, begins_stay
from doseplan.abm.draws import uniform
from doseplan.abm.engines.event_queue import (
    PAGE,
    DoseQueues,
    EventQueue,
    book,
    dose_queues_of,
    event_queue_of,
    flagged,
    join,
    join_all,
    last_page,
    release,
    serve,
)
from doseplan.abm.engines.foregone import Foregone, foregone_of, foresee
from doseplan.abm.engines.links import MoveLog, Whereabouts, current_stay
from doseplan.abm.engines.person_draws import (
    BATCH,
    EPISODES,
    PERSON_BITS,
    PERSON_MASK,
    STAYS_PER_EPISODE,
    PersonDraws,
    accumulate,
    choose,
    count_moves,
    dose_luck,
    route_luck,
    steps_of_stay,
    thresholds_passed,
)
from doseplan.abm.engines.run import Run
from doseplan.abm.engines.substep import prepare, settle
from doseplan.abm.jit import helper, kernel, plain, prefetch
from doseplan.abm.splitting import TIMED
from doseplan.scenario.schema import Floats, Ints

MOST_AGENTS = 1 << PERSON_BITS


class _Batch(NamedTuple):
    """Working arrays for up to `BATCH` people.

    Handling people a batch at a time lets each loop be vectorised, or at least be free of unpredictable branches.
    """

    person: Ints
    move: Ints
    cohort: Ints
    """The cohort that each has entered."""
    stay: Ints
    due: Ints
    """The step in which each stay ends."""
    flag: Ints
    """1 for those whom `flagged` is to pick, and otherwise 0."""
    picked: Ints
    """The positions of those."""
    luck: Floats
    mean_steps: Floats


class _Moves(NamedTuple):
    """What each move does to a person, worked out in advance. Every array has the shape (move,)."""

    source: Ints
    target: Ints
    episodes: Ints
    """1 if the move begins a new episode, and otherwise 0."""
    stay: Ints
    """The `Whereabouts.stay_in` the cohort entered."""
    books: Ints
    """1 if the move begins a stay that time ends, and otherwise 0."""
    joins: Ints
    """1 if the cohort entered has a queue for doses, and otherwise 0."""


def _moves_of(chain: Chain, stay_in: Ints, mean_steps: Floats, has_queue: NDArray[np.bool_]) -> _Moves:
    return _Moves(
        source=chain.source,
        target=chain.target,
        episodes=begins_new_episode(chain).astype(np.int64),
        stay=stay_in[chain.target],
        books=(begins_stay(chain) & (mean_steps[chain.target] > 0)).astype(np.int64),
        joins=has_queue[chain.target].astype(np.int64),
    )


@by_reference
class PeopleArrays(NamedTuple):
    """All the people of a run, at one to six bytes each, and four more if there are doses to count."""

    whereabouts: Whereabouts
    doses_had: NDArray[np.uint32]
    person_draws: PersonDraws
    event_queue: EventQueue
    """Each entry identifies a stay (see `stay_of`). It is void if the person has already left, as after a cure."""
    foregone: Foregone
    """Those who take that short cut are not in the queue, and `whereabouts` keeps the cohort in which they took it."""
    queues: DoseQueues
    """A queue may still hold people who have left its cohort. They are dropped when they reach the front."""
    moves: _Moves
    log: MoveLog
    batch: _Batch


def people_arrays(
    run: Run, person_draws: PersonDraws, whereabouts: Whereabouts, log: MoveLog, follows_cases: bool
) -> PeopleArrays:
    """Return the people of day 0, and write their cohorts into `whereabouts`."""
    agents, doses_from = int(person_draws.first_person[-1]), run.splitting.first_dose_phase
    has_queue = run.chain.first_move[doses_from:].max(axis=0, initial=-1) >= 0
    # A dose or an infection that ends a timed stay early leaves its entry in the event queue, which needs room.
    early_ends = (run.chain.first_move[TIMED + 1 :, person_draws.mean_steps > 0] >= 0).any(axis=1).sum()
    people = PeopleArrays(
        whereabouts=whereabouts,
        doses_had=np.zeros(agents * bool(has_queue.any()), dtype=np.uint32),
        person_draws=person_draws,
        event_queue=event_queue_of(run.splitting.steps, agents * (1 + int(early_ends))),
        foregone=foregone_of(run, whereabouts.stay_in, follows_cases),
        queues=dose_queues_of(has_queue.reshape(len(run.chain.agents), -1), person_draws.first_person),
        moves=_moves_of(run.chain, whereabouts.stay_in, person_draws.mean_steps, has_queue),
        log=log,
        batch=_Batch(*(np.zeros(BATCH, dtype=kind) for kind in (*[int] * 7, float, float))),
    )
    _populate(run.state.counts, people)
    return people


@kernel
def _populate(counts: Floats, people: PeopleArrays) -> None:
    """Fill the slots cohort by cohort, queue them for doses, and book the end of each one's first stay."""
    first, batch = 0, people.batch
    for cohort in range(len(counts)):
        last = first + int(counts[cohort])
        for person in range(first, last):
            people.whereabouts.cohort[np.uint64(person)] = cohort
        if people.queues.first_block[cohort] >= 0:
            join_all(people.queues, cohort, first, last)
        if people.person_draws.mean_steps[cohort] > 0:
            for opening in range(first, last, BATCH):
                count = min(BATCH, last - opening)
                for position in range(count):
                    batch.stay[position] = people.whereabouts.stay_in[cohort] + opening + position
                    batch.cohort[position], batch.picked[position] = cohort, position
                _begin_stays(people, count, plain(0))
        first = last


@kernel
def advance(run: Run, people: PeopleArrays, day: int) -> None:
    """Take everyone through one day, in a run that does not follow cases."""
    splitting = run.splitting
    step = day * round(1 / splitting.step_days)
    for substep in range(splitting.first_of_day[day], splitting.first_of_day[day + 1]):
        phase = prepare(run, day, substep)
        if phase == TIMED:
            progress(run, people, step, splitting.days[substep] / splitting.step_days)
            step += 1
        elif phase < splitting.first_dose_phase:
            expose(run, people, phase, step)
        else:
            dose(run, people, phase, step)
        count_moves(run.chain, run.state.counts, run.state.moved, people.person_draws.moved, phase)
        settle(run, day, substep)


@helper
def _begin_stays(people: PeopleArrays, count: int, step: int) -> None:
    """Draw the ends of the batch's `count` picked stays, which begin at `step`, and book or foresee them."""
    batch, foregone, draws, booked, foreseen = people.batch, people.foregone, people.person_draws, 0, plain(0)
    for place in range(count):
        own = np.uint64(batch.picked[place])
        stay, cohort = batch.stay[own], batch.cohort[own]
        if foregone.is_foregone[np.uint64(cohort)]:
            foregone.stay[np.uint64(foreseen)], foregone.cohort[np.uint64(foreseen)] = stay, cohort
            foreseen += 1
        else:
            batch.stay[np.uint64(booked)] = stay
            batch.mean_steps[np.uint64(booked)] = draws.mean_steps[np.uint64(cohort)]
            booked += 1
    foresee(foregone, draws, foreseen, step)
    for position in range(booked):
        batch.luck[position] = uniform(draws.duration_key, batch.stay[position])
    for position in range(booked):
        batch.due[position] = step + steps_of_stay(batch.luck[position], batch.mean_steps[position])
    book(people.event_queue, batch.due[:booked], batch.stay)


@helper
def make_moves(people: PeopleArrays, count: int, step: int) -> None:
    """Make the batch's first `count` moves. A person who is in it twice makes only the first."""
    batch, made = people.batch, plain(0)
    for position in range(count):
        person, move = batch.person[position], batch.move[position]
        if people.whereabouts.cohort[np.uint64(person)] == people.moves.source[np.uint64(move)]:
            _move(people, person, move, made)
            made += 1
    _follow_moves(people, made, step)


@helper
def _move(people: PeopleArrays, person: int, move: int, position: int) -> None:
    """Put a person in their new cohort, and note that at a position of the batch for `_follow_moves`."""
    people.whereabouts.cohort[np.uint64(person)] = people.moves.target[np.uint64(move)]
    people.batch.person[np.uint64(position)], people.batch.move[np.uint64(position)] = person, move


@helper
def _follow_moves(people: PeopleArrays, count: int, step: int) -> None:
    """Count the batch's first `count` moves, book the ends of the stays that they begin, and queue people for doses."""
    moves, batch, episodes, log = people.moves, people.batch, people.whereabouts.episode, people.log
    for position in range(count):
        move = np.uint64(batch.move[position])
        batch.stay[position], batch.flag[position] = moves.stay[move] + batch.person[position], moves.books[move]
        batch.cohort[position] = moves.target[move]
        people.person_draws.moved[move] += 1
    # What only some runs need has loops of its own, which keeps the first one short.
    for position in range(count if len(episodes) else 0):
        person = np.uint64(batch.person[position])
        episode = (episodes[person] + moves.episodes[np.uint64(batch.move[position])]) & (EPISODES - 1)
        episodes[person] = episode
        batch.stay[position] += episode * STAYS_PER_EPISODE
    for position in range(count if len(log.stay) else 0):
        if log.is_kept[np.uint64(batch.move[position])]:
            log.stay[log.size[0]], log.move[log.size[0]] = batch.stay[position], batch.move[position]
            log.size[0] += 1
    _begin_stays(people, flagged(batch.flag, count, batch.picked), step)
    if len(people.queues.words):
        for position in range(count):
            batch.flag[position] = moves.joins[np.uint64(batch.move[position])]
        for position in batch.picked[: flagged(batch.flag, count, batch.picked)]:
            join(people.queues, batch.cohort[position], batch.person[position])


@helper
def progress(run: Run, people: PeopleArrays, step: int, portion: float) -> None:
    """Make the timed moves that are due in this step. `portion` is its length, as a share of a whole step."""
    first_move, event_queue, batch = run.chain.first_move[TIMED], people.event_queue, people.batch
    for foreseen, due in enumerate(people.foregone.moves_due[step]):
        people.person_draws.moved[foreseen] += due
    end = event_queue.end[step]
    while end:
        page, count = last_page(end), plain(0)
        stays = event_queue.entries[page * PAGE : end]
        end = release(event_queue, page)
        # Start loading the next page while this one is handled, and then its people. Eight entries fill a cache line.
        following = event_queue.entries[last_page(end) * PAGE :]
        for position in range(0, PAGE, 8):
            prefetch(following, position)
        for position in range(len(stays)):
            batch.luck[position] = route_luck(people.person_draws.route_key, stays[position], portion)
        for position in range(len(stays)):
            prefetch(people.whereabouts.cohort, following[position] & PERSON_MASK)
            person, luck = stays[position] & PERSON_MASK, batch.luck[position]
            if len(people.whereabouts.episode):
                prefetch(people.whereabouts.episode, following[position] & PERSON_MASK)
            if current_stay(people.whereabouts, person) == stays[position] and luck < 1:
                cohort = np.uint64(people.whereabouts.cohort[np.uint64(person)])
                own = np.uint64(count)
                batch.person[own], batch.move[own], batch.luck[own] = person, first_move[cohort], luck
                count += 1
        for position in range(count):
            move = choose(people.person_draws.chance, batch.move[position], batch.luck[position])
            _move(people, batch.person[position], move, position)
        _follow_moves(people, count, step + 1)


@helper
def expose(run: Run, people: PeopleArrays, phase: int, step: int) -> None:
    """Move those whose threshold the hazard has passed: to infection, or to a trait's second level."""
    person_draws, state, batch, first_move = people.person_draws, run.state, people.batch, run.chain.first_move[phase]
    who, level, hazard = person_draws.who, person_draws.level, state.hazard[phase]
    for stratum in range(len(run.chain.agents)):
        peak = accumulate(state.hazard, run.chain.cohorts_per_stratum, person_draws, phase, stratum)
        while person_draws.to_next[phase, stratum] < 0:
            passed = thresholds_passed(
                person_draws, state.keys[phase, stratum], phase, stratum, peak, people.whereabouts.cohort
            )
            for position in range(passed):
                cohort = np.uint64(people.whereabouts.cohort[np.uint64(who[position])])
                batch.move[position], batch.flag[position] = first_move[cohort], level[position] < hazard[cohort]
            counted = flagged(batch.flag, passed, batch.picked)
            for place in range(counted):
                own = np.uint64(batch.picked[place])
                batch.person[place], batch.move[place] = who[own], batch.move[own]
            # A level that is below the hazard is uniform up to it, and so also picks among several moves.
            for place in range(counted if run.chain.has_infection_forks else 0):
                move = batch.move[place]
                batch.move[place] = choose(
                    person_draws.chance, move, level[batch.picked[place]] / hazard[run.chain.source[move]]
                )
            make_moves(people, counted, step)


@helper
def dose(run: Run, people: PeopleArrays, phase: int, step: int) -> None:
    """Give each cohort's quota of doses to the people at the front of its queue."""
    chain, batch, chance = run.chain, people.batch, people.person_draws.chance
    key = people.person_draws.dose_keys[phase - run.splitting.first_dose_phase]
    for cohort in range(len(run.state.quota)):
        first_move = move = chain.first_move[phase, cohort]
        doses, can_stay = int(run.state.quota[cohort]) * (first_move >= 0), False
        while doses and move < chain.first_move_of_phase[phase + 1] and chain.source[move] == cohort:
            can_stay |= chain.target[move] == cohort
            move += 1
        while doses:
            # If some people take several doses, fewer of them are called up, so that few have to go back.
            called, count = batch.person[: min(doses // 2 + 1 if can_stay else doses, BATCH)], plain(0)
            serve(people.queues, cohort, people.whereabouts.cohort, called)
            if not can_stay:
                for position, person in enumerate(called):
                    luck = dose_luck(key, person, people.doses_had[np.uint64(person)])
                    batch.move[position] = choose(chance, first_move, luck)
                    people.doses_had[np.uint64(person)] += 1
                doses, count = doses - len(called), len(called)
            # Someone whom a failed dose leaves in the same cohort still has the lowest slot, so gets the next.
            while doses and count < len(called):
                person = called[np.uint64(count)]
                move = choose(chance, first_move, dose_luck(key, person, people.doses_had[np.uint64(person)]))
                people.doses_had[np.uint64(person)] += 1
                stays = chain.target[np.uint64(move)] == cohort
                people.person_draws.moved[np.uint64(move)] += stays
                batch.move[np.uint64(count)] = move
                doses, count = doses - 1, count + 1 - stays
            for person in called[count:]:
                join(people.queues, cohort, person)
            make_moves(people, count, step)
