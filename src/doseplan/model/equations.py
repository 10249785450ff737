"""A scenario, and its equations: the dynamics together with their starting state, their dates and their supply."""

import copy
from collections import OrderedDict
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from doseplan.algebra import NUMBERS, Algebra, Terms
from doseplan.errors import InputError
from doseplan.model import display
from doseplan.model.burden import weights_of
from doseplan.model.compartments import Compartments
from doseplan.model.dynamics import Dynamics, force_of_infection
from doseplan.model.economy import Economy
from doseplan.model.parameters import parameters_of, uptake_of
from doseplan.model.starting_state import population_of, regional_counts, starting_state
from doseplan.model.structure import structure_of
from doseplan.model.transmission import transmission_of
from doseplan.model.undosed import Undosed, UndosedRun, undosed
from doseplan.scenario.calendar import WEEK_DAYS, day_edges, merge_days
from doseplan.scenario.declaration import DEAD
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats
from doseplan.supply.deliveries import Supply, supply_of
from doseplan.supply.limits import Quotas
from doseplan.supply.pro_rata import ProRataDoses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FASTEST_RATE_PER_DAY = 10_000
"""Every simulator's step shrinks with the fastest rate, so a faster one would never finish."""


class Scenario(Description):
    """An allocation problem: regions, groups, a disease, scarce treatments and what is at stake.

    docs/reference/scenarios.md explains each field. A scenario is immutable, and `doseplan.override` makes a changed
    copy. Its equations are built as it is validated, which proves that every name and total in it makes sense.

    Raises:
        InputError: If a field is unknown, missing, out of range or at odds with another.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.Scenario(
        ...     horizon_days=28,
        ...     regions={"port": {"population": 50_000, "infectious": 100}, "city": {"population": 200_000}},
        ...     disease={"r0": 1.5, "infectious_days": 5},
        ...     vaccine={"efficacy": 0.8, "doses_per_day": 1000},
        ... )
        >>> scenario.strata.regions
        ('port', 'city')
    """

    @model_validator(mode="after")
    def _has_equations(self) -> Self:
        try:
            fastest_rate_per_day = equations_of(self).fastest_rate_per_day()
        except InputError as error:
            raise ValueError(str(error)) from None
        if fastest_rate_per_day > _FASTEST_RATE_PER_DAY:
            raise ValueError(
                f"disease: something happens over {_FASTEST_RATE_PER_DAY:,} times a day; check r0, "
                "transmission_per_day, transmission_changes and every number of days"
            )
        return self

    def plot(self, name: Literal["start", "model"] = "start") -> "Figure":
        """Return a figure of the infected on day 0 and the supply or, if `name` is "model", of the compartments."""
        from doseplan import style
        from doseplan.model.diagram import diagram

        if name not in ("start", "model"):
            raise InputError(f"there is no figure '{name}'; choose from start, model")
        with style.styled():
            if name == "model":
                return diagram(self, equations_of(self).layout.history)
            return display.start_and_supply(self, *self._at_the_start())

    def _at_the_start(self) -> tuple[Floats, Floats, Supply]:
        equations = equations_of(self)
        infected = equations.start[list(equations.structure.infected)].sum(axis=0)
        return self.strata.by_region(equations.population), self.strata.by_region(infected), equations.supply

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(display.summary(self, *self._at_the_start()))


