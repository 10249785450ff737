"""The order of a day, for many replicates of one policy at once. It is the same for every engine."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from doseplan.abm.draws import key_of, subkeys
from doseplan.abm.engines.counts import CountedPeople
from doseplan.abm.engines.demography import Lives
from doseplan.abm.engines.linked import CompiledPeople
from doseplan.abm.engines.links import Links
from doseplan.abm.engines.person_draws import PersonDraws, person_draws_of
from doseplan.abm.engines.run import ALONE, IN_LANES, Clinics, DailyTotals, Engine, Layout, Run, starting_state
from doseplan.abm.following import links_of
from doseplan.abm.prepared import PreparedScenario
from doseplan.abm.rates import Rates
from doseplan.abm.replicates import Replicates
from doseplan.abm.stocks import Stocks
from doseplan.abm.tracing import Tracer
from doseplan.algebra import sum_of_rows
from doseplan.model.economy import Economy
from doseplan.scenario.schema import Floats
from doseplan.simulate.depot import HISTORY_DAYS, Depot, Surveillance
from doseplan.simulate.policy import Controller, Tracing
from doseplan.simulate.reporting import Tally, delayed

_FEW_REPLICATES, _MANY_COHORTS = 3, 10_000
"""So few replicates are quicker one by one than in lanes. That needs another kernel, which a large model repays."""


class People(Protocol):
    """The people of one or more replicates, as an engine holds them."""

    def advance(self, day: int) -> None:
        """Take everyone through one day."""


class Deciding(NamedTuple):
    """Who decides in a batch, and from what."""

    controller: Controller
    takes_batches: bool
    """Whether the controller decides for many replicates at once. If not, the batch must be of one."""
    tally: Tally | None
    """What turns case reports into the compartments that it sees. Without one it sees the true compartments."""
    assumed_start: Floats
    """The state from which that tally starts, with shape (compartment, stratum)."""
    tracing: Tracing | None
    """How the policy traces contacts, if it does. The batch must then be of one."""


def stretches_of(worlds: Sequence[PreparedScenario], key: Callable[[PreparedScenario], object]) -> list[slice]:
    """Return the stretches of consecutive worlds that have the same key."""
    lengths = (len(list(alike)) for _, alike in itertools.groupby(worlds, key))
    return list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(lengths, initial=0))))


class Batch:
    """Replicates that are stepped together. A replicate's numbers do not depend on which others are in its batch.

    Every array has a first axis, by replicate, that is not repeated below. That axis must stay outermost in memory, or
    NumPy could add numbers up in an order that depends on the size of the batch.

    Args:
        replicates: The replicates.
        worlds: The true scenario of each. All must have the same `batch_key`.
        deciding: The policy's side.
        is_expected: Whether to leave out individual chance, which only `counts` can do.
        kept_days: For how many days the flows are kept, if not for all. `forget_flows` must then be called that often.
        keeps_people: Whether the people of every day are kept, and not only those of day 0 and of the latest. With
            intensive care they always are, as its overflow is worked out from them.
    """

    def __init__(
        self,
        replicates: Replicates,
        worlds: Sequence[PreparedScenario],
        deciding: Deciding,
        is_expected: bool = False,
        kept_days: int | None = None,
        keeps_people: bool = True,
    ) -> None:
        self.replicates, self.worlds, self._deciding, self._is_expected = replicates, worlds, deciding, is_expected
        prepared = self._prepared = worlds[0]
        equations, effects, count = prepared.equations, prepared.effects, len(replicates)
        self.days, self.day = prepared.days, 0
        days, (treatments, strata) = len(self.days) - 1, equations.eligible.shape
        self.stretches = [(rows, worlds[rows.start]) for rows in stretches_of(worlds, id)]
        """Each stretch of replicates that have the same world, and that world."""

        self._epidemics = [each for rows, world in self.stretches for each in world.epidemics(replicates[rows])]
        _, starting_cases, contact, outside_force, self._reporting_noise = map(
            np.array, zip(*self._epidemics, strict=True)
        )

        luck = partial(replicates.shared_luck, prepared.region_names)
        supplied = np.array([world.supplied for world in worlds])
        # An index that takes what the policy sees out of an array of the batch.
        self._seen = slice(None) if deciding.takes_batches else 0
        self.depot = Depot(equations, deciding.controller, self.days, supplied[self._seen])
        self._logistics = effects.logistics(luck)
        self.stocks = Stocks(equations, self._logistics, count, days)
        self.doses_sent = np.zeros((count, days, treatments, strata))
        self._doses_given = np.zeros((count, treatments, strata))

        # The new cases, with any noise of reporting, and their reports have the shape (day, stratum), and start
        # `HISTORY_DAYS` before day 0.
        self._cases, self._reported = np.zeros((2, count, HISTORY_DAYS + days, strata))
        self._cases[:, :HISTORY_DAYS] = starting_cases[:, None]
        self._reported[:, :HISTORY_DAYS] = self._cases[:, :HISTORY_DAYS] * self._logistics.reported_share
        self._reported_days = 0
        self._estimate, self._estimated_days = np.repeat(deciding.assumed_start[None], count, axis=0), 0

        swings = effects.contact_swings(luck)
        contact *= swings
        outside_force *= swings[..., None, :]
        self._settled_contact, self._settled_outside = contact, outside_force
        self._contact, self._outside_force = np.zeros((count, strata)), np.zeros(outside_force[:, 0].shape)
        self._lockdown_days = np.zeros(len(equations.strata.regions))
        compartments, doses = len(equations.compartments), np.zeros((3, count, treatments, strata))
        self.clinics = Clinics(doses[0], doses[1], doses[2], equations.supply.pool_share_per_day, prepared.pace_per_day)
        kept = self.kept_days = min(kept_days or days, days)
        shapes = (
            (days + 1 if keeps_people or equations.scenario.intensive_care else 2, compartments),
            (kept, compartments),
            (kept, len(equations.routes)),
            (days, treatments),
            (kept, treatments),
        )
        self.daily = DailyTotals(*(np.zeros((count, *each, strata)) for each in shapes))
        self.first_kept_day = 0
        self._onsets, self._onset_days = np.zeros((count, days, strata)), 0
        self.people: list[People] = []
        self.links: list[Links] = []
        """What is known of each replicate's cases, if they are followed."""
        self._tracer: Tracer | None = None

    def populate(self, engine: Engine, people_of: Callable[[Run, PersonDraws, Links], People] | None = None) -> None:
        """Create the people of day 0. Individuals are made by `people_of`, or else held in arrays."""
        prepared, replicates = self._prepared, self.replicates
        counts = np.concatenate(
            [
                world.starting_counts(replicates[rows], self._epidemics[rows], self._is_expected)
                for rows, world in self.stretches
            ]
        )
        keys = prepared.random_keys(replicates)
        self.daily.people[:, 0] = counts.sum(axis=2).swapaxes(1, 2)

        is_alone = len(replicates) <= _FEW_REPLICATES and len(prepared.chain.stratum) > _MANY_COHORTS
        layout = IN_LANES if engine == "counts" and not is_alone else ALONE

        @cache
        def rates_in(*worlds: PreparedScenario) -> Rates:
            return Rates(*map(layout.copy, zip(*(world.rates for world in worlds), strict=True)))

        def run_of(rows: slice) -> Run:
            chain, rates = prepared.chain, [world.rates for world in self.worlds[rows]]
            doses_from, has_factors = prepared.splitting.first_dose_phase, bool(prepared.personal_factors.size)
            return Run(
                prepared.splitting,
                chain,
                rates_in(*self.worlds[rows]),
                starting_state(layout, chain, rates, counts[rows], keys[rows], doses_from, has_factors),
                Clinics._make([*(layout.view(each[rows]) for each in self.clinics[:3]), *self.clinics[3:]]),
                DailyTotals(*(layout.view(each[rows]) for each in self.daily)),
                np.logical_or(counts[rows].any(axis=0).ravel(), engine != "counts"),
                layout.view(self._contact[rows]),
                layout.view(self._outside_force[rows]),
                self._is_expected,
            )

        for first in range(0, len(replicates), layout.replicates):
            rows = slice(first, first + layout.replicates)
            run, world, key = run_of(rows), self.worlds[first], replicates.keys[first]
            if engine == "counts":
                self.people.append(CountedPeople(run, self._lives(layout, rows), self.days))
                continue
            draws = person_draws_of(run, world, key)
            if not (people_of or world.follows_cases):
                self.people.append(CompiledPeople(run, draws, None))
                continue
            tracing = self._deciding.tracing
            phase = prepared.splitting.first_dose_phase + prepared.equations.first_doses[0] if tracing else -1
            # Caution and a lockdown can only lower the contact that is settled in advance.
            links = links_of(run, world, draws, key, max(float(self._settled_contact[first].max()), 1e-300), phase)
            self.links.append(links)
            self.people.append((people_of or CompiledPeople)(run, draws, links))
            if tracing:
                self._tracer = Tracer(tracing, run, links, world, key)
                self.depot.hold_back(prepared.equations.first_doses[0])

    def _lives(self, layout: Layout, rows: slice) -> Lives | None:
        if not self._prepared.chain.has_demography:
            return None
        worlds = self.worlds[rows]
        rates = [each.equations.parameters.demography for each in worlds]
        keys = subkeys([key_of(key, "lives") for key in self.replicates.keys[rows]], self._prepared.stratum_names)
        return Lives(*map(layout.copy, (rates, [each.classes.shares for each in worlds], keys)))

    @property
    def is_finished(self) -> bool:
        """Whether the horizon has been reached."""
        return self.day + 1 == len(self.days)

    @property
    def state(self) -> Floats:
        """The real people (not agents) at the end of the latest day, with shape (compartment, stratum)."""
        latest = min(self.day, self.daily.people.shape[1] - 1)
        state: Floats = self.daily.people[:, latest] * self._prepared.people_per_agent
        return state

    @property
    def new_cases(self) -> Floats:
        """The real people who became cases on each past day, with shape (day, stratum)."""
        if (first := self._onset_days) < self.day:
            flows = self.daily.flows[:, first - self.first_kept_day : self.day - self.first_kept_day]
            onsets = sum_of_rows(flows, self._prepared.equations.outcomes.counted_flows["cases"])
            self._onsets[:, first : self.day], self._onset_days = onsets * self._prepared.people_per_agent, self.day
        return self._onsets[:, : self.day]

    def forget_flows(self) -> None:
        """Make room for the next `kept_days`."""
        self.new_cases  # noqa: B018
        for each in (self.daily.person_days, self.daily.flows, self.daily.pool_days):
            each[:] = 0
        self.first_kept_day = self.day

    @property
    def reported_cases(self) -> Floats:
        """The new cases reported on each past day, starting a week before day 0, with shape (day, stratum)."""
        # Case reports are worked out on demand, which saves time in a run that never reads them.
        if (first := self._reported_days) < self.day:
            logistics, rows = self._logistics, HISTORY_DAYS + np.arange(first, self.day)
            new = slice(HISTORY_DAYS + first, HISTORY_DAYS + self.day)
            self._cases[:, new] = self.new_cases[:, first:] * self._reporting_noise[:, first : self.day]
            late = delayed(self._cases, rows, logistics.reporting_delay_days)
            self._reported[:, new], self._reported_days = late * logistics.reported_share, self.day
        return self._reported[:, : HISTORY_DAYS + self.day]

    def step(self) -> None:
        """Advance by a day: the policy allocates, the clinics open, the people live through it, and they close."""
        day, prepared = self.day, self._prepared
        economy = prepared.equations.economy
        if prepared.equations.treatments or economy:
            self._open_clinics(day)
        self._contact[:], self._outside_force[:] = self._settled_contact[:, day], self._settled_outside[:, day]
        if economy and self.depot.activity is not None:
            self._contact *= self._contact_in_lockdown(economy, self.depot.activity[day : day + 2])
        if prepared.effects.watches_reports:
            caution = prepared.effects.caution(self.reported_cases)
            self._contact *= caution
            self._outside_force *= caution[..., None, :]
        for people in self.people:
            people.advance(day)
        if prepared.equations.treatments:
            self.stocks.close_clinics(day, self.clinics.drawn * prepared.people_per_agent)
            self._doses_given += self.daily.doses[:, day] * prepared.people_per_agent
        self.day += 1

    def _contact_in_lockdown(self, economy: Economy, dawn_and_dusk: Floats) -> Floats:
        """Return today's multiplier of contact, and add today to the days of lockdown that cause fatigue.

        `dawn_and_dusk` is the activity ordered at the start and the end of the day, with shape (2, region). It is the
        same in every replicate, since no policy that decides for batches sets it from what it sees.
        """
        ordered = dawn_and_dusk.mean(axis=0)
        kept = self._prepared.effects.activity_kept(ordered, self._lockdown_days)
        self._lockdown_days += 1 - ordered
        return economy.contact(kept)

    def _open_clinics(self, day: int) -> None:
        """Ask the depot for today's doses, ship them, and tell the engine what the clinics can offer."""
        prepared, clinics, days = self._prepared, self.clinics, self.days[day + 1] - day
        sent = self.doses_sent[:, day]
        if prepared.has_stockpile and day == 0:
            sent += self.depot.split_stockpile(self._surveillance())
        sent += self.depot.send(day, self._surveillance, self._wanted_by_the_traced(day, sent))
        if prepared.effects.slips_to_pro_rata and sent.any():
            sent[:] = prepared.effects.slipped_to_pro_rata(sent, self._known_state())
        offered = self.stocks.open_clinics(day, days, sent)
        if (supply := prepared.equations.supply).has_later_doses:
            offered = np.minimum(
                offered, supply.allowed_on(self.days, self.daily.doses[:, :day] * prepared.people_per_agent)
            )
        # Those are real doses for the whole day. The engine wants doses for agents, as a daily rate except in clinics
        # with a stockpile.
        per = np.where(clinics.pace_per_day >= 0, 1.0, days) if days < 1 else 1.0
        np.divide(offered, prepared.people_per_agent * per, out=clinics.offered_per_day)
        clinics.drawn[:] = 0

    def _wanted_by_the_traced(self, day: int, sent: Floats) -> Floats | None:
        """Return the doses that traced contacts need beyond those in their clinics or on the way there."""
        if self._tracer is None:
            return None
        row, wanted = self._prepared.equations.first_doses[0], np.zeros(sent.shape[1:])
        coming = (sent + self.stocks.in_clinics + self.stocks.in_transit(day))[0, row]
        wanted[row] = np.maximum(self._tracer.morning(day) * self._prepared.people_per_agent - coming, 0)
        return wanted

    def _surveillance(self) -> Surveillance:
        """Return what the policy may know today."""
        effects, seen = self._prepared.effects, self._seen
        return Surveillance(
            self._known_state()[seen],
            self.reported_cases[seen],
            self.stocks.in_clinics[seen],
            self._doses_given[seen],
            effects.mean_reported_share,
            effects.mean_reporting_delay_days,
            self.stocks.in_transit(self.day)[seen] if effects.delivers_late else None,
        )

    def _known_state(self) -> Floats:
        """Return the compartments as the policy sees them: estimated from case reports, or true if those are exact."""
        if (tally := self._deciding.tally) is None:
            return self.state
        for day in range(self._estimated_days, self.day):
            doses = self.daily.doses[:, day] * self._prepared.people_per_agent
            self._estimate = tally.next_day(self._estimate, self.reported_cases[:, HISTORY_DAYS + day], doses)
        self._estimated_days = self.day
        return self._estimate
