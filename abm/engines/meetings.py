"""Infection between housemates and along the network.

While someone is infectious, their meetings with close contacts are a Poisson stream. Its times and partners are keyed
by the stay, so they are the same under every policy. Only the next meeting is booked, and it is void if the stay has
ended, as after a cure.

Meetings are handled a page at a time, in short loops. Each starts loading what the next one needs, and those that draw
random numbers have no branch, so that they can be vectorised.
"""

from typing import Any

import numpy as np

from doseplan.abm.draws import minus_log, subkey, uniform
from doseplan.abm.engines.event_queue import PAGE, flagged, last_page, new_place, release
from doseplan.abm.engines.links import Links, Meetings, is_running
from doseplan.abm.engines.person_draws import PERSON_MASK, choose
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper, kernel, plain, prefetch
from doseplan.abm.splitting import INFECTION
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import ROUTES

_HOUSEHOLD, _NETWORK = map(ROUTES.index, ("household", "network"))


@helper
def open_stream(links: Links, position: int, stay: int, infectiousness: float, day: float) -> None:
    """Put an infectious stay that begins at `day` on the working page, for `book_first_meetings`."""
    meeting = links.page.meetings[np.uint64(position)]
    meeting.stay, meeting.day, meeting.per_day, meeting.number = stay, day, infectiousness, 0
    prefetch(links.meetings.resident_of, stay & PERSON_MASK)


@helper
def book_first_meetings(run: Run, links: Links, count: int) -> None:
    """Book the first meeting of each of the first `count` stays on the working page."""
    meetings, page = links.meetings, links.page
    if not len(meetings.queue.entries):
        return
    for position in range(count):
        meeting = page.meetings[position]
        meeting.resident = meetings.resident_of[np.uint64(meeting.stay & PERSON_MASK)]
        prefetch(meetings.home, meeting.resident * (len(meetings.home) > 0))
        prefetch(meetings.first_contact, meeting.resident * (len(meetings.first_contact) > 0))
        page.key[position] = meeting.stay
    # The engine has booked the end of each stay by this very draw.
    for position in range(count):
        page.wait[position] = minus_log(uniform(links.duration_key, page.key[position]))
    for position in range(count):
        meeting = page.meetings[position]
        cohort = np.uint64(links.whereabouts.cohort[np.uint64(meeting.stay & PERSON_MASK)])
        steps = links.passed[0] + np.floor(page.wait[position] * links.mean_steps[cohort]) + 1
        meeting.last_day = min(steps * run.splitting.step_days, links.clock[2])
        if len(meetings.home):
            home = meetings.home[meeting.resident]
            meeting.position, meeting.size = home.position, home.size
        at_home, in_network = _rates(meetings, meeting, run.chain.stratum[cohort])
        meeting.per_day *= at_home + in_network
    _draw_keys(links, count)
    _book_next(run, links, count)


@kernel
def infections_due(run: Run, links: Links, chance: Floats) -> int:
    """Handle a page of this substep's meetings, and return how many infect someone, or -1 if none was left.

    `Page.person`, `.move` and `.picked` then describe those infections. `chance` is `PersonDraws.chance`.
    """
    meetings, where, queue, page = links.meetings, links.whereabouts, links.meetings.queue, links.page
    end, count = queue.end[links.passed[1]], plain(0)
    if end == 0:
        return -1
    due = queue.entries[last_page(end) * PAGE : end]
    for position in range(len(due)):
        prefetch(where.cohort, due[position].stay & PERSON_MASK)
        prefetch(meetings.first_contact, due[position].resident * (len(meetings.first_contact) > 0))
    for position in range(len(due)):
        page.meetings[np.uint64(count)] = due[position]
        count += is_running(where, due[position].stay)
    queue.end[links.passed[1]] = release(queue, last_page(end))
    _draw_keys(links, count)
    _draw_partners(run, links, count)
    _book_next(run, links, count)
    for position in range(count):
        page.person[position] = meetings.slot_of[np.uint64(page.person[position])]
        prefetch(where.cohort, page.person[position])
    for position in range(count):
        page.luck[position] = uniform(page.key[position], 2)
    for position in range(count):
        cohort = np.uint64(where.cohort[np.uint64(page.person[position])])
        own = np.uint64(where.cohort[np.uint64(page.meetings[position].stay & PERSON_MASK)])
        page.chance[position] = meetings.exposure_share[cohort] * links.cases.class_share[own]
        if len(meetings.contacts):
            multiplier = run.contact[np.uint64(run.chain.stratum[cohort])] / meetings.most_contact
            page.chance[position] *= multiplier if page.route[position] == _NETWORK else 1.0
        page.move[position] = run.chain.first_move[INFECTION, cohort]
        page.flag[position] = page.luck[position] < page.chance[position]
    infected = flagged(page.flag, count, page.picked)
    for place in range(infected):
        own = np.uint64(page.picked[place])
        page.person[place], page.move[place] = page.person[own], page.move[own]
        if run.chain.has_infection_forks:
            page.move[place] = choose(chance, page.move[place], page.luck[own] / page.chance[own])
        prefetch(links.cases.latest, page.person[place])
        prefetch(links.cases.latest, page.meetings[own].stay & PERSON_MASK)
    return infected