class Equations(Dynamics):
    """A scenario resolved into arrays. Get it from `equations_of`, which builds it only once."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.layout = layout = Compartments(scenario)
        """What each compartment holds, and the natural history behind it."""
        can_die = bool(scenario.intensive_care) or any(flow.entered == DEAD for flow in layout.flows)
        weights = weights_of(scenario, can_die)
        structure, population = structure_of(scenario, layout, weights), population_of(scenario)
        self.start = starting_state(scenario, layout, population)
        """The people on day 0, with shape (compartment, stratum). `with_reservoir` makes a whole state of them."""
        self.transmission = transmission_of(scenario, population, layout.history.infectious_days)
        earlier, newly = (regional_counts(scenario, population, key) for key in ("vaccinated", "newly_vaccinated"))
        self.supply = supply_of(scenario, earlier, newly)
        economy = Economy(scenario.lockdown, structure, population) if scenario.lockdown else None
        parameters = parameters_of(
            scenario, layout, structure, population, self.start, self.transmission.strain_factors, self.supply, weights
        )
        if structure.counts_running_infections:
            dynamics = Dynamics(structure, parameters)
            harm = dynamics.harm_to_come()
            parameters = parameters._replace(harm_to_come=np.array([harm[each] for each in dynamics.outcomes.of_harm]))
        super().__init__(structure, parameters, economy)
        if scenario.costs.effect:
            self.outcomes.check_effect(scenario.costs.effect, "costs.effect")
        self.outcomes.check_objective(scenario.objective)

        self.mixing_factors = self.transmission.factors(scenario.travel.share)
        self.onward_share = scenario.disease.onward_share
        """The share of infections that fall or rise with the people who are infectious. The rest come regardless."""
        self.decision_edges = merge_days(
            day_edges(scenario.horizon_days, scenario.decision_days or 1.0), self.supply.change_days
        )
        """The decision dates and the horizon. A change in supply is a decision date too."""
        self.hesitancy = uptake_of(scenario, "hesitancy")
        """The share of the eligible who are expected to refuse, with shape (treatment, stratum)."""
        self.willing_for = np.full(self.eligible.shape, np.inf)
        """The people who can still have each first dose, with the same shape. Only a campaign has a bound."""
        self.willing = np.full(len(self.strata), np.inf)
        """The people who can still have a first dose of any vaccine, with shape (stratum,)."""
        if self.is_campaign:
            pool = self.pool(self.start)[self.first_doses]
            if structure.has_demography:
                pool = np.maximum(pool, 0) + self._most_newcomers() * (1 - parameters.unwilling[self.first_doses])
            self.willing_for[self.first_doses] = np.where(pool > 1e-12 * self.population, pool, 0.0)
            self.willing = self.willing_for[self.first_doses].max(axis=0)
        self._set_quotas()

    @cached_property
    def mixing(self) -> Floats:
        """The force of infection on each stratum per unit of prevalence in each, with shape (stratum, stratum)."""
        return self.transmission.local + self.scenario.travel.share * self.transmission.cross

    def _most_newcomers(self) -> Floats:
        """Return a bound on the people who are born or age into each stratum by the horizon."""
        (births, ageing, _), strata, days = self.parameters.demography, self.strata, self.scenario.horizon_days
        most = strata.from_regions(strata.by_region(self.population) * np.exp(strata.by_region(births) * days))
        newcomers: Floats = most * (births + np.roll(ageing, 1)) * days
        return newcomers

    def _set_quotas(self) -> None:
        supply, edges = self.supply, self.decision_edges
        # The quotas do not refer back to these equations, whose large arrays would then wait for the garbage collector.
        self.pro_rata_doses = doses = ProRataDoses(
            supply, self.strata, edges, self.rule_shares(self.start), self.willing_for
        )
        """Returns what pro rata sends if nobody dies, with shape (period, treatment, stratum)."""
        vaccines = supply.series if self.scenario.decision_days else ()
        self.quotas = doses.quotas = [Quotas(self.scenario, supply, edges, each, doses) for each in vaccines]
        """The limits and the weekly capacity of each vaccine, if the scenario has decision periods."""

    def with_more_supply(self, extra: Floats) -> Self:
        """Return a copy whose supply and limits have `extra` doses, with shape (decision period, treatment)."""
        more = copy.copy(self)
        more.supply = self.supply.with_more(self.scenario, self.decision_edges, extra)
        more._set_quotas()
        return more

    def mean_hesitancy(self, treatment: int) -> float:
        """Return the share of all who are eligible for a treatment who are expected to refuse it."""
        return float(np.average(self.hesitancy[treatment], weights=self.population * self.eligible[treatment]))

    def first_doses_in(self, doses: Floats) -> Floats:
        """Return all vaccines' first doses, turning the shape (..., treatment, stratum) into (..., stratum)."""
        total: Floats = doses.take(self.first_doses, axis=-2).sum(axis=-2)
        return total

    def force(
        self,
        state: Terms,
        multiplier: Floats,
        day: float | None = None,
        algebra: Algebra = NUMBERS,
        imports_on: float | None = None,
    ) -> Terms:
        """Return infections a day per susceptible person, by (..., strain, stratum). `multiplier` scales exposure.

        The force comes from onward_share x the state's own pressure + `outside_pressure(day)`. Without a `day` it all
        comes from the state. Imports jump from day to day as the multiplier does, so they are those of `imports_on`,
        which should lie well within a step.
        """
        pressure = self.pressure(state, algebra)
        if day is not None and self.onward_share < 1:
            pressure = pressure * self.onward_share + self.outside_pressure(day)
        force = force_of_infection(pressure, multiplier, self.mixing_factors, algebra)
        return (
            force if imports_on is None or not self.scenario.imports else force + self.transmission.imports(imports_on)
        )

    def outside_pressure(self, day: float | Floats) -> Floats:
        """Return the pressure that no dose changes, on a day or an array of days, by (..., strain, stratum).

        It is 1 - onward_share of the pressure without doses, so that epidemic is the same whatever the share.
        """
        if self.onward_share == 1:
            return np.zeros((*np.shape(day), len(self.structure.strains), len(self.strata)))
        known = self._undosed_pressure
        row = np.minimum(np.asarray(day).astype(int), len(known) - 2)
        between: Floats = known[row] + (known[row + 1] - known[row]) * (day - row)[..., None, None]
        return (1 - self.onward_share) * between

    @cached_property
    def undosed_run(self) -> UndosedRun:
        """What the epidemic without further doses depends on."""
        dynamics = Dynamics(self.structure, self.parameters)
        return UndosedRun.of(dynamics, self.start, self.transmission, self.mixing_factors, self.scenario.horizon_days)

    @property
    def undosed(self) -> Undosed:
        """The epidemic without further doses."""
        return undosed(self.undosed_run)

    @cached_property
    def _undosed_pressure(self) -> Floats:
        return self.undosed.pressure

    def with_epidemic(
        self,
        start: Floats | None = None,
        weekly: Floats | None = None,
        onward_share: float | None = None,
        undosed_pressure: Floats | None = None,
    ) -> Self:
        """Return a copy with another epidemic. That is far quicker than making another scenario.

        Args:
            start: The people on day 0, with shape (compartment, stratum). Those who can be dosed must stay as many.
            weekly: Factors on the multipliers of exposure, with shape (week, region).
            onward_share: Another `onward_share`.
            undosed_pressure: That epidemic's `Undosed.pressure`, if it is known already.
        """
        other = copy.copy(self)
        if start is not None or weekly is not None:
            for name in ("undosed_run", "_undosed_pressure"):
                vars(other).pop(name, None)
        if start is not None:
            other.start = start
        if weekly is not None:
            own = self.transmission
            days = merge_days(own.change_days, WEEK_DAYS * np.arange(float(len(weekly))))
            factors = self.strata.from_regions(weekly)[np.minimum(days.astype(int) // WEEK_DAYS, len(weekly) - 1)]
            multipliers = own.multiplier(days) * factors
            other.transmission = replace(own, change_days=days, multipliers=multipliers, imported=own.imports(days))
        if onward_share is not None:
            other.onward_share = onward_share
        if undosed_pressure is not None:
            other._undosed_pressure = undosed_pressure
        return other

    @property
    def without_demography(self) -> Self:
        """The same with a fixed population, for the linear algebra of a few generations of infection."""
        fixed = copy.copy(self)
        fixed.structure = replace(self.structure, has_demography=False)
        return fixed

    def starting_multiplier(self) -> Floats:
        """Return the multiplier of each stratum's exposure on day 0, from the dated changes and any lockdown."""
        dated = self.transmission.multiplier(0)
        return dated if self.economy is None else dated * self.economy.contact(self.economy.start)

    def starting_flows(self) -> Floats:
        """Return the people a day in each flow on day 0 before any dose, with shape (flow, stratum)."""
        force = self.force(self.start, self.starting_multiplier())
        return self.flow_rates(self.start, force, np.zeros_like(self.pool(self.start)))

    def fastest_rate_per_day(self, multipliers: Floats | None = None) -> float:
        """Return the largest rate of any timed flow or of transmission, which sets how short a step must be.

        `multipliers` of exposure, with shape (..., stratum), take the place of the scenario's dated ones.
        """
        spread = self._most_force * (self.transmission.multipliers if multipliers is None else multipliers)
        # The pool of a drug that is given once is emptied as fast as the clinics work.
        treating = self.supply.pool_share_per_day[[row for row in self.drugs if row in self.structure.given_once]]
        rates = (spread, self.leaving_per_day, self.parameters.lags_per_day, treating[treating > 1])
        return float(max(each.max(initial=0) for each in rates))

    @cached_property
    def _most_force(self) -> Floats:
        """The force of infection if everyone travelled and was infectious, with shape (stratum,).

        A forecast's transmission is fitted to the people who are not immune, so there only those count.
        """
        infectious = self.parameters.infectiousness.max(axis=0)
        if self.scenario.ensemble:
            infectious = infectious * self.start[self.susceptible + self.infected].sum(axis=0) / self.population
        factors = self.mixing_factors if self.scenario.travel.share == 1 else self.transmission.factors(1.0)
        force: Floats = force_of_infection(infectious, np.ones(1), factors)
        return force

    @cached_property
    def pool_used_per_dose(self) -> Floats:
        """The share of doses that take someone out of the pool, with shape (treatment, stratum).

        Someone whose dose fails stays in the pool, unless the treatment is one that nobody has twice.
        """
        used = np.zeros(self.eligible.shape)
        for treatment, flows in enumerate(self.flows_of):
            used[treatment] = self.rates[[row for row in flows if self.sources[row] == self.dosed[treatment][0]]].sum(
                axis=0
            )
        return used

    def second_doses_after(self, first_doses: Floats) -> Floats | None:
        """Return any second doses, turning the doses' shape (..., day, treatment, stratum) into (..., day, region)."""
        second, days = self.supply.second_doses, day_edges(self.scenario.horizon_days)
        return second.following(self.strata.by_region(first_doses[..., 0, :]), days) if second else None

    def stockpile_room(self) -> Floats:
        """Return the most of a stockpile that is sent, with shape (treatment, stratum).

        For a vaccine that is one dose for everyone eligible. A drug has no such bound.
        """
        room = np.maximum(self.pool(self.start), 0)
        room[self.drugs] = np.inf
        return room


_recent: OrderedDict[int, Equations] = OrderedDict()
"""The equations of the last few scenarios, by the scenario's id."""


def equations_of(scenario: Scenario) -> Equations:
    """Return the scenario's equations, which are shared by the many runs that ask for them."""
    # An entry keeps its scenario alive, so the id cannot be reused while it is here.
    equations = _recent[id(scenario)] = _recent.get(id(scenario)) or Equations(scenario)
    _recent.move_to_end(id(scenario))
    if len(_recent) > 4:
        _recent.popitem(last=False)
    return equations
