"""From the counts of agents to each cohort's hazard of infection, by the formulas of docs/methods/model.md.

Travel is a lasting trait: half of the cross term reaches a person through their own trips, and half through visitors.
That equals the planner's term when nobody or everybody travels, and spreads slightly faster in between.
"""

import numpy as np

from doseplan.abm.engines.binomials import chance_of
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper, plain
from doseplan.abm.splitting import INFECTION
from doseplan.scenario.schema import Floats


@helper
def update_prevalence(run: Run, weights: Floats, strain: int) -> None:
    """Fill in `state.prevalence` from a strain's infectious people, whose `weights` have the shape of the counts."""
    chain, state, size, dead = run.chain, run.state, run.chain.cohorts_per_stratum, run.state.people.shape[1] - 1
    for stratum in range(len(chain.agents)):
        present = chain.agents[stratum] - chain.mixes_among_living * state.people[stratum, dead]
        if chain.has_demography:
            present = state.absent[stratum]
            for compartment in range(dead):
                present += state.people[stratum, compartment]
        everyone = visiting = 0.0
        for place in range(size):
            cohort = np.uint64(stratum * size + place)
            spreading = chain.spreading[strain, cohort]
            if spreading > 0 and run.is_reached[cohort]:
                weight = weights[cohort] * run.rates.infectiousness[stratum, chain.compartment[place]] * spreading
                everyone += weight
                visiting += weight * chain.travels[cohort]
        present = max(present, 1.0)
        state.prevalence[0, stratum], state.prevalence[1, stratum] = everyone / present, visiting / present
        state.prevalence[2, stratum] = present


@helper
def fill_reservoir(run: Run, days: float) -> None:
    """Move each strain's lags toward its prevalence for some days. Each follows the mean of the one before."""
    state = run.state
    for strain in range(len(state.reservoir)):
        update_prevalence(run, state.spreaders, strain)
        for lag in range(state.reservoir.shape[1]):
            for stratum in range(state.reservoir.shape[3]):
                closed = chance_of(days * run.rates.lags_per_day[lag, stratum])
                for row in range(2):
                    own = state.reservoir[strain, lag, row, stratum]
                    rise = closed * (state.prevalence[row, stratum] - own)
                    state.reservoir[strain, lag, row, stratum] = own + rise
                    state.prevalence[row, stratum] = own + rise / 2


@helper
def set_infection_hazard(run: Run, days: float, strain: int) -> None:
    """Set each cohort's hazard of infection by a strain, over a substep of `days` days."""
    chain, state, share = run.chain, run.state, run.rates.reservoir_share[0]
    update_prevalence(run, state.spreaders, strain)
    for stratum in range(len(chain.agents) if chain.has_reservoir else 0):
        for row in range(2):
            lagged = state.reservoir[strain, state.reservoir.shape[1] - 1, row, stratum]
            state.prevalence[row, stratum] = (1 - share) * state.prevalence[row, stratum] + share * lagged
    for is_estimate in (True, False):
        _apply_force(run, days, days, strain)
        if chain.has_rounds or not (is_estimate and _add_those_spreading_at_once(run, strain)):
            break


@helper
def set_hazard_from(run: Run, weights: Floats, days: float) -> None:
    """Set the hazard that some people alone put on the community, apart from what they add to a reservoir."""
    update_prevalence(run, weights, plain(0))
    _apply_force(run, days * (1 - run.rates.reservoir_share[0]), 0.0, plain(0))


@helper
def _add_those_spreading_at_once(run: Run, strain: int) -> bool:
    """Raise the prevalence to that of the middle of the substep, and return whether that changed anything.

    With no latent stage, those infected in this substep are infectious for half of it on average.
    """
    chain, rates, state, phase = run.chain, run.rates, run.state, INFECTION + strain
    first, last = chain.first_move_of_phase[phase], chain.first_move_of_phase[phase + 1]
    is_raised, infected = False, 0.0
    for move in range(first, last):
        is_raised |= chain.spreading[strain, chain.target[move]] > 0
    for move in range(first, last if is_raised else first):
        source, target = chain.source[move], chain.target[move]
        stratum = chain.stratum[source]
        if move == chain.first_move[phase, source]:
            infected = state.counts[source] * min(state.hazard[phase, source], 1.0)
        share, infectiousness = (
            rates.share[stratum, chain.path[move]],
            rates.infectiousness[stratum, chain.compartment[target]],
        )
        spreading = infected * share / 2 * infectiousness * chain.spreading[strain, target]
        added = (1 - rates.reservoir_share[0]) * spreading / state.prevalence[2, stratum]
        state.prevalence[0, stratum] += added
        state.prevalence[1, stratum] += added * chain.travels[target]
        infected *= 1 - share
    return is_raised


@helper
def _apply_force(run: Run, days: float, outside_days: float, strain: int) -> None:
    """Set each cohort's hazard from `days` of the present prevalences, and `outside_days` of the outside force."""
    chain, rates, state, phase = run.chain, run.rates, run.state, INFECTION + strain
    size, groups, regions = chain.cohorts_per_stratum, rates.contacts.shape[1], rates.background.shape[1]
    met = state.among_contacts
    for row in range(2):
        for group in range(groups):
            everywhere = 0.0
            for region in range(regions):
                stratum, total = region * groups + group, 0.0
                for other in range(groups):
                    total += rates.contacts[stratum, other] * state.prevalence[row, region * groups + other]
                met[row, stratum] = total
                everywhere += rates.background[1, region] * total
            state.everywhere[row, group] = everywhere
    for stratum in range(len(chain.agents)):
        # Half of the transmission by travel reaches everyone, through infectious visitors. The other half reaches only
        # travellers, on their own trips. The background takes in all regions but this one.
        region, group = stratum // groups, stratum % groups
        factor, people = rates.background[0, region], rates.background[1, region]
        at_home = factor * max(state.everywhere[1, group] - people * met[1, stratum], 0.0)
        on_trips = factor * max(state.everywhere[0, group] - people * met[0, stratum], 0.0)
        for link in range(chain.first_link[region], chain.first_link[region + 1]):
            neighbour = chain.neighbours[link] * groups + group
            at_home += rates.linked[link] * met[1, neighbour]
            on_trips += rates.linked[link] * met[0, neighbour]
        exposure = run.contact[stratum] * days * rates.per_contact[stratum]
        at_home = exposure * (met[0, stratum] + at_home / 2) + run.outside_force[strain, stratum] * outside_days
        on_trips *= exposure / 2
        for place in range(size):
            cohort = np.uint64(stratum * size + place)
            if chain.first_move[phase, place] >= 0 and run.is_reached[cohort]:
                rate = rates.rate[phase, stratum, chain.compartment[place]] * chain.exposure[phase, cohort]
                state.hazard[phase, cohort] = rate * (at_home + chain.travels[cohort] * on_trips)
