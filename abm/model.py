"""The Mesa model of one run, which can be stepped and looked into day by day."""

import inspect
from functools import partial
from typing import TYPE_CHECKING

import mesa
from mesa.discrete_space import Network

from doseplan.abm.batch import Batch
from doseplan.abm.engines.run import Engine
from doseplan.abm.following import infections_of
from doseplan.abm.jurisdiction import Jurisdiction
from doseplan.abm.person import People, Person
from doseplan.abm.records import course_so_far
from doseplan.errors import InputError
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course

if TYPE_CHECKING:
    import polars as pl

# Mesa 3.5 computes a spring layout unless told not to; Mesa 3.3 knows no such argument.
_NO_LAYOUT = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}


class EpidemicModel(mesa.Model):  # type: ignore[misc]
    """One replicate of one policy, as made by `Replay.model`. One Mesa step is one day.

    Each day the policy allocates, the jurisdictions' clinics open, the people live through the day, the clinics close,
    and `datacollector` records the people per compartment and stratum.
    """

    def __init__(self, batch: Batch, engine: Engine, person: type[Person] | None) -> None:
        """Set up day 0 of a batch of one replicate, which has no people yet."""
        (self.key,), (self.prepared,) = batch.replicates.keys, batch.worlds
        super().__init__(rng=self.key)
        self.batch, self.days, self.depot = batch, batch.days, batch.depot
        self.doses_sent, self.clinic_stock = batch.doses_sent[0], batch.stocks.in_clinics[0]
        scenario = self.prepared.equations.scenario
        self.grid = Network(scenario.travel_graph, random=self.random, **_NO_LAYOUT)
        groups = len(scenario.groups)
        self.jurisdictions = [
            Jurisdiction(self, self.grid[name], slice(index * groups, (index + 1) * groups))
            for index, name in enumerate(scenario.regions)
        ]
        batch.populate(engine, partial(People, self, person or Person) if engine == "mesa" else None)
        (self.people,) = batch.people
        self.datacollector = mesa.DataCollector(model_reporters={"people": "state"})
        self.datacollector.collect(self)

    @property
    def day(self) -> int:
        """The number of days that have been run."""
        return self.batch.day

    @property
    def state(self) -> Floats:
        """The real people (not agents) at the end of the latest day, with shape (compartment, stratum)."""
        state: Floats = self.batch.state[0]
        return state

    @property
    def reported_cases(self) -> Floats:
        """The new cases reported on each past day, starting a week before day 0, with shape (day, stratum)."""
        cases: Floats = self.batch.reported_cases[0]
        return cases

    def infections(self) -> "pl.DataFrame":
        """Return a row for the latest infection of everyone who has been infected since day 0, in order of time.

        Its columns are `person` and `infector`, which are numbers as in `Person.number`, and `day` and `route`. An
        infection through a reservoir has no infector.
        """
        if not self.batch.links:
            raise InputError("this run does not follow cases; set behaviour.record_infectors on engine=compiled")
        return infections_of(self.batch.links[0], round(self.batch.daily.people[0, 0].sum()))

    def step(self) -> None:
        """Advance by one day, or do nothing if the horizon has been reached."""
        if not self.batch.is_finished:
            self.batch.step()
            self.running = not self.batch.is_finished
            self.datacollector.collect(self)

    def course(self) -> Course:
        """Run to the horizon, and return the record of the run, scaled from agents to the real population."""
        while not self.batch.is_finished:
            self.step()
        return course_so_far(self.batch)

    def release(self) -> None:
        """Free the memory of a model that is no longer needed.

        Mesa 3.3 keeps every model alive for its id counter, and reference cycles would hold the people until the next
        garbage collection.
        """
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self.people.__dict__.clear()
        self.__dict__.clear()
