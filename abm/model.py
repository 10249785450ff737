"""The Mesa model that orders the events of a day. It is the same for every engine."""

import inspect
from functools import partial
from typing import Literal

import mesa
import numpy as np
from mesa.discrete_space import Network

from doseplan.abm.engines.compiled import CompiledPeople
from doseplan.abm.engines.counts import CountedPeople
from doseplan.abm.engines.person_draws import person_draws_of
from doseplan.abm.jurisdiction import Jurisdiction
from doseplan.abm.person import People, Person
from doseplan.abm.prepared import PreparedScenario
from doseplan.model.economy import Activity, Economy
from doseplan.scenario.schema import Floats
from doseplan.simulate.behaviour_effects import opposite
from doseplan.simulate.course import Course
from doseplan.simulate.depot import HISTORY_DAYS, Depot, Surveillance
from doseplan.simulate.policy import Controller
from doseplan.simulate.reporting import Tally

Engine = Literal["mesa", "compiled", "counts"]

# Mesa 3.5 computes a spring layout unless told not to; Mesa 3.3 knows no such argument.
_NO_LAYOUT = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}


class EpidemicModel(mesa.Model):  # type: ignore[misc]
    """One replicate of one policy, as made by `Replay.model`. One Mesa step is one day.

    Each day the policy allocates, the jurisdictions open their clinics, the people live through the day, the clinics
    close, and `datacollector` records the people per compartment and stratum.
    """

    def __init__(
        self,
        prepared: PreparedScenario,
        controller: Controller,
        key: int,
        *,
        mirrored: bool,
        engine: Engine,
        person: type[Person],
        tally: Tally | None,
        assumed_start: Floats,
    ) -> None:
        """Set up day 0 of the replicate whose random draws follow from `key`.

        `tally` turns case reports into the compartments that the policy sees, starting from `assumed_start`, with
        shape (compartment, stratum). Without one the policy sees the true compartments.
        """
        super().__init__(rng=key)
        equations = prepared.equations
        self.prepared = prepared
        self.key = key
        self.days = prepared.days
        self.day = 0
        self.run = prepared.start(key, mirrored)
        self.depot = Depot(equations, controller, prepared.days)
        self.doses_sent = np.zeros_like(self.run.daily.doses)
        self.clinic_stock, self._doses_given = np.zeros((2, *self.doses_sent.shape[1:]))
        # The true and the reported new cases have shape (day, stratum), and start `HISTORY_DAYS` before day 0.
        self._cases, self._reported = np.zeros((2, HISTORY_DAYS + len(self.days), len(equations.strata)))
        self._cases[:HISTORY_DAYS] = prepared.starting_cases_per_day
        self._reported_days = 0
        self._tally = tally
        self._estimate, self._estimated_day = assumed_start, 0

        luck = partial(prepared.regional_luck, key)
        self._contact = prepared.dated_contact * prepared.effects.contact(luck, mirrored)
        self._lockdown_days = np.zeros(len(equations.strata.regions))
        self.grid = Network(prepared.graph, random=self.random, **_NO_LAYOUT)
        groups = len(equations.strata.groups)
        regional_logistics = prepared.effects.logistics(opposite(luck) if mirrored else luck)
        self.jurisdictions = [
            Jurisdiction(self, self.grid[name], slice(index * groups, (index + 1) * groups), logistics)
            for index, (name, logistics) in enumerate(zip(equations.strata.regions, regional_logistics, strict=True))
        ]
        for jurisdiction in self.jurisdictions:
            jurisdiction.report(0, self._cases, self._reported)
        self._reported[:HISTORY_DAYS] = self._reported[0]
        self.people: People | CompiledPeople | CountedPeople
        if engine == "counts":
            self.people = CountedPeople(self.run)
        else:
            person_draws = person_draws_of(self.run, key, equations.treatments)
            self.people = (
                People(self, person_draws, person) if engine == "mesa" else CompiledPeople(self.run, person_draws)
            )
        self.datacollector = mesa.DataCollector(model_reporters={"people": "state"})
        self.datacollector.collect(self)

    @property
    def state(self) -> Floats:
        """The real people (not agents) at the end of the latest day, with shape (compartment, stratum)."""
        return self.run.daily.people * self.prepared.people_per_agent

    @property
    def reported_cases(self) -> Floats:
        """The new cases reported on each past day, starting a week before day 0, with shape (day, stratum)."""
        # Case reports are worked out on demand, which saves time in a run that never reads them.
        for day in range(self._reported_days, self.day):
            onsets = self.run.daily.flows[day, self.prepared.equations.outcomes.counted_flows["cases"]]
            self._cases[HISTORY_DAYS + day] = onsets.sum(axis=0) * self.prepared.people_per_agent
            for jurisdiction in self.jurisdictions:
                jurisdiction.report(HISTORY_DAYS + day, self._cases, self._reported)
        self._reported_days = self.day
        return self._reported[: HISTORY_DAYS + self.day]

    def step(self) -> None:
        """Advance by one day, or do nothing if the horizon has been reached."""
        day, prepared, run = self.day, self.prepared, self.run
        if day + 1 == len(self.days):
            return
        economy = prepared.equations.economy
        if prepared.equations.treatments or economy:
            self._open_clinics(day)
        run.state.contact[:] = self._contact[day]
        if economy and self.depot.activity is not None:
            run.state.contact[:] *= self._contact_in_lockdown(economy, self.depot.activity[day : day + 2])
        if prepared.effects.watches_reports:
            run.state.contact[:] *= prepared.effects.caution(self.reported_cases)
        self.people.advance(day)
        if prepared.equations.treatments:
            self._close_clinics(day)
        self.day += 1
        self.running = self.day + 1 < len(self.days)
        self.datacollector.collect(self)

    def course(self) -> Course:
        """Run to the horizon, and return the record of the run, scaled from agents to the real population."""
        while self.running:
            self.step()
        equations, daily, weight = self.prepared.equations, self.run.daily, self.prepared.people_per_agent
        days = np.diff(self.days)[:, None, None]
        mean_state, given = daily.person_days * weight / days, daily.doses * weight
        # The workability cost is the square of the deviation from pro rata, so noise in the counts of doses given would
        # inflate it. It is therefore charged on the usable part of the doses sent.
        usable = equations.clinics.given_per_day(
            equations.supply.arriving(self.doses_sent) / days, daily.pool_days * weight / days
        )
        deviation = equations.deviation(usable, equations.rule_shares(mean_state))
        discount = equations.outcomes.discount(self.days[:-1, None] + days[:, 0] / 2)
        levels = self.depot.activity
        activity = None
        if levels is not None:
            activity = Activity.moving((levels[:-1] + levels[1:]) / 2, np.diff(levels, axis=0) / days[:, 0])
        flows = daily.flows * weight / days
        rates = equations.outcomes.rates(mean_state, flows, given / days, deviation, discount, activity)
        by_group = equations.outcomes.by_group(mean_state, flows)
        people = np.array(self.datacollector.model_vars["people"])
        if equations.scenario.intensive_care:
            # The overflow of intensive care is convex in the state, so the day's mean state would understate it.
            # Two-point Gauss quadrature takes the states at 1/sqrt(3) of a half day before and after midday.
            swing = np.clip((people[1:] - mean_state) / np.sqrt(3), -mean_state, mean_state)
            early, late = (
                equations.outcomes.rates(mean_state + side, flows, given / days, deviation, discount, activity)
                for side in (-swing, swing)
            )
            rates = {metric: (early[metric] + late[metric]) / 2 for metric in rates}
            by_group = np.mean(
                [equations.outcomes.by_group(mean_state + side, flows) for side in (-swing, swing)], axis=0
            )
        regional = {metric: (rate * days[:, 0]).sum(axis=0) for metric, rate in rates.items()}
        closing = equations.at_horizon(self.state, None if levels is None else levels[-1])
        regional |= {metric: regional[metric] + amount for metric, amount in closing.items()}
        left = self.clinic_stock.sum() + (self.run.clinics.opened * weight).sum()
        left += sum(each.doses_in_transit for each in self.jurisdictions)
        return Course(
            strata=equations.strata,
            compartments=equations.compartments,
            treatments=equations.treatments,
            days=self.days,
            people=people,
            stages=equations.structure.stages,
            by_group=equations.outcomes.group_totals((by_group * days).sum(axis=0), self.state),
            doses_sent=self.doses_sent,
            doses_given=given,
            regional=regional,
            ledger=self.depot.ledger(given, sum(each.doses_wasted for each in self.jurisdictions), left),
            second_doses=equations.second_doses_after(given),
            failed_solves=self.depot.failed_solves,
            activity=levels,
        )

    def _contact_in_lockdown(self, economy: Economy, dawn_and_dusk: Floats) -> Floats:
        """Return today's multiplier of contact, and add today to the days of lockdown that cause fatigue.

        `dawn_and_dusk` is the activity ordered at the start and the end of the day, with shape (2, region).
        """
        ordered = dawn_and_dusk.mean(axis=0)
        kept = self.prepared.effects.activity_kept(ordered, self._lockdown_days)
        self._lockdown_days += 1 - ordered
        return economy.contact(kept)

    def _open_clinics(self, day: int) -> None:
        """Ask the depot for today's doses, ship them, and tell the engine what the clinics can offer."""
        effects, clinics, days = self.prepared.effects, self.run.clinics, self.days[day + 1] - day
        if self.prepared.has_stockpile and day == 0:
            sent = self.depot.split_stockpile(self._surveillance()) + self.depot.send(day, self._surveillance)
        else:
            sent = self.depot.send(day, self._surveillance)
        if effects.slips_to_pro_rata and sent.any():
            sent = effects.slipped_to_pro_rata(sent, self._known_state())
        self.doses_sent[day] = sent
        for jurisdiction in self.jurisdictions:
            jurisdiction.open_clinics(day, days, sent, clinics.offered_per_day)
        if (supply := self.prepared.equations.supply).has_later_doses:
            allowed = supply.allowed_on(self.days, self.run.daily.doses[:day] * self.prepared.people_per_agent)
            np.minimum(clinics.offered_per_day, allowed, out=clinics.offered_per_day)
        # The jurisdictions wrote real doses for the whole day. The engine wants doses for agents, as a daily rate
        # except in clinics with a stockpile.
        clinics.offered_per_day[:] /= self.prepared.people_per_agent * days
        if self.prepared.has_stockpile:
            clinics.offered_per_day[clinics.pace_per_day >= 0] *= days
        clinics.drawn[:] = 0

    def _close_clinics(self, day: int) -> None:
        drawn = self.run.clinics.drawn * self.prepared.people_per_agent
        for jurisdiction in self.jurisdictions:
            jurisdiction.close_clinics(day, drawn)
        self._doses_given += self.run.daily.doses[day] * self.prepared.people_per_agent

    def _surveillance(self) -> Surveillance:
        """Return what the policy may know today."""
        effects = self.prepared.effects
        return Surveillance(
            self._known_state(),
            self.reported_cases,
            self.clinic_stock,
            self._doses_given,
            effects.mean_reported_share,
            effects.mean_reporting_delay_days,
            np.hstack([each.late_doses for each in self.jurisdictions]) if effects.delivers_late else None,
        )

    def _known_state(self) -> Floats:
        """Return the compartments as the policy sees them: estimated from case reports, or true if those are exact."""
        if self._tally is None:
            return self.state
        for day in range(self._estimated_day, self.day):
            doses = self.run.daily.doses[day] * self.prepared.people_per_agent
            self._estimate = self._tally.next_day(self._estimate, self.reported_cases[HISTORY_DAYS + day], doses)
        self._estimated_day = self.day
        return self._estimate
