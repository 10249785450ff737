"""The Mesa model behind the page: two policies that meet the same people and the same luck."""

import weakref
from typing import Any

import mesa
import numpy as np

from doseplan.abm.model import EpidemicModel
from doseplan.abm.records import metrics_so_far
from doseplan.errors import DoseplanError, refusing_exit
from doseplan.experiments.live.experiment import Expected, LiveExperiment, objective_so_far
from doseplan.scenario.schema import Floats


class Side:
    """One policy's run so far, scaled from agents to real people and doses."""

    def __init__(self, name: str, model: EpidemicModel, expected: Expected) -> None:
        self.name, self.model, self.expected = name, model, expected
        self._equations = model.prepared.equations
        self.scenario = self._equations.scenario
        self.totals: dict[str, float] | None = None
        """The total of each metric, or None until the run reaches the horizon."""

    def step(self) -> None:
        """Advance by one day."""
        self.model.step()
        if not self.model.running:
            self.totals = self.model.course().totals

    @property
    def infectious(self) -> Floats:
        """The people infectious on each day so far, with shape (day, region)."""
        people = np.array(self.model.datacollector.model_vars["people"])
        return self._equations.strata.by_region(self._equations.infectious_people(people))

    @property
    def expected_infectious(self) -> Floats:
        """The people infectious by the equations, on each day up to the horizon, with shape (day, region)."""
        return self._equations.strata.by_region(self._equations.infectious_people(self.expected.course.people))

    @property
    def objective_so_far(self) -> Floats:
        """The scenario's objective up to each day so far, starting on day 0, with shape (day,)."""
        people = np.array(self.model.datacollector.model_vars["people"])
        return objective_so_far(self.scenario, metrics_so_far(self.model.batch), people, self.model.depot.activity)

    @property
    def doses_given(self) -> Floats:
        """The doses given on each past day, with shape (day, treatment, region)."""
        model = self.model
        return self._equations.strata.by_region(
            model.batch.daily.doses[0, : model.day] * model.prepared.people_per_agent
        )

    @property
    def stock(self) -> Floats:
        """The doses in the clinics at the end of the latest day, with shape (treatment, region)."""
        return self._equations.strata.by_region(self.model.clinic_stock)

    @property
    def activity(self) -> Floats | None:
        """The level of activity ordered today, with shape (region,), or None if the scenario has no lockdown."""
        levels = self.model.depot.activity
        return None if levels is None else levels[self.model.day]


class SideBySide(mesa.Model):  # type: ignore[misc]
    """Two policies' runs of the same replicate, stepped together. One Mesa step is one day.

    SolaraViz builds a new one from the controls at each Reset. It would show a traceback for an exception, so an error
    that the user can put right is kept as a message in `problem`. The sliders' positions arrive as `kwargs`, which is
    the only name that Mesa 3.3 allows for them.
    """

    def __init__(
        self, live: LiveExperiment | None = None, left: str = "", right: str = "", replicate: int = 0, **kwargs: Any
    ) -> None:
        super().__init__(rng=replicate)
        # Mesa 3.5 takes only plain values as controls, so at a Reset the experiment is not passed.
        live = live or LiveExperiment.shown
        self.live, self.replicate = live, replicate
        self.sides: list[Side] = []
        self.problem: str | None = None
        self.running: bool = True
        try:
            self.replay = live.replay(kwargs)
            for name in (left or live.experiment.focus, right or live.experiment.setup.baseline):
                expected = live.expected(name, kwargs)
                model = self.replay.model(expected.policy, replicate)
                # Mesa 3.3 keeps every model alive for its id counter, so remove this one when its owner is freed.
                weakref.finalize(self, getattr(mesa.Agent, "_ids", {}).pop, model, None)
                self.sides.append(Side(name, model, expected))
        except DoseplanError as error:
            self._stop(error)

    def step(self) -> None:
        """Advance both sides by one day."""
        if not self.running:
            return
        try:
            with refusing_exit():
                for side in self.sides:
                    side.step()
            self.running = self.sides[0].model.running
        except DoseplanError as error:
            self._stop(error)

    def _stop(self, error: DoseplanError) -> None:
        self.problem, self.running, self.sides = str(error), False, []
