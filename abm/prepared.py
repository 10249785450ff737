"""A world (a true scenario with its behaviour), prepared once for many runs."""

import math
from functools import partial

import numpy as np

from doseplan.abm.chain import chain_of, spread_of, switching_traits
from doseplan.abm.draws import key_of, subkeys, uniforms
from doseplan.abm.engines.substep import Clinics, DailyTotals, EngineState, Run
from doseplan.abm.splitting import splitting_of
from doseplan.errors import InputError
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.calendar import day_edges
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Classes, Trait
from doseplan.simulate.behaviour_effects import BehaviourEffects
from doseplan.simulate.integrate import starting_cases_per_day

_STEPS_PER_FASTEST_EVENT = 14
_LEAST_STEPS_PER_DAY = 4


def default_steps_per_day(scenario: Scenario) -> int:
    """Return enough steps a day to keep the time step's error in the number of cases near 0.05%."""
    fastest = equations_of(scenario).fastest_rate_per_day()
    return max(_LEAST_STEPS_PER_DAY, math.ceil(_STEPS_PER_FASTEST_EVENT * fastest))


class PreparedScenario:
    """Everything about a replay that depends on neither the policy nor the luck."""

    def __init__(
        self, scenario: Scenario, behaviour: Behaviour, agents: int, steps_per_day: int, traits: tuple[Trait, ...]
    ) -> None:
        equations = self.equations = equations_of(scenario)
        strata = equations.strata
        self.effects = BehaviourEffects(behaviour, equations)
        self.classes = Classes([*self.effects.traits(), *traits], strata)
        self.agents = _apportion(agents, equations.population)
        if (self.agents == 0).any():
            stratum = np.flatnonzero(self.agents == 0)[0]
            needed = math.ceil(equations.population.sum() / equations.population.min())
            raise InputError(f"agents: {agents:,} leave nobody in {strata.names[stratum]}; use at least {needed:,}")
        self.people_per_agent: Floats = equations.population / self.agents
        self.days = day_edges(scenario.horizon_days)
        self.graph = scenario.travel_graph
        self.dated_contact = equations.transmission.multiplier(self.days[:-1])
        self.starting_cases_per_day = starting_cases_per_day(equations)

        switches = [trait.name for trait in switching_traits(self.classes)]
        # The names of the phases, in order. They are hashed into the random keys.
        self._phases = ("timed", "infection", *switches, *equations.treatments)
        supply = equations.supply
        self.has_stockpile = bool(supply.stockpile.any())
        self._pace = np.where(supply.stockpile[:, None] > 0, supply.capacity_per_day / self.people_per_agent, -1.0)
        self._splitting = splitting_of(
            scenario.horizon_days, steps_per_day, len(switches), len(equations.treatments), self.has_stockpile
        )
        self.chain = chain_of(equations, self.classes, self.effects, self._splitting.step_days)
        self._spread = spread_of(equations, self.classes, self.agents)
        # Draws are keyed by name rather than by position, so that reordering the regions does not change them.
        self._stratum_names = np.array([key_of(*name) for name in strata.names])
        self._region_names = np.array([key_of(name) for name in strata.regions])
        self._expected_start = self._expected_counts(equations.start)

    def regional_luck(self, key: int, purpose: str, count: int) -> Floats:
        """Return `count` uniform draws for each region, with shape (count, region), for a replicate's key."""
        return uniforms(key_of(key, purpose), self._region_names, count)

    def start(self, key: int, mirrored: bool = False) -> Run:
        """Return the arrays of a new run on day 0, for the replicate with this key or for its mirror image."""
        equations, chain, expected = self.equations, self.chain, self._expected_start
        if ((errors := self.effects.starting_errors(partial(self.regional_luck, key), mirrored)) != 1).any():
            infected = equations.start * equations.strata.from_regions(errors)
            expected = self._expected_counts(equations.with_infected(equations.start, infected))
        compartments, strata = equations.start.shape
        treatments = equations.treatments
        # Systematic rounding: one random offset is added to a stratum's cumulative counts before they are rounded down.
        # Each count is then right on average, and the stratum keeps its total.
        offset = uniforms(key_of(key, "start"), self._stratum_names, 1).T
        whole: Ints = np.diff(np.floor(expected + offset), axis=1, prepend=0).astype(np.int64)
        counts = whole.reshape(strata, compartments, -1).transpose(0, 2, 1)

        def keys(*purposes: object) -> Ints:
            rows = [subkeys(key_of(key, purpose), self._stratum_names) for purpose in purposes]
            return np.array(rows, dtype=np.int64).reshape(len(purposes), strata)

        def per_day(rows: int) -> Floats:
            return np.zeros((len(self.days) - 1, rows, strata))

        def per_treatment() -> Floats:
            return np.zeros((len(treatments), strata))

        state = EngineState(
            counts=counts.flatten(),
            moved=np.zeros_like(chain.source),
            moved_today=np.zeros_like(chain.source),
            hazard=np.zeros(counts.size),
            quota=np.zeros(counts.size, dtype=np.int64),
            keys=keys(*self._phases),
            contact=np.ones(strata),
            scratch=np.zeros((3, strata)),
            reservoir=self._starting_reservoir(counts),
        )
        sharing = keys(*(("sharing", name) for name in treatments))
        clinics = Clinics(
            per_treatment(), per_treatment(), per_treatment(), equations.supply.pool_share_per_day, sharing, self._pace
        )
        daily = DailyTotals(
            people=np.ascontiguousarray(counts.sum(axis=1).T, dtype=float),
            person_days=per_day(compartments),
            flows=per_day(len(equations.routes)),
            doses=per_day(len(treatments)),
            pool_days=per_day(len(treatments)),
        )
        return Run(self._splitting, chain, self._spread, state, clinics, daily)

    def _starting_reservoir(self, counts: Ints) -> Floats:
        """Return `EngineState.reservoir` on day 0, when it equals the prevalence among the agents `counts`."""
        spread, by_cohort = self._spread, counts.reshape(len(counts), -1)
        if not spread.reservoir_share:
            return np.zeros((2, len(counts)))
        weights = np.array([spread.infectiousness, spread.infectiousness * spread.travels, spread.in_denominator])
        *infectious, missing = (weights.reshape(3, *by_cohort.shape) * by_cohort).sum(axis=2)
        reservoir: Floats = np.array(infectious) / np.maximum(self.agents + missing, 1)
        return reservoir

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


def _apportion(agents: int, population: Floats) -> Ints:
    """Return whole numbers of agents in proportion to each stratum's population, by largest remainders."""
    exact = agents * (population / population.sum())
    whole: Ints = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: agents - whole.sum()]] += 1
    return whole
