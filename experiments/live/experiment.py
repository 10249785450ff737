"""The experiment behind the live view: its sliders, and the plans and expected curves for each supply."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from doseplan.abm.replay import Replay
from doseplan.errors import InputError
from doseplan.experiments.analysis.seeding import thinly_seeded
from doseplan.experiments.live.network import Network, network_of
from doseplan.experiments.run.checks import check_experiment
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.driver import resolved
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.supplies import multiplied
from doseplan.experiments.store.folder import Folder
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import override
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate, metrics_by_day
from doseplan.simulate.policy import Policy

_BUDGET = "budget"
# This many combinations of a policy and a supply are cached, so that Reset need not solve them again.
_REMEMBERED = 32
# For each behaviour's slider: its label, its largest value, and the part of a scenario without which it is hidden.
_BEHAVIOURS = {
    "rule_breakers": ("Rule breakers", 1.0, "regions"),
    "refusal": ("Refusal", 1.0, "vaccines"),
    "poor_adherence": ("Poor adherence", 1.0, "drugs"),
    "lockdown_ignored": ("Lockdown ignored", 1.0, "lockdown"),
    "contact_swing": ("Contact swing", 0.5, "regions"),
    "caution": ("Caution", 1.0, "regions"),
    "late_deliveries": ("Late deliveries", 1.0, "treatments"),
    "drift_to_pro_rata": ("Drift to pro rata", 1.0, "treatments"),
    "unreported": ("Unreported", 0.95, "regions"),
}


@dataclass(frozen=True)
class SliderRange:
    """A slider's label, starting value, limits and step."""

    label: str
    start: float
    least: float
    most: float
    step: float

    def read(self, position: float) -> float:
        """Return the value for a slider's position, which is exactly `start` within half a step of that.

        A slider snaps to its steps, and that must not change a value that the user has left alone.
        """
        return self.start if abs(position - self.start) <= 0.501 * self.step else round(position, 9)


@dataclass(frozen=True)
class Expected:
    """A policy, with its course and its objective so far on each day, according to the equations."""

    policy: Policy
    course: Course
    objective_so_far: Floats


class LiveExperiment:
    """An experiment prepared for the live view. All open pages share it."""

    def __init__(self, experiment: Experiment) -> None:
        if experiment.study_name != "stress":
            raise InputError(f"study: the live view replays policies, and cannot show study={experiment.study_name}")
        engine = experiment.setup.engine or _engine_for(experiment)
        setup = experiment.setup.model_copy(update={"engine": engine, "workers": 1})
        self.experiment = resolved(replace(experiment, setup=setup))
        check_experiment(self.experiment)
        self.scenario = self.experiment.scenario
        self.network: Network = network_of(self.scenario)
        supplies = {product_key(name): name for name in self.scenario.all_products}
        supplies |= {} if self.scenario.budget_per_day is None else {_BUDGET: _BUDGET}
        self.supplies = {
            key: SliderRange(f"{name.capitalize()} (times)", 1.0, 0.1, 3.0, 0.1) for key, name in supplies.items()
        }
        self.behaviours = {
            name: SliderRange(label, start, 0.0, max(most, start), 0.01)
            for name, (label, most, needed) in _BEHAVIOURS.items()
            if getattr(self.scenario, needed) and isinstance(start := getattr(experiment.behaviour, name), float)
        }
        self.settings: dict[str, Any] = {
            "left": self.experiment.focus,
            "right": self.experiment.setup.baseline,
            "replicate": 0,
            **{name: slider.start for name, slider in (self.supplies | self.behaviours).items()},
        }
        """The value at which each control starts."""
        self._expected = lru_cache(_REMEMBERED)(self._solve)

    def replay(self, positions: Mapping[str, Any]) -> Replay:
        """Return the replay with the supply and the behaviour that the sliders' positions set."""
        behaviour = self.experiment.behaviour
        changed = behaviour.parse(behaviour.model_dump() | _read(self.behaviours, positions), "behaviour.")
        return self._supplied(_read(self.supplies, positions)).replay(behaviour=changed)

    def expected(self, policy: str, positions: Mapping[str, Any]) -> Expected:
        """Return the named policy, planned for the sliders' supply, and its results by the equations.

        The sliders for behaviour play no part, since neither the planner nor the equations see them.
        """
        return self._expected(policy, tuple(_read(self.supplies, positions).items()))

    def _solve(self, name: str, multiples: tuple[tuple[str, float], ...]) -> Expected:
        experiment = self._supplied(dict(multiples))
        with tempfile.TemporaryDirectory(prefix="doseplan-") as scratch:
            folder = Folder(Path(scratch), experiment.described(), {})
            policy = StudyContext(experiment, folder, show_progress=True).policies([name])[name]
        scenario = experiment.scenario
        course, daily = integrate(scenario, policy, daily=True), metrics_by_day(scenario, policy)
        return Expected(policy, course, metric_so_far(scenario, scenario.objective, daily, course))

    def _supplied(self, multiples: Mapping[str, float]) -> Experiment:
        return replace(self.experiment, scenario=with_supply(self.scenario, multiples))


def running_total(daily: Floats) -> Floats:
    """Return the sums along the first axis up to the end of each day, after a row of zeros for day 0."""
    return np.concatenate([np.zeros_like(daily[:1]), daily.cumsum(axis=0)])


def metric_so_far(scenario: Scenario, metric: str, daily: Mapping[str, Floats], course: Course) -> Floats:
    """Return what a metric would be if the run ended on each day, from day 0, with shape (day,).

    `daily` has each day's metrics with shape (day, region). Harm that is still to come counts as it does at the
    horizon, so the last day's value is the run's total.
    """
    so_far = running_total(daily[metric].sum(axis=1))
    to_come = equations_of(scenario).at_horizon(course.people, course.activity)
    return so_far + to_come[metric].sum(axis=1) if metric in to_come else so_far


def with_supply(scenario: Scenario, multiples: Mapping[str, float]) -> Scenario:
    """Return the scenario with every source of each product's doses, and the budget, multiplied by `multiples`.

    Its keys are the products' keys and "budget". A supply that is large enough to use the whole budget is also
    multiplied with the budget, so that it does not become the limit.
    """
    changes: dict[str, Any] = {}
    budget, budget_times = scenario.budget_per_day, multiples.get(_BUDGET, 1)
    for name, treatment in scenario.all_products.items():
        takes_it_all = budget and treatment.doses_per_day * treatment.price >= 0.999 * budget
        if (times := multiples.get(product_key(name), 1) * (budget_times if takes_it_all else 1)) != 1:
            changes |= multiplied(scenario, name, times)
    if budget and budget_times != 1:
        changes["budget_per_day"] = budget_times * budget
    return override(scenario, changes) if changes else scenario


def _read(sliders: Mapping[str, SliderRange], positions: Mapping[str, Any]) -> dict[str, float]:
    return {name: slider.read(positions.get(name, slider.start)) for name, slider in sliders.items()}


def _engine_for(experiment: Experiment) -> str:
    """Return an engine of individuals, or "counts" for a folder or if its agents would be too few for the scenario."""
    if experiment.person:
        return "mesa"
    if experiment.needs_individuals:
        return "compiled"
    if experiment.setup.agents or experiment.source:
        return "counts" if experiment.source else "compiled"
    compiled = replace(experiment, setup=experiment.setup.model_copy(update={"engine": "compiled"}))
    try:
        return "counts" if thinly_seeded(experiment.scenario, compiled.replay().agents) else "compiled"
    except InputError:
        return "counts"
