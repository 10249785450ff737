"""Contact tracing in one replicate: from each day's new cases to the people who wait for a dose."""

from collections import defaultdict

import numpy as np

from doseplan.abm.draws import key_of, uniforms
from doseplan.abm.engines.links import Links
from doseplan.abm.engines.person_draws import PERSON_BITS
from doseplan.abm.engines.run import Run
from doseplan.abm.memory import Numbers
from doseplan.abm.prepared import PreparedScenario
from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.policy import Tracing


class Tracer:
    """Keeps the waiting list in `Links.traced`."""

    def __init__(self, tracing: Tracing, run: Run, links: Links, world: PreparedScenario, key: int) -> None:
        self._tracing, self._links, self._world, self._key = tracing, links, world, key
        self._stratum_of_cohort = run.chain.stratum.astype(world.residents.stratum.dtype)
        self._can_be_dosed = run.chain.first_move[links.traced.phase] >= 0
        level, by_stratum = world.effects.level, world.equations.strata.from_regions
        self._reported_share = by_stratum(1 - level["unreported"])
        self._delay_days = by_stratum(level["reporting_delay_days"]) + tracing.delay_days
        self._cases_by_day: defaultdict[int, list[Ints]] = defaultdict(list)
        """The residents who are reported cases, and whose contacts are found on each day to come."""
        self._last_day = np.zeros(len(links.meetings.slot_of), dtype=np.int32)
        """By slot, the day on which a person who was found drops off the list."""
        self._is_known_case = np.zeros(len(links.meetings.slot_of), dtype=bool)
        self._position = np.zeros(len(links.meetings.slot_of), dtype=np.uint32)

        # Those who are ill on day 0, and past their onset, count as cases of the day before.
        equations = world.equations
        is_case = np.isin(run.chain.compartment, sorted(set(equations.infected) - set(equations.before_cases)))
        self._report(np.flatnonzero(is_case[links.whereabouts.cohort]), 0)

    def morning(self, day: int) -> Floats:
        """Bring the waiting list up to date, and return how many agents are on it, with shape (stratum,).

        The newest rings come first, and contacts before their contacts, since a dose is worth most soon after exposure.
        """
        traced, cohort_of = self._links.traced, self._links.whereabouts.cohort
        self._report(traced.onsets[: traced.onset_count[0]].astype(np.int64), day)
        traced.onset_count[0] = 0
        found = self._found(np.concatenate([np.zeros(0, np.int64), *self._cases_by_day.pop(day, [])]))
        left = np.concatenate([traced.waiting[first:last] for first, last in zip(traced.next, traced.end, strict=True)])
        # Someone who is found again leaves their old place for a new one.
        self._last_day[found] = day + self._tracing.waiting_days
        last_day = self._last_day[left]
        slots = np.concatenate([found, left[(day < last_day) & (last_day < day + self._tracing.waiting_days)]])
        slots = slots[self._can_be_dosed[cohort_of[slots]] & ~self._is_known_case[slots]]

        strata = self._stratum_of_cohort[cohort_of[slots]]
        counts = np.bincount(strata, minlength=len(traced.end))
        traced.waiting[: len(slots)], traced.end[:] = slots[np.argsort(strata, kind="stable")], counts.cumsum()
        traced.next[:] = traced.end - counts
        return counts.astype(float)

    def _report(self, slots: Ints, day: int) -> None:
        """Decide which of yesterday's new cases are reported, and on which day their contacts will be found."""
        if not len(slots):
            return
        cases = self._links.meetings.resident_of[slots].astype(np.int64)
        infection = self._links.cases.latest["infections"][slots].astype(np.int64) << PERSON_BITS | cases
        reported, rounding = uniforms([key_of(self._key, "report")], infection, 2)[0]
        strata = self._world.residents.stratum[cases]
        # Adding a uniform draw before rounding down gives whole days with the right mean.
        due = np.where(reported < self._reported_share[strata], day + np.floor(self._delay_days[strata] + rounding), -1)
        for each in np.unique(due[due >= 0]):
            self._cases_by_day[int(each)].append(cases[due == each])

    def _found(self, cases: Ints) -> Numbers:
        """Return the slots of the traced contacts of some residents, and then those of the contacts' contacts."""
        residents, slot_of, found, asked = self._world.residents, self._links.meetings.slot_of, cases[:0], cases
        self._is_known_case[slot_of[cases]] = True
        for _ in range(self._tracing.rings if len(cases) else 0):
            naming, named = np.hstack([residents.housemates_of(asked), residents.contacts_of(asked)])
            # A pair is always found or always missed, whichever policy is run.
            luck = uniforms([key_of(self._key, "traced")], naming << PERSON_BITS | named, 1)[0, 0]
            both = np.concatenate([found, named[luck < self._tracing.traced_share]])
            both = both[self._is_first(both)]
            found, asked = both, both[len(found) :]
        return slot_of[found]

    def _is_first(self, people: Ints) -> np.ndarray:
        """Return whether each entry is the first of that person, without sorting them."""
        positions = np.arange(len(people), dtype=np.uint32)
        self._position[people] = len(people)
        np.minimum.at(self._position, people, positions)
        is_first: np.ndarray = self._position[people] == positions
        return is_first
