"""Who infected each case in the community: a stratum by its part of the force of infection, and a person by weight.

A person is drawn by rejection from the stratum's list of infectious stays. A superspreader is on that list several
times, so that few draws are rejected however unequal people are. None of this changes who is infected.
"""

import math

import numpy as np

from doseplan.abm.draws import uniform
from doseplan.abm.engines.links import NOBODY, Links, Spreaders, is_running
from doseplan.abm.engines.person_draws import PERSON_MASK
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper, prefetch
from doseplan.errors import DoseplanError
from doseplan.simulate.course import ROUTES

_COMMUNITY, _TRAVEL, _RESERVOIR = map(ROUTES.index, ("community", "travel", "reservoir"))
MOST_ENTRIES_PER_LIVE = 1.5
"""A list is cleared of ended stays once it is this many times as long as the running ones could make it."""
_AHEAD = 32
"""How many entries ahead a loop starts loading what it will need."""


@helper
def add_spreader(spreaders: Spreaders, stratum: int, stay: int, factor: float, infectiousness: float) -> None:
    """Put an infectious stay on its stratum's list, given the case's personal factor."""
    copies, end = math.ceil(factor), spreaders.end[np.uint64(stratum)]
    if end + copies > spreaders.first[np.uint64(stratum + 1)]:
        raise DoseplanError("behaviour.dispersion: there are too few agents for superspreading so extreme")
    for position in range(end, end + copies):
        entry = spreaders.entries[np.uint64(position)]
        entry.stay, entry.chance = stay, factor * infectiousness / (copies * spreaders.most_infectious[stratum])
    spreaders.end[np.uint64(stratum)] = end + copies


@helper
def drop_ended_stays(run: Run, links: Links) -> None:
    """Shorten the lists in which many stays have ended."""
    spreaders, size, state = links.spreaders, run.chain.cohorts_per_stratum, run.state
    for stratum in range(len(spreaders.end)):
        live, kept = 0.0, spreaders.first[stratum]
        for cohort in range(stratum * size, (stratum + 1) * size):
            if links.cases.infectiousness[cohort] > 0:
                live += state.counts[cohort] + state.spreaders[cohort] * (len(links.cases.factors) > 0)
        if spreaders.end[stratum] - kept <= MOST_ENTRIES_PER_LIVE * live:
            continue
        last = spreaders.end[stratum] - 1
        for position in range(kept, last + 1):
            prefetch(links.whereabouts.cohort, spreaders.entries[min(position + _AHEAD, last)].stay & PERSON_MASK)
            entry, place = spreaders.entries[np.uint64(position)], spreaders.entries[np.uint64(kept)]
            place.stay, place.chance = entry.stay, entry.chance
            kept += is_running(links.whereabouts, entry.stay)
        spreaders.end[stratum] = kept


@helper
def weigh_origins(run: Run, spreaders: Spreaders, stratum: int, with_reservoir: bool) -> None:
    """Fill in `origins` for those infected in a stratum, from the prevalence without any reservoir's.

    The outside force has no infector either, and so counts with the reservoir.
    """
    rates, state, groups = run.rates, run.state, run.rates.contacts.shape[1]
    region, share = stratum // groups, rates.reservoir_share[0]
    at_home = on_trips = lagged_at_home = lagged_on_trips = 0.0
    link = run.chain.first_link[region]
    for other in range(rates.background.shape[1]):
        is_own = other == region
        half = 0.0 if is_own else rates.background[0, region] * rates.background[1, other] / 2
        if link < run.chain.first_link[region + 1] and run.chain.neighbours[link] == other:
            half += rates.linked[link] / 2
            link += 1
        for group in range(groups):
            origin, met = other * groups + group, rates.contacts[other * groups + stratum % groups, group]
            # At home people meet all their own region's cases, and those of other regions who travel.
            row, weight = (0, met) if is_own else (1, met * half)
            at_home += weight * (1 - share) * state.prevalence[row, origin]
            on_trips += met * half * (1 - share) * state.prevalence[0, origin]
            if run.chain.has_reservoir:
                lagged_at_home += weight * share * state.reservoir[0, -1, row, origin]
                lagged_on_trips += met * half * share * state.reservoir[0, -1, 0, origin]
            spreaders.origins[0, origin], spreaders.origins[1, origin] = at_home, on_trips
    if run.outside_force[0, stratum] > 0:
        lagged_at_home += run.outside_force[0, stratum] / max(run.contact[stratum] * rates.per_contact[stratum], 1e-200)
    spreaders.origins[0, -1] = at_home + lagged_at_home * with_reservoir
    spreaders.origins[1, -1] = on_trips + lagged_on_trips * with_reservoir


@helper
def draw_origin(run: Run, spreaders: Spreaders, cohort: int, stratum: int, luck: float) -> tuple[int, int, bool]:
    """Return the route of an infection, its infector's stratum or -1, and whether the infector was a visitor."""
    origins, travels, groups = spreaders.origins, run.chain.travels[cohort], run.rates.contacts.shape[1]
    level = luck * (origins[0, -1] + travels * origins[1, -1])
    if level == 0:
        # Only those who were estimated to spread at once can have caused it, and they are nobody in particular.
        return _COMMUNITY, -1, False
    row = int(level >= origins[0, -1])
    level = min((level - origins[0, -1]) / travels if row else level, origins[row, -1] * (1 - 2.0**-50))
    low, high = 0, len(spreaders.end)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if level < origins[row, middle] else (middle + 1, high)
    if low == len(spreaders.end):
        return _RESERVOIR if run.chain.has_reservoir else _COMMUNITY, -1, False
    is_away = low != stratum and low // groups != stratum // groups
    return _TRAVEL if is_away else _COMMUNITY, low, is_away and row == 0


@helper
def draw_infectors(links: Links, count: int, only_newest: bool) -> None:
    """Set the `person` of each infection on the working page to someone of its `origin`, drawn by their weight.

    Its `flag` says whether that must be a visitor. All the infections make one attempt, and the rejected go on.
    """
    spreaders, page, where, left, attempt = links.spreaders, links.page, links.whereabouts, 0, 1
    for position in range(count):
        page.person[position], page.picked[np.uint64(left)] = NOBODY, position
        left += page.origin[position] >= 0
    while left:
        for place in range(left):
            at = np.uint64(page.picked[place])
            stratum = np.uint64(page.origin[at])
            first = spreaders.newest[stratum] if only_newest else spreaders.first[stratum]
            page.move[place] = first + int(uniform(page.key[at], 2 * attempt) * (spreaders.end[stratum] - first))
            prefetch(spreaders.entries, page.move[place])
        for place in range(left):
            prefetch(where.cohort, spreaders.entries[np.uint64(page.move[place])].stay & PERSON_MASK)
        tried, left = left, 0
        for place in range(tried):
            at, entry = np.uint64(page.picked[place]), spreaders.entries[np.uint64(page.move[place])]
            page.person[at] = entry.stay & PERSON_MASK
            prefetch(links.cases.latest, page.person[at])
            cohort = np.uint64(where.cohort[np.uint64(page.person[at])])
            chance = entry.chance * links.cases.class_share[cohort]
            chance *= spreaders.travel_share[cohort] if page.flag[at] else 1.0
            page.picked[np.uint64(left)] = at
            left += not (is_running(where, entry.stay) & (uniform(page.key[at], 2 * attempt + 1) < chance))
        attempt += 1
