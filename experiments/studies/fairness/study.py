"""study=fairness: how much of the gain does equality between regions cost?"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from doseplan.control.gradient.objectives import claimants, inequality
from doseplan.control.gradient.planner import check_for_gradient
from doseplan.control.rules import RULES
from doseplan.control.settings import Equality
from doseplan.errors import InputError, suggest
from doseplan.experiments.analysis.statistics import gini, percent
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import write_equations, write_expected_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.model.equations import equations_of
from doseplan.scenario.schema import Amount
from doseplan.simulate.course import Course


class Fairness(Study):
    """A study that solves a plan for each price on inequality, and compares the plans and rules by the equations."""

    main_table = "fairness"

    equality: Equality = "doses"
    """What should be equal per head between regions."""
    weights: tuple[Amount, ...] = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 30)
    """The prices on inequality, as values of `planner.fairness`. 0, the plain optimum, is always added."""
    rules: tuple[str, ...] = ("pro_rata", "by_susceptibles", "by_prevalence", "highest_incidence", "lowest_prevalence")
    """The rules to mark beside the frontier of plans, in addition to the experiment's policies."""

    def check(self, experiment: Experiment) -> None:
        check_for_gradient(equations_of(experiment.scenario), "study=fairness")
        if len(experiment.scenario.regions) < 2:
            raise InputError("study=fairness: needs at least two regions")
        for name in self.rules:
            if name not in RULES:
                raise InputError(f"study.rules: unknown rule '{name}'; {suggest(name, RULES)}")

    def compute(self, context: StudyContext) -> None:
        experiment, request = context.experiment, context.request(context.experiment.scenario)
        weights = {f"fairness={weight:g}": weight for weight in sorted({0.0, *self.weights})}
        settings = {"name": "gradient", "equality": self.equality}
        requests = {
            name: replace(request, planner=request.planner.model_copy(update=settings | {"fairness": weight}))
            for name, weight in weights.items()
        }
        shown = (name for name, kind in experiment.policies.items() if kind not in ("optimal", "none"))
        others = {name: RULES[name] for name in self.rules} | context.policies([experiment.setup.baseline, *shown])
        courses = write_equations(context, {**context.plans(requests, "Planning", aside=True), **others}, daily=True)
        table = frame(self._rows(experiment, courses, weights))
        context.folder.write_table("fairness", table)
        plans = table.drop_nulls("weight")
        gains = (plans["gain_pct"][0] or 0) > experiment.setup.negligible_pct
        use = plans["policy"][0] if gains else experiment.setup.baseline
        context.folder.write_answer(use=use)
        for plan in (plans["policy"][0], plans.sort(f"{self.equality}_variation_pct")["policy"][0]):
            write_expected_stakes(context, {name: courses[name] for name in (plan, experiment.setup.baseline)})

    def _rows(
        self, experiment: Experiment, courses: Mapping[str, Course], weights: Mapping[str, float]
    ) -> Iterator[dict[str, Any]]:
        """Yield a row for each policy, with its gain and the inequality of its doses and outcomes between regions.

        Inequality is given as a coefficient of variation and as a Gini coefficient. With several products, the first
        is their root mean square and the second is their mean.
        """
        equations, metric = equations_of(experiment.scenario), experiment.scenario.objective
        baseline = courses[experiment.setup.baseline].totals[metric]
        people = equations.strata.by_region(equations.population)
        for name, course in courses.items():
            sent = equations.supply.drawn(equations.strata.by_region(course.doses_sent.sum(axis=0)).T).T
            shared = {
                "doses": [(sent[row], claimants(equations, row)) for row in np.unique(equations.supply.source)],
                "outcomes": [(course.regional[metric], people)],
            }
            row = {"policy": name, "weight": weights.get(name, math.nan), metric: course.totals[metric]}
            row["gain_pct"] = percent(baseline - course.totals[metric], baseline)
            for thing, pairs in shared.items():
                squares = max(sum(inequality(*pair)[0] for pair in pairs), 0)
                row[f"{thing}_variation_pct"] = 100 * math.sqrt(squares / len(pairs))
                row[f"{thing}_gini"] = float(np.mean([gini(*pair) for pair in pairs]))
            yield row | {"doses_given": course.totals["doses_given"]}
