"""What every engine does before and after a substep.

`prepare` works out the hazards or the doses from the counts. The engine then decides who moves, changes `counts`, and
writes the paths that they took in `moved`. Finally `settle` adds those to the totals.
"""

import math

import numpy as np

from doseplan.abm.chain import Chain
from doseplan.abm.draws import uniform
from doseplan.abm.engines.infection import fill_reservoir, set_infection_hazard
from doseplan.abm.engines.run import DailyTotals, EngineState, Run
from doseplan.abm.jit import helper, kernel
from doseplan.abm.splitting import INFECTION, TIMED
from doseplan.scenario.schema import Floats


@kernel
def prepare(run: Run, day: int, substep: int) -> int:
    """Set the `hazard` or the `quota` that a substep needs, and return its phase."""
    chain, state = run.chain, run.state
    phase, days = int(run.splitting.phase[substep]), run.splitting.days[substep]
    if phase == TIMED:
        # The trapezoidal rule: half of the step is counted before the timed moves, and `settle` counts half after.
        _count_days(state, days / 2)
        if chain.has_reservoir:
            fill_reservoir(chain, run.rates, state, run.is_reached, days / 2)
    elif phase < INFECTION + len(chain.spreading):
        set_infection_hazard(
            chain, run.rates, state, run.is_reached, run.contact, run.outside_force, days, phase - INFECTION
        )
    elif phase < run.splitting.first_dose_phase:
        for cohort in range(len(state.counts)):
            for lane in range(len(run.contact) if chain.first_move[phase, cohort] >= 0 else 0):
                state.hazard[phase, cohort, lane] = chain.exposure[phase, cohort] * days
    else:
        for stratum in range(len(chain.agents)):
            _set_doses(run, day, substep, stratum)
            _share_doses(run, substep, stratum)
    return phase


@kernel
def settle(run: Run, day: int, substep: int) -> None:
    """Add the engine's moves to the totals, and complete the daily ones after the day's last substep."""
    chain, state, phase = run.chain, run.state, run.splitting.phase[substep]
    for stratum in range(len(chain.agents)):
        for path in range(chain.first_path_of_phase[phase], chain.first_path_of_phase[phase + 1]):
            moved, today = state.moved[stratum, path], state.moved_today[stratum, path]
            if is_any(moved):
                add(state.people[stratum, chain.path_ends[path, 0]], moved, -1.0)
                add(state.people[stratum, chain.path_ends[path, 1]], moved, 1.0)
                for lane in range(len(moved)):
                    today[lane] += moved[lane]
                    moved[lane] = 0.0
    if phase == TIMED:
        _count_days(state, run.splitting.days[substep] / 2)
        if chain.has_reservoir:
            fill_reservoir(chain, run.rates, state, run.is_reached, run.splitting.days[substep] / 2)
    if substep + 1 == run.splitting.first_of_day[day + 1]:
        _close_day(chain, state, run.daily, run.splitting.first_dose_phase, day)


@helper
def add(totals: Floats, values: Floats, weight: float) -> None:
    """Add `weight` times the values to the totals. Both have the shape (lane,)."""
    for lane in range(len(totals)):
        totals[lane] += weight * values[lane]


@helper
def is_any(people: Floats) -> bool:
    """Return whether any lane has somebody."""
    lanes = 0
    for lane in range(len(people)):
        lanes += people[lane] > 0
    return lanes > 0


@helper
def _count_days(state: EngineState, days: float) -> None:
    """Count some days at the current numbers of people."""
    for stratum in range(len(state.people)):
        for compartment in range(state.people.shape[1]):
            add(state.person_days[stratum, compartment], state.people[stratum, compartment], days)


@helper
def _close_day(chain: Chain, state: EngineState, daily: DailyTotals, first_dose_phase: int, day: int) -> None:
    """Turn today's paths into totals of flows and doses, and record the people and their days."""
    kept = day % daily.flows.shape[1]
    lanes = range(len(daily.people))
    for stratum in range(len(state.people)):
        for phase in range(len(chain.first_move)):
            for path in range(chain.first_path_of_phase[phase], chain.first_path_of_phase[phase + 1]):
                moved = state.moved_today[stratum, path]
                if not is_any(moved):
                    continue
                for position in range(chain.first_flow[path], chain.first_flow[path + 1]):
                    add(daily.flows[:, kept, chain.flows[position], stratum], moved, 1.0)
                if phase >= first_dose_phase:
                    add(daily.doses[:, day, phase - first_dose_phase, stratum], moved, 1.0)
                for lane in lanes:
                    moved[lane] = 0.0
        for compartment in range(state.people.shape[1]):
            people, days = state.people[stratum, compartment], state.person_days[stratum, compartment]
            for lane in lanes:
                daily.people[lane, day + 1, compartment, stratum] = people[lane]
                daily.person_days[lane, kept, compartment, stratum], days[lane] = days[lane], 0.0


