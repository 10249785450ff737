"""engine=compiled: the people of `person.py` in arrays, advanced by numba, with the same result for the same seed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.agenda import PAGE, Calendar, Queues, book, calendar_of, join, last_page, queues_of, release, serve
from doseplan.abm.fate import (
    EPISODE_BITS,
    EPISODES,
    Fate,
    accumulate,
    choose,
    stay_of,
    steps_of_stay,
    thresholds_passed,
)
from doseplan.abm.jit import helper, kernel, prefetch
from doseplan.abm.programme import TIMED
from doseplan.abm.pulses import Run, prepare, settle

MOST_COHORTS = 1 << (32 - EPISODE_BITS)
MOST_AGENTS = 1 << 32
_PERSON_MASK = MOST_AGENTS - 1


class _People(NamedTuple):
    status: NDArray[np.uint32]
    """A person's cohort and episode."""
    doses_had: NDArray[np.uint32]
    fate: Fate
    calendar: Calendar
    """Each entry is a stay and a person. It is void if the person has left that stay, as after a cure."""
    queues: Queues
    """They may still hold people who have left the cohort, who are dropped when they reach the front."""


class CompiledPeople:
    """People as four bytes each, and four more once there are doses to count."""

    def __init__(self, run: Run, fate: Fate) -> None:
        agents, doses_from = int(fate.first_person[-1]), run.programme.first_dose_phase
        has_queue = (run.chain.first_move[doses_from:] >= 0).any(axis=0)
        leaves_void_entries = run.chain.mean_steps[has_queue].any()
        self._run = run
        self._people = _People(
            status=np.empty(agents, dtype=np.uint32),
            doses_had=np.zeros(agents if has_queue.any() else 0, dtype=np.uint32),
            fate=fate,
            calendar=calendar_of(run.programme.steps, agents * (2 if leaves_void_entries else 1)),
            queues=queues_of(has_queue.reshape(len(run.spread.agents), -1), fate.first_person),
        )
        _populate(run, self._people)

    def advance(self, day: int) -> None:
        """Live through one day."""
        _advance(self._run, self._people, day)


@kernel
def _populate(run: Run, people: _People) -> None:
    first = 0
    for cohort in range(len(run.tally.counts)):
        last = first + run.tally.counts[cohort]
        for person in range(first, last):
            people.status[np.uint64(person)] = cohort << EPISODE_BITS
        if run.chain.mean_steps[cohort] or people.queues.first_block[cohort] >= 0:
            for person in range(first, last):
                _book_exit(run, people, person, cohort, 0, 0)
                join(people.queues, cohort, person)
        first = last


@kernel
def _advance(run: Run, people: _People, day: int) -> None:
    programme = run.programme
    step = day * round(1 / programme.step_days)
    for pulse in range(programme.first_of_day[day], programme.first_of_day[day + 1]):
        phase = prepare(run, day, pulse)
        if phase == TIMED:
            _progress(run, people, step, programme.days[pulse] / programme.step_days)
            step += 1
        elif phase < programme.first_dose_phase:
            _expose(run, people, phase, step)
        else:
            _dose(run, people, phase, step)
        settle(run, day, pulse)


@helper
def _book_exit(run: Run, people: _People, person: int, cohort: int, episode: int, step: int) -> None:
    mean_steps = run.chain.mean_steps[np.uint64(cohort)]
    if mean_steps > 0:
        stay = stay_of(episode, run.chain.compartment[np.uint64(cohort)])
        due = step + steps_of_stay(people.fate.duration_key, person, stay, mean_steps)
        book(people.calendar, due, stay << 32 | person)


@helper
def _make_move(run: Run, people: _People, person: int, status: int, move: int, step: int) -> None:
    chain = run.chain
    target = chain.target[np.uint64(move)]
    left, entered = chain.compartment[np.uint64(status >> EPISODE_BITS)], chain.compartment[np.uint64(target)]
    episode = (status + (entered < left)) & (EPISODES - 1)
    people.status[np.uint64(person)] = target << EPISODE_BITS | episode
    run.tally.moved[np.uint64(move)] += 1
    if entered != left:
        _book_exit(run, people, person, target, episode, step)
    join(people.queues, target, person)


@helper
def _progress(run: Run, people: _People, step: int, portion: float) -> None:
    chain, calendar = run.chain, people.calendar
    end = calendar.end[step]
    while end:
        page = last_page(end)
        for position in range(page * PAGE, end):
            prefetch(people.status, calendar.entries[np.uint64(position)] & _PERSON_MASK)
        for position in range(page * PAGE, end):
            entry = calendar.entries[np.uint64(position)]
            person, stay = entry & _PERSON_MASK, entry >> 32
            status = np.int64(people.status[np.uint64(person)])
            cohort = np.uint64(status >> EPISODE_BITS)
            if stay == stay_of(status & (EPISODES - 1), chain.compartment[cohort]):
                first_move = chain.first_move[TIMED, cohort]
                move = choose(chain.chance, first_move, people.fate.route_key, person, stay, portion)
                if move >= 0:
                    _make_move(run, people, person, status, move, step + 1)
        end = release(calendar, page)


@helper
def _expose(run: Run, people: _People, phase: int, step: int) -> None:
    fate, tally = people.fate, run.tally
    for stratum in range(len(run.spread.agents)):
        peak = accumulate(tally.hazard, run.spread.cohorts_per_stratum, fate, phase, stratum)
        while fate.to_next[phase, stratum] < 0:
            count = thresholds_passed(fate, tally.keys[phase, stratum], phase, stratum, peak)
            for position in range(count):
                prefetch(people.status, fate.who[position])
            for position in range(count):
                person = fate.who[position]
                status = np.int64(people.status[np.uint64(person)])
                cohort = np.uint64(status >> EPISODE_BITS)
                if fate.level[position] < tally.hazard[cohort]:
                    _make_move(run, people, person, status, run.chain.first_move[phase, cohort], step)


@helper
def _dose(run: Run, people: _People, phase: int, step: int) -> None:
    key = people.fate.dose_keys[phase - run.programme.first_dose_phase]
    for cohort in range(len(run.tally.quota)):
        doses, block = run.tally.quota[cohort], people.queues.first_block[cohort]
        while doses:
            person, block = serve(people.queues, cohort, block)
            status = np.int64(people.status[person])
            if status >> EPISODE_BITS == cohort:
                first_move, had = run.chain.first_move[phase, cohort], np.int64(people.doses_had[person])
                _make_move(run, people, person, status, choose(run.chain.chance, first_move, key, person, had, 1.0), step)
                people.doses_had[person] += 1
                doses -= 1
