"""What every engine does before and after a substep.

`prepare` works out the hazards or the doses from the counts. The engine then decides who moves, and writes that in
`moved`. Finally `settle` applies those moves to the counts and the daily totals.
"""

import math
from typing import NamedTuple

import numpy as np

from doseplan.abm.chain import Chain, Spread
from doseplan.abm.draws import uniform
from doseplan.abm.jit import helper, kernel
from doseplan.abm.splitting import INFECTION, TIMED, Splitting
from doseplan.scenario.schema import Floats, Ints


class EngineState(NamedTuple):
    """The current counts of a run, in agents, and the working arrays of a substep."""

    counts: Ints
    """The agents in each cohort, with shape (cohort,)."""
    moved: Ints
    """How many agents made each move in this substep, with shape (move,). The engine fills it in."""
    moved_today: Ints
    """The sum of `moved` over today's substeps so far."""
    hazard: Floats
    """The hazard per person, integrated over this substep, with shape (cohort,)."""
    quota: Ints
    """The doses to give in this substep, with shape (cohort,)."""
    keys: Ints
    """The random keys, with shape (phase, stratum)."""
    contact: Floats
    """Today's multiplier of contact, with shape (stratum,)."""
    scratch: Floats
    """Room for the prevalence, the travellers' part of it, and its denominator, with shape (3, stratum)."""
    reservoir: Floats
    """The lagged prevalence and the travellers' part of it, with shape (2, stratum), if there is a reservoir."""


class Clinics(NamedTuple):
    """The clinics' doses, counted in doses for agents. Arrays have shape (treatment, stratum) unless stated."""

    offered_per_day: Floats
    """The doses on offer, as a daily rate. For clinics with a stockpile it is the total for today instead."""
    drawn: Floats
    """The doses taken from stock so far today."""
    opened: Floats
    """The fraction of a dose that has been drawn but not yet given, since an agent takes only whole doses."""
    pool_share_per_day: Floats
    """The largest share of the pool that can be dosed in a day, with shape (treatment,)."""
    keys: Ints
    """The random keys for sharing doses among cohorts."""
    pace_per_day: Floats
    """The daily capacity of clinics with a stockpile, which work at that pace until it is gone.

    It is -1 for the other clinics, which spread their doses evenly over the day.
    """


class DailyTotals(NamedTuple):
    """What has happened on each day of a run, counted in agents."""

    people: Floats
    """The agents at the end of the latest day only, with shape (compartment, stratum)."""
    person_days: Floats
    """The days that agents spent in each compartment, with shape (day, compartment, stratum)."""
    flows: Floats
    """The agents who passed through each flow, with shape (day, flow, stratum)."""
    doses: Floats
    """The doses given, with shape (day, treatment, stratum)."""
    pool_days: Floats
    """The days that agents spent in each treatment's pool, with shape (day, treatment, stratum)."""


class Run(NamedTuple):
    """Everything that a kernel needs, apart from the engine's own people."""

    splitting: Splitting
    chain: Chain
    spread: Spread
    state: EngineState
    clinics: Clinics
    daily: DailyTotals


@kernel
def prepare(run: Run, day: int, substep: int) -> int:
    """Set the `hazard` or the `quota` that a substep needs, and return its phase."""
    phase, days = int(run.splitting.phase[substep]), run.splitting.days[substep]
    if phase == TIMED:
        # The trapezoidal rule: half of the step is counted before the timed moves, and `settle` counts half after.
        _pass_time(run, day, days / 2)
    elif phase == INFECTION:
        _set_infection_hazard(run, days)
    elif phase < run.splitting.first_dose_phase:
        for cohort in range(len(run.state.hazard)):
            run.state.hazard[cohort] = run.chain.rate[phase, cohort] * days
    else:
        for stratum in range(len(run.spread.agents)):
            _set_quota(run, day, substep, stratum)
    return phase


