"""study=priority: the knapsack rule beside the exact optimum, and how far its order can be trusted."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, get_args

import numpy as np
import polars as pl
from scipy.optimize import brentq

from doseplan.control.planner import check_plannable, plan
from doseplan.control.policies.knapsack import Knapsack, harm_of_infection, scores, validity_bound
from doseplan.control.rules import ProRata
from doseplan.control.stockpile import Splits
from doseplan.errors import InputError
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import write_split_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.studies.priority.report import EXCESS_PCT
from doseplan.model.equations import Equations, Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import override
from doseplan.scenario.description import Objective
from doseplan.scenario.dotted import get_dotted
from doseplan.scenario.schema import Whole
from doseplan.simulate.integrate import integrate
from doseplan.supply.sharing import fill_in_turn

_WIDEST_FACTOR = 1000.0
"""The most by which an input is multiplied or divided in the search for a change of priority."""
_FACTORS_TRIED = 12
_MOST_VARIED = 12
"""The most regions or groups whose inputs are varied in that search. They are those with the highest scores."""
_CONTACT_RANGE = (0.4, 1.2)
"""The range of the random factor on each contact rate in a trial."""
_RATE_RANGE = (0.8, 1.2)
"""The range of the random factor on each rate of recovery and of death in a trial."""
_TRIALS_PER_TASK = 100
_STEPS_BETWEEN_SPLITS = 10

Draw = Callable[[np.random.Generator], Mapping[str, Scenario]]
"""A function that draws the scenarios of one trial, and returns them by label."""


class Priority(Study):
    """A study that compares the knapsack rule with the exact optimum, for every objective the scenario defines."""

    main_table = "priority"

    trials: Whole = 1000
    """How many times the inputs are drawn at random to compare the rule with a search. 0 leaves that out."""

    def check(self, experiment: Experiment) -> None:
        scenario = experiment.scenario
        if not (scenario.vaccine and scenario.vaccine.stockpile):
            raise InputError("study=priority: needs vaccine.stockpile; for a running supply use policies=[knapsack]")
        if scenario.model:
            raise InputError(
                "study=priority: is the analysis of one paper's model; with a model use policies=[knapsack]"
            )
        if len(scenario.strata) < 2:
            raise InputError("study=priority: needs at least two groups or regions to put in order")
        check_plannable(equations_of(scenario))

    def compute(self, context: StudyContext) -> None:
        scenario, folder = context.experiment.scenario, context.folder
        tasks = {objective: partial(rule_and_optimum, scenario, objective) for objective in objectives_of(scenario)}
        splits = context.map("Searching", tasks)
        folder.write_table("priority", pl.concat(splits.values()))
        own = splits[scenario.objective]
        write_split_stakes(context, scenario, own["optimal_doses"].to_numpy())
        folder.write_answer(use="optimal" if own.select(EXCESS_PCT)[0, 0] > 0 else "knapsack")
        folder.write_table("epidemic", frame([epidemic_row(scenario)]))
        if flips := list(thresholds(scenario)):
            folder.write_table("thresholds", frame(flips))
        if self.trials:
            folder.write_table("agreement", agreement(context, partial(_own_draw, scenario), self.trials))


def objectives_of(scenario: Scenario) -> list[str]:
    """Return `infections`, the scenario's objective, and every usual one to which an infectious day adds harm."""
    equations, always = equations_of(scenario), ("infections", scenario.objective)
    known = (each for each in dict.fromkeys((*get_args(Objective), *always)) if each in equations.outcomes.metrics)
    return [each for each in known if each in always or harm_of_infection(equations, each).any()]


def epidemic_row(scenario: Scenario) -> dict[str, float]:
    """Return R0, the reproduction number on day 0, and the most doses for which the rule's expansion is valid."""
    return {
        "r0": reproduction_number(scenario),
        "r_on_day_0": reproduction_number(scenario, on_day_0=True),
        "validity_bound": validity_bound(equations_of(scenario)),
    }