@helper
def _rates(meetings: Meetings, meeting: Any, stratum: int) -> tuple[float, float]:
    """Return the meetings a day at home and in the network, if the case's infectiousness were 1."""
    contacts = 0
    if len(meetings.first_contact):
        contacts = meetings.first_contact[meeting.resident + 1] - meetings.first_contact[meeting.resident]
    own = np.uint64(stratum)
    return meetings.household_per_day[own] * (meeting.size - 1), meetings.network_per_day[own] * contacts


@helper
def _draw_keys(links: Links, count: int) -> None:
    """Set the key of each meeting's draws. Its number wraps round, so the draws of a very long stream repeat."""
    page = links.page
    for position in range(count):
        meeting = page.meetings[position]
        page.key[position] = subkey(subkey(links.meetings.key, meeting.stay), meeting.number)


@helper
def _draw_partners(run: Run, links: Links, count: int) -> None:
    """Set the `route` of each meeting, and the resident who is met as its `person`."""
    meetings, page = links.meetings, links.page
    for position in range(count):
        page.luck[position] = uniform(page.key[position], 1)
    for position in range(count):
        meeting, luck = page.meetings[position], page.luck[position]
        if len(meetings.contacts):
            cohort = np.uint64(links.whereabouts.cohort[np.uint64(meeting.stay & PERSON_MASK)])
            at_home, in_network = _rates(meetings, meeting, run.chain.stratum[cohort])
            luck *= at_home + in_network
            if luck >= at_home:
                first, last = meetings.first_contact[meeting.resident], meetings.first_contact[meeting.resident + 1]
                edge = min(first + int((luck - at_home) / in_network * (last - first)), last - 1)
                page.route[position], page.person[position] = _NETWORK, edge
                prefetch(meetings.contacts, edge)
                continue
            luck = min(luck / at_home, 1 - 2.0**-40)
        other = int(luck * (meeting.size - 1))
        met = np.int64(meeting.resident) - np.int64(meeting.position) + other + (other >= meeting.position)
        page.route[position], page.person[position] = _HOUSEHOLD, met
        prefetch(meetings.slot_of, met)
    for position in range(count if len(meetings.contacts) else 0):
        if page.route[position] == _NETWORK:
            page.person[position] = meetings.contacts[np.uint64(page.person[position])]
            prefetch(meetings.slot_of, page.person[position])


@helper
def _book_next(run: Run, links: Links, count: int) -> None:
    """Book the meeting after each one on the working page, unless the stay or the run is over by then."""
    page, queue, steps = links.page, links.meetings.queue, round(1 / run.splitting.step_days)
    for position in range(count):
        page.wait[position] = minus_log(uniform(page.key[position], 0))
    for position in range(count):
        meeting = page.meetings[position]
        page.wait[position] = meeting.day + page.wait[position] / meeting.per_day
        page.flag[position] = page.wait[position] < meeting.last_day
    for position in page.picked[: flagged(page.flag, count, page.picked)]:
        day = page.wait[np.uint64(position)]
        # A day has one more substep of infection than it has steps, and its first and last are half as long.
        substep = min(max(int(day) + int(day * steps + 0.5), links.passed[1]), len(queue.end) - 1)
        place = np.uint64(new_place(queue, substep))
        queue.entries[place] = page.meetings[np.uint64(position)]
        queue.entries[place].day = day
        queue.entries[place].number += 1
