"""Following up the moves in the log: each infection gets an infector, and each infectious stay begins to spread.

A substep of infection has rounds. In each, the community infects, and then close contacts do. Where an infection is
infectious at once, those just infected then infect the community for the rest of the substep, in a further round.
"""

import numpy as np

from doseplan.abm.draws import subkey, uniform
from doseplan.abm.engines.event_queue import PAGE
from doseplan.abm.engines.infection import set_hazard_from, update_prevalence
from doseplan.abm.engines.infectors import (
    add_spreader,
    draw_infectors,
    draw_origin,
    drop_ended_stays,
    weigh_origins,
)
from doseplan.abm.engines.links import NOBODY, Cases, Links, current_stay
from doseplan.abm.engines.meetings import book_first_meetings, open_stream
from doseplan.abm.engines.person_draws import PERSON_BITS, PERSON_MASK
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper, kernel, plain, prefetch
from doseplan.abm.splitting import INFECTION, TIMED
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import GENERATION_BIN_DAYS

_MOST_SECONDARY_CASES, _MOST_INFECTIONS = 2**16 - 1, 255


@kernel
def personal_factor(cases: Cases, region: int, person: int) -> float:
    """Return the factor on the infectiousness of a person's latest infection."""
    if len(cases.factors) == 0:
        return 1.0
    infection = int(cases.latest[np.uint64(person)].infections) * (1 << PERSON_BITS) + person
    return float(cases.factors[region, int(uniform(cases.factor_key, infection) * cases.factors.shape[1])])


@kernel
def start_cases(run: Run, links: Links) -> None:
    """Let those who are infectious on day 0 begin to spread."""
    cases, where = links.cases, links.whereabouts
    if len(cases.factors):
        for cohort in range(len(run.state.spreaders)):
            run.state.spreaders[cohort] = 0.0
    opened = plain(0)
    for person in range(len(where.cohort)):
        cohort = where.cohort[person]
        if cases.infectiousness[cohort] > 0:
            factor = _factor_in(run, cases, cohort, person)
            if len(cases.factors):
                run.state.spreaders[cohort] += factor
            _begin_spreading(run, links, opened, current_stay(where, person), cohort, factor, 0.0)
            opened += 1
            if opened == PAGE:
                book_first_meetings(run, links, opened)
                opened = 0
    book_first_meetings(run, links, opened)


@kernel
def open_infections(run: Run, links: Links, substep: int) -> None:
    """Set the clock to a substep of infection."""
    links.clock[0], links.clock[1] = links.clock[1], links.clock[1] + run.splitting.days[substep]
    links.passed[1] = run.splitting.serial[substep]
    drop_ended_stays(run, links)


@kernel
def after_community(run: Run, links: Links, round_number: int) -> None:
    """Follow up the community's infections in a round, which is counted from 1."""
    log, spreaders, page, is_later = links.log, links.spreaders, links.page, round_number > 1
    # The hazard was set from a prevalence that has since been blended with the reservoir's.
    weights = links.cases.newcomers if is_later else run.state.spreaders
    update_prevalence(run, weights, plain(0))
    # Those infected in round k have 1 / (k + 1) of the substep left, on average.
    most_left, weighed = 2 * (links.clock[1] - links.clock[0]) / (round_number + 1), -1
    # Each of the short loops starts loading what the next one needs.
    for first in range(0, log.size[0], PAGE):
        stays, count = log.stay[first:], min(PAGE, log.size[0] - first)
        for at in range(count):
            page.key[at] = subkey(spreaders.key, stays[at])
            page.wait[at], page.luck[at] = uniform(page.key[at], 0), uniform(page.key[at], 1)
        for at in range(count):
            cohort = run.chain.source[log.move[np.uint64(first + at)]]
            stratum = run.chain.stratum[np.uint64(cohort)]
            if stratum != weighed:
                weigh_origins(run, spreaders, stratum, not is_later)
                weighed = stratum
            log.day[np.uint64(first + at)] = links.clock[1] - most_left * page.wait[at]
            page.route[at], page.origin[at], page.flag[at] = draw_origin(run, spreaders, cohort, stratum, page.luck[at])
            prefetch(links.cases.latest, stays[at] & PERSON_MASK)
        draw_infectors(links, count, is_later)
        for at in range(count):
            _record_infection(run, links, first + at, page.person[at], page.route[at])
    for stratum in range(len(spreaders.end)):
        spreaders.newest[stratum] = spreaders.end[stratum]
    for cohort in range(len(links.cases.newcomers)):
        links.cases.newcomers[cohort] = 0.0
    after_moves(run, links, plain(INFECTION))