def rule_and_optimum(scenario: Scenario, objective: str) -> pl.DataFrame:
    """Return a table with each stratum's score, and its doses under the rule and under the exact optimum.

    Scores are shares of the highest. Every row also holds the objective under the rule, the optimum and pro rata.
    """
    scenario = override(scenario, {"objective": objective})
    equations = equations_of(scenario)
    best = plan(scenario)
    rule = integrate(scenario, Knapsack())
    assert best.timetable.stockpile is not None
    score = scores(equations, objective)
    regions, groups = zip(*equations.strata.names, strict=True)
    return pl.DataFrame({"objective": objective, "region": regions, "group": groups}).with_columns(
        score=score / (score.max() or 1.0),
        rule_doses=rule.doses_sent[0, 0],
        optimal_doses=best.timetable.stockpile[0],
        knapsack=rule.totals[objective],
        optimal=best.objective,
        pro_rata=integrate(scenario, ProRata()).totals[objective],
    )


def thresholds(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Yield, for each input and objective, the factors on that input nearest to 1 at which the priority changes."""
    groups, data = scenario.groups, scenario.model_dump()
    keys = [f"contacts.{own}.{other}" for own, other in itertools.product(groups, groups) if scenario.contacts]
    names = _leading(scenario)
    fields = ["disease.fatality", "disease.life_years_per_death", "disease.qalys_per_death", "vaccine.efficacy"]
    if len(groups) == 1:
        fields.append("disease.r0" if scenario.disease.r0 is not None else "disease.transmission_per_day")
    for field in fields:
        value = get_dotted(data, field)
        # Vary a setting only if it is one number or is keyed by these names. One that is given by region cannot also be
        # varied by group.
        if isinstance(value, float) or (isinstance(value, dict) and set(value) & set(names)):
            keys += [f"{field}.{name}" for name in names]
    for key in keys:
        if value := get_dotted(data, key):
            yield from _flips(scenario, key, value)


def _leading(scenario: Scenario) -> list[str]:
    """Return the groups, or else the regions, that the rule serves first, in the scenario's order."""
    axis, strata = int(len(scenario.groups) > 1), scenario.strata.names
    order = np.argsort(-scores(equations_of(scenario), scenario.objective), kind="stable")
    first = list(dict.fromkeys(strata[each][axis] for each in order))[:_MOST_VARIED]
    return [name for name in (scenario.groups if axis else scenario.regions) if name in first]


def _flips(scenario: Scenario, key: str, value: float) -> Iterator[dict[str, Any]]:
    """Yield the nearest factors below and above 1 on one input at which another stratum comes first, by objective.

    The logarithm of the factor is scanned outward until the first stratum loses its lead, and Brent's method then finds
    the crossing. An input that is a share is not raised above 1, and the scan ends at any value that the
    scenario refuses, such as an efficacy against infection above that against death.
    """
    equations = equations_of(scenario)
    is_share = key.startswith(("disease.fatality", "vaccine.efficacy"))
    highest = math.log(1 / value if is_share else _WIDEST_FACTOR)

    # Building a scenario is the slow part, and every objective tries the same factors.
    @cache
    def equations_at(log_factor: float) -> Equations | None:
        changed = value * math.exp(log_factor)
        try:
            return equations_of(override(scenario, {key: min(changed, 1.0) if is_share else changed}))
        except InputError:
            return None

    def scores_at(objective: str, log_factor: float) -> Any:
        return scores(equations_at(log_factor) or equations, objective)

    def lead(objective: str, first: int, log_factor: float) -> float:
        """Return how far the score of stratum `first` is above the best of the others."""
        score = scores_at(objective, log_factor)
        return float(score[first] - np.delete(score, first).max())

    for objective, end in itertools.product(objectives_of(scenario), (-math.log(_WIDEST_FACTOR), highest)):
        first = int(scores(equations, objective).argmax())
        if lead(objective, first, 0.0) <= 0:
            continue
        for near, far in itertools.pairwise(np.linspace(0, end, _FACTORS_TRIED)):
            if equations_at(far) is None:
                break
            if lead(objective, first, far) < 0:
                found = brentq(partial(lead, objective, first), near, far, xtol=1e-10)
                after = int(scores_at(objective, found + 1e-6 * (far - near)).argmax())
                (region, group), factor = equations.strata.names[after], math.exp(found)
                changed = {"objective": objective, "key": key, "factor": factor, "value": value * factor}
                yield changed | {"first_region": region, "first_group": group}
                break


def jittered(scenario: Scenario, random: np.random.Generator) -> dict[str, Any]:
    """Return overrides that scale each contact rate, and each stratum's rates of recovery and death, at random.

    The factors are independent. A scenario without contacts gets a factor on each region's transmission instead.
    """
    strata, disease = scenario.strata, scenario.disease
    fatality = strata.per_stratum(disease.fatality, "disease.fatality")
    leaving = 1 / strata.per_stratum(disease.infectious_days or 0.0, "disease.infectious_days")
    recovering, dying = np.array([1 - fatality, fatality]) * leaving * random.uniform(*_RATE_RANGE, (2, len(strata)))

    changes: dict[str, Any] = {
        "disease.infectious_days": strata.by_name(1 / (recovering + dying)),
        "disease.fatality": strata.by_name(dying / (recovering + dying)),
    }
    if scenario.contacts:
        for own, row in scenario.contacts.items():
            drawn = strata.per_group(row, "contacts") * random.uniform(*_CONTACT_RANGE, len(strata.groups))
            changes[f"contacts.{own}"] = dict(zip(strata.groups, drawn.tolist(), strict=True))
    else:
        factors = random.uniform(*_CONTACT_RANGE, len(strata.regions))
        changes["disease.transmission_changes"] = {
            when: dict(zip(strata.regions, (strata.per_region(level, "") * factors).tolist(), strict=True))
            for when, level in {"0": 1.0, **disease.transmission_changes}.items()
        }
    return changes


def _own_draw(scenario: Scenario, random: np.random.Generator) -> dict[str, Scenario]:
    return {scenario.name: override(scenario, jittered(scenario, random))}


def agreement(context: StudyContext, draw: Draw, trials: int, steps: int = _STEPS_BETWEEN_SPLITS) -> pl.DataFrame:
    """Return, by label and objective, the percentage of trials in which no split on a grid beats the rule's."""
    run = partial(run_trials, draw, context.experiment.setup.seed, steps=steps)
    tasks = {at: partial(run, range(trials)[at : at + _TRIALS_PER_TASK]) for at in range(0, trials, _TRIALS_PER_TASK)}
    return (
        pl.concat(context.map("Drawing inputs", tasks).values())
        .group_by("case", "objective", maintain_order=True)
        .agg(trials=pl.len(), agreement_pct=100 * pl.col("agrees").mean(), worst_excess_pct=pl.col("excess_pct").max())
    )


def run_trials(draw: Draw, seed: int, trials: Sequence[int], steps: int = _STEPS_BETWEEN_SPLITS) -> pl.DataFrame:
    """Return a row for each trial, label and objective. A trial's draw depends only on the seed and its number."""
    return frame(
        {"case": case, "objective": objective, "agrees": excess <= 1e-7, "excess_pct": excess}
        for trial in trials
        for case, scenario in draw(np.random.default_rng([seed, trial])).items()
        for objective, excess in rule_excess_pct(scenario, steps).items()
    )


def rule_excess_pct(scenario: Scenario, steps: int = _STEPS_BETWEEN_SPLITS) -> dict[str, float]:
    """Return, by objective, how many percent worse the rule's split is than the best on a grid of so many `steps`.

    Every split is judged by the full equations, not by the rule's expansion. The rule's own splits are among the
    candidates, so the excess is never negative.
    """
    splits, objectives = Splits(equations_of(scenario)), objectives_of(scenario)
    spare, room = splits.doses - splits.least.sum(), splits.most - splits.least
    rules = [splits.least + fill_in_turn(-scores(splits.equations, each), room, spare) for each in objectives]
    # Each distinct split is simulated once. The first entries of `which` locate the rule's splits among them.
    candidates, which = np.unique([*rules, *splits.lattice(steps)], axis=0, return_inverse=True)
    totals = splits.shooting.totals(candidates)
    return {
        objective: float(100 * (totals[objective][rule] - (least := totals[objective].min())) / (least or 1.0))
        for objective, rule in zip(objectives, which.ravel(), strict=False)
    }
