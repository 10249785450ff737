"""A world (a true scenario with its behaviour), prepared once for many runs."""

import io
import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from doseplan.abm.chain import Chain, chain_of
from doseplan.abm.draws import key_of, subkeys, uniforms
from doseplan.abm.events import Route, events_of, route_trees, switching_traits
from doseplan.abm.population.illness import Illness, personal_factors
from doseplan.abm.population.matching import RouteRates, route_rates
from doseplan.abm.population.residents import Residents, apportioned, residents_of
from doseplan.abm.rates import path_chances, rates_of, stay_factors
from doseplan.abm.replicates import Replicates
from doseplan.abm.splitting import splitting_of
from doseplan.errors import InputError
from doseplan.inference.ensemble import Ensemble, ensemble_of
from doseplan.model.dynamics import force_of_infection
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.scenario.behaviour import Behaviour, follows_cases
from doseplan.scenario.calendar import day_edges
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Classes, Trait
from doseplan.simulate.behaviour_effects import BehaviourEffects
from doseplan.simulate.integrate import starting_cases_per_day

_LEAST_FOLLOWED_SHARE = 0.25


class Epidemic(NamedTuple):
    """What is settled in advance of a replicate's epidemic. Arrays have the shape (day, stratum) unless stated."""

    expected_counts: Floats
    """The agents on day 0, as `PreparedScenario._expected_counts` gives them."""
    starting_cases_per_day: Floats
    """The onsets a day then, with shape (stratum,)."""
    contact: Floats
    """The multiplier of exposure to the agents who are infectious."""
    outside_force: Floats
    """The force of infection that comes whoever is infectious, with shape (day, strain, stratum)."""
    reporting_noise: Floats
    """The factor on the reports of each day's cases."""