@kernel
def settle(run: Run, day: int, substep: int) -> None:
    """Apply the engine's moves to the counts, and complete the daily totals after the day's last substep."""
    chain, state, phase = run.chain, run.state, run.splitting.phase[substep]
    for move in range(np.uint64(chain.first_move_of_phase[phase]), np.uint64(chain.first_move_of_phase[phase + 1])):
        people = state.moved[move]
        state.counts[np.uint64(chain.source[move])] -= people
        state.counts[np.uint64(chain.target[move])] += people
        state.moved_today[move] += people
        state.moved[move] = 0
    if phase == TIMED:
        _pass_time(run, day, run.splitting.days[substep] / 2)
    if substep + 1 == run.splitting.first_of_day[day + 1]:
        _close_day(run, day)


@helper
def _pass_time(run: Run, day: int, days: float) -> None:
    """Count some days at the current counts, during which any reservoir moves toward the prevalence."""
    _add_people(run, run.daily.person_days[day], days)
    if run.spread.reservoir_share > 0:
        _set_prevalence(run)
        for stratum in range(len(run.spread.agents)):
            closed = -math.expm1(-days * run.spread.reservoir_per_day[stratum])
            for row in range(2):
                run.state.reservoir[row, stratum] += closed * (
                    run.state.scratch[row, stratum] - run.state.reservoir[row, stratum]
                )


@helper
def _add_people(run: Run, totals: Floats, weight: float) -> None:
    """Add `weight` times the current counts to `totals`, which has shape (compartment, stratum)."""
    size, compartments = run.spread.cohorts_per_stratum, run.spread.compartments
    for stratum in range(len(run.spread.agents)):
        for compartment in range(compartments):
            people, cohort = 0, stratum * size + compartment
            while cohort < (stratum + 1) * size:
                people += run.state.counts[np.uint64(cohort)]
                cohort += compartments
            totals[compartment, stratum] += weight * people


@helper
def _close_day(run: Run, day: int) -> None:
    """Turn today's moves into totals of flows and doses, and record the people at the end of the day."""
    chain, state, daily = run.chain, run.state, run.daily
    for phase in range(len(chain.first_move)):
        treatment = phase - run.splitting.first_dose_phase
        for move in range(chain.first_move_of_phase[phase], chain.first_move_of_phase[phase + 1]):
            people = state.moved_today[move]
            if people == 0:
                continue
            stratum = chain.source[move] // run.spread.cohorts_per_stratum
            for position in range(chain.first_flow[chain.path[move]], chain.first_flow[chain.path[move] + 1]):
                daily.flows[day, chain.flows[position], stratum] += people
            if treatment >= 0:
                daily.doses[day, treatment, stratum] += people
            state.moved_today[move] = 0
    for compartment in range(run.spread.compartments):
        for stratum in range(len(run.spread.agents)):
            daily.people[compartment, stratum] = 0
    _add_people(run, daily.people, 1.0)


@helper
def _set_prevalence(run: Run) -> None:
    """Fill in `scratch` from the counts."""
    spread, state = run.spread, run.state
    prevalence, visiting, denominator = state.scratch[0], state.scratch[1], state.scratch[2]
    size = spread.cohorts_per_stratum
    for stratum in range(len(spread.agents)):
        people, infectious, travelling = float(spread.agents[stratum]), 0.0, 0.0
        for cohort in range(stratum * size, (stratum + 1) * size):
            weight = state.counts[cohort] * spread.infectiousness[cohort]
            people += state.counts[cohort] * spread.in_denominator[cohort]
            infectious += weight
            travelling += weight * spread.travels[cohort]
        denominator[stratum] = max(people, 1.0)
        prevalence[stratum], visiting[stratum] = infectious / denominator[stratum], travelling / denominator[stratum]


