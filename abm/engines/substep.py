"""What every engine does before and after a substep.

`prepare` works out the hazards or the doses from the counts. The engine then decides who moves, changes `counts`, and
writes the paths that they took in `moved`. Finally `settle` adds those to the totals.
"""

import math

from doseplan.abm.draws import uniform
from doseplan.abm.engines.infection import fill_reservoir, set_infection_hazard
from doseplan.abm.engines.run import Run, row_after
from doseplan.abm.jit import helper, kernel
from doseplan.abm.lanes import floor, is_any
from doseplan.abm.splitting import INFECTION, TIMED


@kernel
def prepare(run: Run, day: int, substep: int) -> int:
    """Set the `hazard` or the `quota` that a substep needs, and return its phase."""
    chain, state = run.chain, run.state
    phase, days = int(run.splitting.phase[substep]), run.splitting.days[substep]
    if phase == TIMED:
        # The trapezoidal rule: half of the step is counted before the timed moves, and `settle` counts half after.
        _count_days(run, days / 2)
    elif phase < INFECTION + len(chain.spreading):
        set_infection_hazard(run, days, phase - INFECTION)
    elif phase < run.splitting.first_dose_phase:
        for cohort in range(len(state.counts)):
            if chain.first_move[phase, cohort] >= 0:
                state.hazard[phase, cohort] = chain.exposure[phase, cohort] * days
    else:
        for stratum in range(len(chain.agents)):
            pool, compartment = _pool(run, phase, stratum)
            _set_doses(run, day, substep, stratum, pool, compartment)
            _share_doses(run, substep, stratum, pool)
    return phase


@kernel
def settle(run: Run, day: int, substep: int) -> None:
    """Add the engine's moves to the totals, and complete the daily ones after the day's last substep."""
    chain, state, phase = run.chain, run.state, run.splitting.phase[substep]
    for stratum in range(len(chain.agents)):
        for path in range(chain.first_path_of_phase[phase], chain.first_path_of_phase[phase + 1]):
            moved = state.moved[stratum, path]
            state.people[stratum, chain.path_ends[path, 0]] -= moved
            state.people[stratum, chain.path_ends[path, 1]] += moved
            state.moved_today[stratum, path] += moved
            state.moved[stratum, path] = 0.0
    if phase == TIMED:
        _count_days(run, run.splitting.days[substep] / 2)
    if substep + 1 == run.splitting.first_of_day[day + 1]:
        _close_day(run, day)


@helper
def _count_days(run: Run, days: float) -> None:
    """Count some days at the current numbers of people, and let any reservoir fill for as long."""
    state = run.state
    for stratum in range(len(state.people)):
        for compartment in range(state.people.shape[1]):
            state.person_days[stratum, compartment] += days * state.people[stratum, compartment]
    if run.chain.has_reservoir:
        fill_reservoir(run, days)


@helper
def _close_day(run: Run, day: int) -> None:
    """Turn today's paths into totals of flows and doses, and record the people and their days."""
    chain, state, daily, first_dose_phase = run.chain, run.state, run.daily, run.splitting.first_dose_phase
    kept = day % len(daily.flows)
    for phase in range(len(chain.first_move)):
        for path in range(chain.first_path_of_phase[phase], chain.first_path_of_phase[phase + 1]):
            for stratum in range(len(state.people)):
                moved = state.moved_today[stratum, path]
                if not is_any(moved > 0):
                    continue
                for position in range(chain.first_flow[path], chain.first_flow[path + 1]):
                    daily.flows[kept, chain.flows[position], stratum] += moved
                if phase >= first_dose_phase:
                    daily.doses[day, phase - first_dose_phase, stratum] += moved
                state.moved_today[stratum, path] = 0.0
    for compartment in range(state.people.shape[1]):
        for stratum in range(len(state.people)):
            daily.people[row_after(daily, day), compartment, stratum] = state.people[stratum, compartment]
            daily.person_days[kept, compartment, stratum] = state.person_days[stratum, compartment]
            state.person_days[stratum, compartment] = 0.0


@kernel
def share_doses_again(run: Run, substep: int) -> None:
    """Set the quotas afresh, after some people have had their doses out of turn and `state.doses` has been cut."""
    for stratum in range(len(run.chain.agents)):
        _share_doses(run, substep, stratum, _pool(run, run.splitting.phase[substep], stratum)[0])


@helper
def _pool(run: Run, phase: int, stratum: int) -> tuple[float, int]:
    """Return how many people can take a dose, and one of their compartments."""
    chain, pool, size, compartment = run.chain, 0.0, run.chain.cohorts_per_stratum, 0
    for place in range(size):
        if chain.first_move[phase, place] >= 0:
            compartment = chain.compartment[place]
            pool += run.state.counts[stratum * size + place]
    return pool, compartment


@helper
def _set_doses(run: Run, day: int, substep: int, stratum: int, pool: float, compartment: int) -> None:
    """Decide how many doses a stratum gives in this substep."""
    clinics, phase, days = run.clinics, run.splitting.phase[substep], run.splitting.days[substep]
    treatment = phase - run.splitting.first_dose_phase
    at = (treatment, stratum)
    share, pace = clinics.pool_share_per_day[treatment] * days, clinics.pace_per_day[at]
    run.daily.pool_days[day % len(run.daily.pool_days), treatment, stratum] += pool * days
    # The pool shrinks as doses work, so the limit applies to its size at the midpoint. This solves room = share *
    # (pool - efficacy * room / 2).
    room = pool * min(share / (1 + run.rates.rate[phase, stratum, compartment] * share / 2), 1.0)
    if pace < 0:
        drawn = min(clinics.offered_per_day[at] * days, room)
    else:
        # In the opening substep, which has no length, only clinics of unlimited capacity can give doses.
        room = min(room, pace * days) if days else pool * (pace == math.inf)
        drawn = min(max(clinics.offered_per_day[at] - clinics.drawn[at], 0.0), room)
    opened = clinics.opened[at]
    doses = drawn if run.is_expected else min(floor(opened + drawn + 1e-9), pool)
    clinics.drawn[at] += drawn
    clinics.opened[at], run.state.doses[stratum] = opened + (drawn - doses), doses


@helper
def _share_doses(run: Run, substep: int, stratum: int, pool: float) -> None:
    """Share a stratum's doses among the cohorts of its pool."""
    chain, state, size, phase = run.chain, run.state, run.chain.cohorts_per_stratum, run.splitting.phase[substep]
    doses, counted, shared = state.doses[stratum], 0.0, 0.0
    offset = uniform(state.sharing_keys[phase - run.splitting.first_dose_phase, stratum], run.splitting.serial[substep])
    for place in range(size):
        if chain.first_move[phase, place] < 0:
            continue
        counts = state.counts[stratum * size + place]
        if run.is_expected:
            quota = counts * (doses / max(pool, 1e-300))
        else:
            # Systematic sampling gives each cohort whole doses, on average in proportion to its size, and never more
            # doses than it has people.
            counted += counts
            quota = min(min(floor(doses * (counted / max(pool, 1.0)) + offset), doses) - shared, counts)
            shared += quota
        state.quota[stratum * size + place] = quota
