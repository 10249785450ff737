"""The `compiled` engine's people, and their day when cases are followed. `person.py` takes the same turns."""

import numpy as np

from doseplan.abm.engines.cases import (
    after_community,
    after_meetings,
    after_moves,
    open_infections,
    open_next_round,
    start_cases,
)
from doseplan.abm.engines.compiled import PeopleArrays, advance, dose, expose, make_moves, people_arrays, progress
from doseplan.abm.engines.links import Links, move_log, whereabouts_of
from doseplan.abm.engines.meetings import infections_due
from doseplan.abm.engines.person_draws import PersonDraws, choose, count_moves, dose_luck
from doseplan.abm.engines.run import Run
from doseplan.abm.engines.substep import prepare, settle, share_doses_again
from doseplan.abm.jit import BoundKernel, helper, kernel, plain
from doseplan.abm.splitting import INFECTION, TIMED


class CompiledPeople:
    """The people of one run on the `compiled` engine. `advance(day)` takes them through one day."""

    def __init__(self, run: Run, person_draws: PersonDraws, links: Links | None) -> None:
        if links is None:
            no_log = move_log(np.zeros(len(run.chain.source), dtype=bool), 0)
            whereabouts = whereabouts_of(run.chain, person_draws.first_person[-1])
            self.advance = BoundKernel(
                advance, run, people_arrays(run, person_draws, whereabouts, no_log, follows_cases=False)
            )
        else:
            people = people_arrays(run, person_draws, links.whereabouts, links.log, follows_cases=True)
            start_cases(run, links)
            self.advance = BoundKernel(_advance_linked, run, people, links)


@kernel
def _advance_linked(run: Run, people: PeopleArrays, links: Links, day: int) -> None:
    """Take everyone through one day."""
    splitting, draws, batch = run.splitting, people.person_draws, people.batch
    for substep in range(splitting.first_of_day[day], splitting.first_of_day[day + 1]):
        phase, step, round_number = prepare(run, day, substep), links.passed[0], plain(1)
        if phase == TIMED:
            progress(run, people, step, splitting.days[substep] / splitting.step_days)
        elif phase >= splitting.first_dose_phase:
            if phase == links.traced.phase:
                _dose_traced(run, people, links, step)
                count_moves(run.chain, run.state.counts, run.state.moved, draws.moved, phase)
                share_doses_again(run, substep)
            dose(run, people, phase, step)
        elif phase == INFECTION:
            open_infections(run, links, substep)
        # Traits switch by the same thresholds as infection, in a single round.
        while TIMED < phase < splitting.first_dose_phase:
            expose(run, people, phase, step)
            if phase != INFECTION:
                break
            after_community(run, links, round_number)
            count = infections_due(run, links, draws.chance)
            while count >= 0:
                for position in range(count):
                    batch.person[position] = links.page.person[position]
                    batch.move[position] = links.page.move[position]
                make_moves(people, count, step)
                after_meetings(run, links)
                count = infections_due(run, links, draws.chance)
            round_number += 1
            if not open_next_round(run, links):
                break
        after_moves(run, links, phase)
        count_moves(run.chain, run.state.counts, run.state.moved, draws.moved, phase)
        settle(run, day, substep)


@kernel
def next_traced(run: Run, links: Links, stratum: int) -> int:
    """Return the next traced person of a stratum who can take a dose, and set one aside for them, or else return -1."""
    traced, doses = links.traced, run.state.doses
    while doses[stratum] >= 1 and traced.next[stratum] < traced.end[stratum]:
        person = np.int64(traced.waiting[traced.next[stratum]])
        traced.next[stratum] += 1
        if run.chain.first_move[traced.phase, links.whereabouts.cohort[person]] >= 0:
            doses[stratum] -= 1
            traced.doses[stratum] += 1
            return person  # type: ignore[return-value]
    return -1


@helper
def _dose_traced(run: Run, people: PeopleArrays, links: Links, step: int) -> None:
    """Give this substep's doses to the traced, as far as they go."""
    phase, batch, draws = links.traced.phase, people.batch, people.person_draws
    key = draws.dose_keys[phase - run.splitting.first_dose_phase]
    for stratum in range(len(run.chain.agents)):
        while links.traced.next[stratum] < links.traced.end[stratum]:
            person = next_traced(run, links, stratum)
            if person < 0:
                break
            first_move = run.chain.first_move[phase, links.whereabouts.cohort[person]]
            batch.person[0] = person
            batch.move[0] = choose(draws.chance, first_move, dose_luck(key, person, people.doses_had[person]))
            people.doses_had[person] += 1
            make_moves(people, plain(1), step)