@helper
def _set_infection_hazard(run: Run, days: float) -> None:
    """Set each cohort's hazard of infection over a substep of `days` days."""
    chain, spread, state = run.chain, run.spread, run.state
    prevalence, visiting, denominator = state.scratch[0], state.scratch[1], state.scratch[2]
    size, direct = spread.cohorts_per_stratum, 1 - spread.reservoir_share
    _set_prevalence(run)
    for stratum in range(len(spread.agents) if direct < 1 else 0):
        for row in range(2):
            state.scratch[row, stratum] = (
                direct * state.scratch[row, stratum] + (1 - direct) * state.reservoir[row, stratum]
            )
    _apply_force(run, days)

    # With no latent stage, those infected in this substep are infectious for half of it on average. Adding them to the
    # prevalence gives the force of infection at the midpoint.
    spreads_at_once = False
    for move in range(chain.first_move_of_phase[INFECTION], chain.first_move_of_phase[INFECTION + 1]):
        source, target = chain.source[move], chain.target[move]
        if spread.infectiousness[target]:
            spreads_at_once = True
            stratum = source // size
            share = chain.chance[move] - (chain.chance[move - 1] if move > chain.first_move[INFECTION, source] else 0.0)
            infected = state.counts[source] * min(state.hazard[source], 1.0) * share
            added = direct * infected / 2 * spread.infectiousness[target] / denominator[stratum]
            prevalence[stratum] += added
            visiting[stratum] += added * spread.travels[target]
    if spreads_at_once:
        _apply_force(run, days)


@helper
def _apply_force(run: Run, days: float) -> None:
    """Set each cohort's hazard of infection from the prevalences in `scratch`."""
    spread, state, size = run.spread, run.state, run.spread.cohorts_per_stratum
    prevalence, visiting = state.scratch[0], state.scratch[1]
    for stratum in range(len(spread.agents)):
        # Half of the transmission by travel reaches everyone, through infectious visitors. The other half reaches only
        # travellers, on their own trips.
        at_home, on_trips = 0.0, 0.0
        for other in range(len(spread.agents)):
            cross = spread.cross[stratum, other] / 2
            at_home += spread.local[stratum, other] * prevalence[other] + cross * visiting[other]
            on_trips += cross * prevalence[other]
        exposure = state.contact[stratum] * days
        for cohort in range(stratum * size, (stratum + 1) * size):
            force = at_home + spread.travels[cohort] * on_trips
            state.hazard[cohort] = run.chain.rate[INFECTION, cohort] * exposure * force


@helper
def _set_quota(run: Run, day: int, substep: int, stratum: int) -> None:
    """Decide how many whole doses a stratum gives in this substep, and share them among its cohorts."""
    chain, state, clinics, size = run.chain, run.state, run.clinics, run.spread.cohorts_per_stratum
    phase, days = run.splitting.phase[substep], run.splitting.days[substep]
    treatment = phase - run.splitting.first_dose_phase
    pool, efficacy = 0, 0.0
    for cohort in range(stratum * size, (stratum + 1) * size):
        state.quota[cohort] = 0
        if chain.first_move[phase, cohort] >= 0:
            pool += state.counts[cohort]
            efficacy = chain.rate[phase, cohort]
    run.daily.pool_days[day, treatment, stratum] += pool * days

    share = clinics.pool_share_per_day[treatment] * days
    # The pool shrinks as doses work, so the limit applies to its size at the midpoint. This solves room = share * (pool
    # - efficacy * room / 2).
    room = pool * min(share / (1 + efficacy * share / 2), 1.0)
    offered, pace = clinics.offered_per_day[treatment, stratum], clinics.pace_per_day[treatment, stratum]
    if pace < 0:
        drawn = min(offered * days, room)
    else:
        # In the opening substep, which has no length, only clinics of unlimited capacity can give doses.
        room = min(room, pace * days) if days else float(pool * (pace == math.inf))
        drawn = min(max(offered - clinics.drawn[treatment, stratum], 0.0), room)
    clinics.drawn[treatment, stratum] += drawn
    doses = min(int(clinics.opened[treatment, stratum] + drawn + 1e-9), pool)
    clinics.opened[treatment, stratum] += drawn - doses
    if doses == 0:
        return

    # Systematic sampling gives each cohort whole doses, on average in proportion to its size, and never more doses than
    # it has people.
    offset = uniform(clinics.keys[treatment, stratum], run.splitting.serial[substep])
    counted, shared = 0, 0
    for cohort in range(stratum * size, (stratum + 1) * size):
        if chain.first_move[phase, cohort] >= 0:
            counted += state.counts[cohort]
            due = min(int(doses * (counted / pool) + offset), doses)
            state.quota[cohort] = min(due - shared, state.counts[cohort])
            shared += state.quota[cohort]