class PreparedScenario:
    """Everything about a replay that depends on neither the policy nor the luck.

    A draw of uncertain inputs passes the `central` world. It then shares that one's chain, and works out only its own
    rates, unless the draw has changed which moves there are.
    """

    def __init__(
        self,
        scenario: Scenario,
        behaviour: Behaviour,
        agents: int,
        steps_per_day: int,
        traits: tuple[Trait, ...],
        central: Self | None = None,
    ) -> None:
        equations = self.equations = equations_of(scenario)
        strata, supply = equations.strata, equations.supply
        self.effects = BehaviourEffects(behaviour, equations)
        classes = self.classes = Classes([*self.effects.traits(), *traits], strata)
        self._behaviour, self.follows_cases = behaviour, follows_cases(behaviour)
        has_contacts = behaviour.households or behaviour.network
        self._residents = residents_of(behaviour, equations, agents) if has_contacts else None
        self.agents = self._residents.agents if self._residents else apportioned(agents, equations.population)
        if (self.agents == 0).any():
            stratum = np.flatnonzero(self.agents == 0)[0]
            needed = math.ceil(equations.population.sum() / equations.population.min())
            raise InputError(f"agents: {agents:,} leave nobody in {strata.names[stratum]}; use at least {needed:,}")
        self.people_per_agent: Floats = equations.population / self.agents
        self.days = day_edges(scenario.horizon_days)
        self.supplied = supply.between(self.days)
        self._central = central
        self._latest: dict[int, Epidemic] = {}
        """The latest batch's epidemics by member, which the next policy meets too."""
        self.has_stockpile = bool(supply.stockpile.any())
        self.pace_per_day = np.where(supply.stockpile[:, None] > 0, supply.capacity_per_day / self.people_per_agent, -1)
        # Draws are keyed by name rather than by position, so that reordering the regions does not change them.
        self.stratum_names = np.array([key_of(*name) for name in strata.names])
        self.region_names = np.array([key_of(name) for name in strata.regions])

        switches = [trait.name for trait in switching_traits(classes)]
        # The names of the phases, in order. They are hashed into the random keys.
        self._phases = (
            "timed",
            "infection",
            *(("strain", each) for each in equations.structure.strains[1:]),
            *switches,
            *equations.treatments,
        )
        self.splitting = splitting_of(
            scenario.horizon_days,
            steps_per_day,
            len(switches),
            len(equations.treatments),
            self.has_stockpile,
            len(scenario.strains),
        )
        by_class = (classes.exposure, classes.infectiousness, classes.travels)
        self._shape = (
            equations.structure,
            [(trait.name, trait.levels) for trait in classes.traits.values()],
            [each.tobytes() for each in (self.agents, *by_class, equations.rates[equations.timed_flows] > 0)],
            np.flatnonzero(equations.transmission.linked).tobytes(),
        )
        like = central if central and central._shape == self._shape else None
        step_days, phases = self.splitting.step_days, len(self._phases)
        self._trees: dict[int, list[Route]] = like._trees if like else route_trees(equations, step_days)
        events = events_of(equations, classes, self.effects, self._trees, step_days)
        cases_differ = not {"households", "network", "dispersion"}.isdisjoint(behaviour.active())
        self.chain: Chain = (
            like.chain if like else chain_of(equations, classes, self.agents, events, phases, cases_differ)
        )
        share, self.cumulative_chance = path_chances(events, len(strata))
        # Only a forecast takes long steps, and a case that is followed has a clock of its own.
        is_corrected = scenario.ensemble and not self.follows_cases
        self.stay_factors = stay_factors(equations, step_days) if is_corrected else np.ones(equations.start.shape)
        self.rates = rates_of(equations, events, share, phases, self.stay_factors)
        if has_contacts:
            self.rates.per_contact[:] *= self.route_rates.community

    @cached_property
    def ensemble(self) -> Ensemble | None:
        """The epidemics that the replicates have, unless all have the scenario's own. Draws share the central ones."""
        spread = self.effects.level["forecast_error"]
        if not (self.equations.scenario.ensemble and spread.any()):
            return None
        return self._central.ensemble if self._central else ensemble_of(self.equations, spread)

    def epidemics(self, replicates: Replicates) -> list[Epidemic]:
        """Return each replicate's epidemic."""
        if (ensemble := self.ensemble) is None:
            return [self._own_epidemic] * len(replicates)
        members, days = replicates.members(len(ensemble)).tolist(), len(self.days) - 1
        self._latest = {
            each: self._latest.get(each)
            or self._epidemic(ensemble.member(each).of(self.equations), ensemble.reporting_noise(each, days))
            for each in members
        }
        return [self._latest[each] for each in members]

    @cached_property
    def _own_epidemic(self) -> Epidemic:
        return self._epidemic(self.equations, np.ones((len(self.days) - 1, len(self.equations.strata.regions))))

    def _epidemic(self, equations: Equations, reporting_noise: Floats) -> Epidemic:
        dated, middays = equations.transmission.multiplier(self.days[:-1]), (self.days[:-1] + self.days[1:]) / 2
        outside = equations.transmission.imports(middays)
        if equations.onward_share < 1:
            outside += force_of_infection(equations.outside_pressure(middays), dated[:, None], equations.mixing_factors)
        return Epidemic(
            self._expected_counts(equations.start),
            starting_cases_per_day(equations),
            equations.onward_share * dated,
            outside,
            equations.strata.from_regions(reporting_noise),
        )

    @cached_property
    def residents(self) -> Residents:
        """Everyone's household and contacts, for a run that follows cases."""
        return self._residents or residents_of(self._behaviour, self.equations, int(self.agents.sum()))

    @cached_property
    def route_rates(self) -> RouteRates:
        """How strong each route of infection is."""
        return route_rates(self._behaviour, self.equations, self.residents)

    @cached_property
    def personal_factors(self) -> Floats:
        """The factors on infectiousness that a case can have, with shape (region, factor), or none."""
        dispersion = self.effects.level.get("dispersion")
        return np.zeros((0, 0)) if dispersion is None else np.array(list(map(personal_factors, dispersion.tolist())))

    @cached_property
    def followed_days(self) -> float:
        """The last day of infection that leaves a case time to do nearly all its spreading, or else the least."""
        horizon = float(self.days[-1])
        needed = Illness.of(self.equations).averaged(self.equations.population).days_to_spend(0.99, math.ceil(horizon))
        return max(horizon - needed, _LEAST_FOLLOWED_SHARE * horizon)

    @cached_property
    def batch_key(self) -> tuple[int, bytes]:
        """What a `Batch` takes from its first world alone. Worlds can be stepped together if their keys are equal."""
        equations, supply = self.equations, self.equations.supply
        shared = (
            replace(supply, doses_per_day=supply.doses_per_day[:0]),
            [equations.population, equations.eligible, self.effects.clinic_capacity_per_day()],
            [each.capacity for each in equations.quotas],
            equations.stockpile_room() if self.has_stockpile else None,
            equations.scenario.lockdown,
        )
        pickler = pickle.Pickler(buffer := io.BytesIO())
        pickler.fast = True  # Otherwise the bytes would also depend on which equal objects are the very same one.
        pickler.dump(shared)
        return id(self.chain), buffer.getvalue()

    def random_keys(self, replicates: Replicates) -> Ints:
        """Return the keys of each phase and then of each treatment's sharing, with shape (replicate, row, stratum)."""
        purposes = [*self._phases, *(("sharing", name) for name in self.equations.treatments)]
        keys = [key_of(key, purpose) for key in replicates.keys for purpose in purposes]
        return subkeys(keys, self.stratum_names).reshape(len(replicates), len(purposes), -1)

    def starting_counts(self, replicates: Replicates, epidemics: Sequence[Epidemic], is_expected: bool) -> Floats:
        """Return the agents on day 0 of each replicate's epidemic, with shape (replicate, stratum, class, compartment).

        They are whole numbers, unless `is_expected`.
        """
        equations, expected = self.equations, np.array([each.expected_counts for each in epidemics])
        if not is_expected:
            # Systematic rounding: one random offset is added to a stratum's cumulative counts before they are rounded
            # down. Each count is then right on average, and the stratum keeps its total.
            offset = uniforms([key_of(key, "start") for key in replicates.keys], self.stratum_names, 1)
            expected = np.floor(expected + offset.swapaxes(1, 2))
        counts = np.diff(expected, axis=-1, prepend=0).reshape(*expected.shape[:2], len(equations.start), -1)
        return counts.swapaxes(2, 3).copy()

    def _expected_counts(self, start: Floats) -> Floats:
        """Return the expected agents in a state, as cumulative sums with shape (stratum, compartment * class).

        The sums run over the compartments, and within each compartment over the classes.
        """
        equations, classes = self.equations, self.classes
        dosed = [row in equations.structure.dosed for row in range(len(equations.compartments))]
        without_dose, with_dose = self._class_shares(start[dosed].sum(axis=0) / equations.population)
        # People with more exposure are overrepresented among those infected on day 0, as among those infected later.
        exposed = without_dose * classes.exposure
        exposed = np.where(exposed.any(axis=1, keepdims=True), exposed, without_dose)
        exposed = exposed / exposed.sum(axis=1, keepdims=True)
        others = [with_dose if is_dosed else without_dose for is_dosed in dosed]
        shares = np.stack([exposed if row in equations.infected else each for row, each in enumerate(others)], axis=1)
        expected = (start / self.people_per_agent).T[:, :, None] * shares
        cumulative: Floats = np.minimum(np.cumsum(expected.reshape(len(expected), -1), axis=1), self.agents[:, None])
        return cumulative

    def _class_shares(self, vaccinated_share: Floats) -> tuple[Floats, Floats]:
        """Return the share in each class among those without a dose on day 0, and among those with one.

        Both have shape (stratum, class). Those with a dose come only from the classes that accept the vaccine, which
        leaves more refusers among the rest.
        """
        classes = self.classes
        if not vaccinated_share.any():
            return classes.shares, classes.shares
        vaccine = self.equations.scenario.earlier_vaccine or ""
        willing = classes.shares * classes.accepts(vaccine)
        willing = np.where(willing.any(axis=1, keepdims=True), willing, classes.shares)
        willing = willing / willing.sum(axis=1, keepdims=True)
        rest = np.maximum(classes.shares - vaccinated_share[:, None] * willing, 1e-12 * classes.shares)
        return rest / rest.sum(axis=1, keepdims=True), willing @ np.eye(classes.count)[classes.after_dose(vaccine)]