@kernel
def share_doses_again(run: Run, substep: int) -> None:
    """Set the quotas afresh, after some people have had their doses out of turn and `state.doses` has been cut."""
    for stratum in range(len(run.chain.agents)):
        _count_pool(run, run.splitting.phase[substep], stratum)
        _share_doses(run, substep, stratum)


@helper
def _count_pool(run: Run, phase: int, stratum: int) -> int:
    """Put the people who can take a dose into the first row of `work`, and return one of their compartments."""
    chain, pool, size, compartment = run.chain, run.state.work[0], run.chain.cohorts_per_stratum, 0
    for lane in range(len(pool)):
        pool[lane] = 0.0
    for cohort in range(stratum * size, (stratum + 1) * size):
        if chain.first_move[phase, cohort] >= 0:
            compartment = chain.compartment[cohort]
            if run.is_reached[cohort]:
                add(pool, run.state.counts[cohort], 1.0)
    return compartment


@helper
def _set_doses(run: Run, day: int, substep: int, stratum: int) -> None:
    """Decide how many doses a stratum gives in this substep."""
    clinics, phase, days = run.clinics, run.splitting.phase[substep], run.splitting.days[substep]
    treatment, lanes = phase - run.splitting.first_dose_phase, range(len(run.contact))
    compartment, pool, doses = _count_pool(run, phase, stratum), run.state.work[0], run.state.doses[stratum]
    share, pace = clinics.pool_share_per_day[treatment] * days, clinics.pace_per_day[treatment, stratum]
    kept = day % run.daily.pool_days.shape[1]
    for lane in lanes:
        at = (lane, treatment, stratum)
        run.daily.pool_days[lane, kept, treatment, stratum] += pool[lane] * days
        # The pool shrinks as doses work, so the limit applies to its size at the midpoint. This solves room = share *
        # (pool - efficacy * room / 2).
        room = pool[lane] * min(share / (1 + run.rates.rate[phase, stratum, compartment, lane] * share / 2), 1.0)
        if pace < 0:
            drawn = min(clinics.offered_per_day[at] * days, room)
        else:
            # In the opening substep, which has no length, only clinics of unlimited capacity can give doses.
            room = min(room, pace * days) if days else pool[lane] * (pace == math.inf)
            drawn = min(max(clinics.offered_per_day[at] - clinics.drawn[at], 0.0), room)
        clinics.drawn[at] += drawn
        doses[lane] = drawn if run.is_expected else min(np.floor(clinics.opened[at] + drawn + 1e-9), pool[lane])
        clinics.opened[at] += drawn - doses[lane]


@helper
def _share_doses(run: Run, substep: int, stratum: int) -> None:
    """Share a stratum's doses among its cohorts, once its pool has been counted."""
    chain, state, size, phase = run.chain, run.state, run.chain.cohorts_per_stratum, run.splitting.phase[substep]
    treatment, lanes, doses = phase - run.splitting.first_dose_phase, range(len(run.contact)), state.doses[stratum]
    pool, offset, counted, shared = state.work[0], state.work[1], state.work[2], state.work[3]
    if not is_any(doses):
        for cohort in range(stratum * size, (stratum + 1) * size):
            for lane in range(len(doses) if chain.first_move[phase, cohort] >= 0 else 0):
                state.quota[cohort, lane] = 0.0
        return
    for lane in lanes:
        counted[lane] = shared[lane] = 0.0
        offset[lane] = uniform(state.sharing_keys[treatment, stratum, lane], run.splitting.serial[substep])
    for cohort in range(stratum * size, (stratum + 1) * size):
        if chain.first_move[phase, cohort] < 0 or not run.is_reached[cohort]:
            continue
        counts, quota = state.counts[cohort], state.quota[cohort]
        if run.is_expected:
            for lane in lanes:
                quota[lane] = counts[lane] * (doses[lane] / max(pool[lane], 1e-300))
            continue
        # Systematic sampling gives each cohort whole doses, on average in proportion to its size, and never more doses
        # than it has people.
        for lane in lanes:
            counted[lane] += counts[lane]
            due = min(np.floor(doses[lane] * (counted[lane] / max(pool[lane], 1.0)) + offset[lane]), doses[lane])
            quota[lane] = min(due - shared[lane], counts[lane])
            shared[lane] += quota[lane]