@kernel
def after_meetings(run: Run, links: Links) -> None:
    """Follow up the infections that `infections_due` found. The log lacks any that came second to the same person."""
    log, page, at = links.log, links.page, 0
    for position in range(log.size[0]):
        while page.person[at] != log.stay[position] & PERSON_MASK:
            at += 1
        meeting = page.meetings[page.picked[at]]
        log.day[position] = min(meeting.day, links.clock[1])
        _record_infection(run, links, position, meeting.stay & PERSON_MASK, page.route[page.picked[at]])
    after_moves(run, links, plain(INFECTION))


@kernel
def open_next_round(run: Run, links: Links) -> bool:
    """Set the hazard from those who became infectious in the last round, and return whether there were any."""
    newcomers: Floats = links.cases.newcomers
    for cohort in range(len(newcomers)):
        if newcomers[cohort] > 0:
            set_hazard_from(run, newcomers, links.clock[1] - links.clock[0])
            return True
    return False


@kernel
def after_moves(run: Run, links: Links, phase: int) -> None:
    """Update the weights of the infectious and start their streams, for the moves in the log, and then clear it."""
    log, cases, chain, traced = links.log, links.cases, run.chain, links.traced
    links.passed[0] += phase == TIMED
    for first in range(0, log.size[0], PAGE):
        positions, opened = range(np.uint64(first), np.uint64(min(first + PAGE, log.size[0]))), plain(0)
        if len(cases.factors):
            for position in positions:
                prefetch(cases.latest, log.stay[position] & PERSON_MASK)
        for position in positions:
            stay, move = log.stay[position], log.move[position]
            person, source, target = stay & PERSON_MASK, chain.source[move], chain.target[move]
            factor = _factor_in(run, cases, target, person)
            if len(cases.factors):
                run.state.spreaders[source] -= factor * (cases.infectiousness[source] > 0)
                run.state.spreaders[target] += factor * (cases.infectiousness[target] > 0)
            if cases.begins_spreading[move]:
                day = log.day[position] if phase == INFECTION else links.clock[1]
                _begin_spreading(run, links, opened, stay, target, factor, day)
                opened += 1
                if phase == INFECTION and len(cases.newcomers):
                    cases.newcomers[target] += factor * (links.clock[1] - day) / (links.clock[1] - links.clock[0])
            if cases.is_onset[move] and traced.onset_count[0] < len(traced.onsets):
                traced.onsets[traced.onset_count[0]] = person
                traced.onset_count[0] += 1
        book_first_meetings(run, links, opened)
    log.size[0] = 0


@kernel
def close_cases(cases: Cases) -> None:
    """Count the secondary cases of everyone's latest infection, at the horizon."""
    for person in range(len(cases.latest)):
        case = cases.latest[person]
        cases.by_secondary_cases[case.secondary_cases] += (case.infections > 0) & (case.day < cases.followed_days)


@helper
def _factor_in(run: Run, cases: Cases, cohort: int, person: int) -> float:
    if len(cases.factors) == 0:
        return 1.0
    return personal_factor(cases, run.chain.stratum[cohort] // run.rates.contacts.shape[1], person)


@helper
def _begin_spreading(run: Run, links: Links, position: int, stay: int, cohort: int, factor: float, day: float) -> None:
    infectiousness = links.cases.infectiousness[np.uint64(cohort)]
    add_spreader(links.spreaders, run.chain.stratum[np.uint64(cohort)], stay, factor, infectiousness)
    open_stream(links, position, stay, factor * infectiousness, day)


@helper
def _record_infection(run: Run, links: Links, position: int, infector: int, route: int) -> None:
    """Write down the infection at a position of the log, and credit it to its infector."""
    cases, day, move = links.cases, links.log.day[np.uint64(position)], links.log.move[np.uint64(position)]
    cases.by_route[np.uint64(route), np.uint64(run.chain.stratum[np.uint64(run.chain.source[move])])] += 1
    if infector != NOBODY:
        earlier = cases.latest[np.uint64(infector)]
        earlier.secondary_cases += earlier.secondary_cases < _MOST_SECONDARY_CASES
        is_followed = (earlier.infections > 0) & (earlier.day < cases.followed_days)
        cases.by_generation_time[int(max(day - earlier.day, 0.0) / GENERATION_BIN_DAYS)] += is_followed
    case = cases.latest[np.uint64(links.log.stay[position] & PERSON_MASK)]
    if case.infections > 0 and case.day < cases.followed_days:
        cases.by_secondary_cases[case.secondary_cases] += 1
    case.infector, case.day, case.route, case.secondary_cases = infector, day, route, 0
    case.infections = case.infections % _MOST_INFECTIONS + 1
