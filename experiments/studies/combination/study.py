"""study=combination: vaccines and drugs, alone and together. Are they complements or substitutes?"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field

from doseplan.control.plan import Plan
from doseplan.control.planner import check_plannable, plan
from doseplan.control.rules import NoTreatment
from doseplan.errors import InputError, SolveError
from doseplan.experiments.analysis.statistics import Paired
from doseplan.experiments.analysis.tables import EQUATIONS, SCENARIO, by_policy, frame, outcomes_of, replicates_in
from doseplan.experiments.decision.comparisons import GAIN_COLUMNS, side_by_side
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, write_equations, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.supplies import supply_changes
from doseplan.experiments.studies.combination.report import JOINT, NONE, SEPARATE, alone, spent_on
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import override
from doseplan.scenario.calendar import day_edges, merge_days
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Share
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy, Timetable

_KINDS = ("vaccine", "drug")
"""Several vaccines are planned as one side of the comparison, and several drugs as the other."""
_RELATIONS = {"better": "complements", "worse": "substitutes"}
_MARGIN = 1e-3
"""The share of a timetable's doses that is held back to find the value of its last dose."""
_SOLVER_NOISE = 1e-5
"""Another timetable must beat the joint plan by this share of the objective to be worth solving from."""


class Combination(Study):
    """A study that compares each treatment's own optimum, the two used together, and the plan made for both."""

    main_table = "combination"
    replays = True

    vaccine_share: Share = Field(default=0.5, gt=0, lt=1)
    """The vaccine's share of the budget in the separate plans, if there is a budget. The drug has the rest."""

    def check(self, experiment: Experiment) -> None:
        scenario, baseline = experiment.scenario, experiment.setup.baseline
        if not (scenario.vaccines and scenario.drugs):
            raise InputError("study=combination: needs a vaccine and a drug, as with scenario.treatment=both")
        if scenario.lockdown or equations_of(scenario).supply.stockpile.any():
            raise InputError("study=combination: works with neither a lockdown nor a stockpile; give doses a day")
        parts = self._parts(scenario)
        if baseline in (*parts, SEPARATE, JOINT):
            raise InputError(f"baseline: study=combination has its own '{baseline}'; give yours another name")
        for each in (scenario, *parts.values()):
            check_plannable(equations_of(each))

    def compute(self, context: StudyContext) -> None:
        scenario, baseline = context.experiment.scenario, context.experiment.setup.baseline
        problems = self._parts(scenario) | {JOINT: scenario}
        plans = context.plans({name: context.request(each) for name, each in problems.items()})
        timetables = {name: together(scenario, each.timetable) for name, each in plans.items() if name != JOINT}
        timetables[SEPARATE] = together(scenario, *(plans[alone(name)].timetable for name in _KINDS))
        courses = _integrated(context, timetables | {JOINT: plans[JOINT]})
        timetables[JOINT] = _best_joint(context, plans[JOINT], timetables, courses)
        courses |= _integrated(context, {JOINT: timetables[JOINT]})

        policies: dict[str, Policy] = {NONE: NoTreatment(), **timetables, **context.policies([baseline])}
        world = World(context.experiment.replay(), policies, in_pairs=True)
        expected = Runs.of(SCENARIO, EQUATIONS, outcomes_of(write_equations(context, policies, daily=True)))
        replayed = evaluate(context, {SCENARIO: world})[SCENARIO]
        context.folder.write_table("outcomes", replayed.totals())
        for runs in (expected, replayed):
            context.comparisons.add_all_pairs(runs, policies, [scenario.objective])
        rivals = [SEPARATE, *map(spent_on, _KINDS), baseline]
        gains = side_by_side(context.comparisons.table)["policy", "against", "deterministic_gain_pct", *GAIN_COLUMNS]
        joint = gains.filter(pl.col("against").is_in(rivals), pl.col("against") != NONE, policy=JOINT)
        context.folder.write_table("combination", pl.concat([gains.filter(against=NONE), joint]))
        beaten = gains.filter(policy=JOINT, verdict="better")["against"]
        pair = (baseline, JOINT) if baseline not in beaten else (JOINT if SEPARATE in beaten else SEPARATE, baseline)
        write_replayed_stakes(context, replayed, {name: (world, name) for name in pair})
        # Under a budget, the joint plan moves money between the treatments. Its gain is then not comparable with the
        # sum of their gains alone, so its interaction is left out.
        both = [SEPARATE, JOINT] if scenario.budget_per_day is None else [SEPARATE]
        rows = (_interaction(context.experiment, expected, replayed, name) for name in both)
        context.folder.write_table("interaction", frame(rows))
        context.folder.write_table("marginal_values", frame(_marginal_values(context, timetables, courses)))
        context.folder.write_table("spending", frame(_spending(scenario, courses)))

    def _parts(self, scenario: Scenario) -> dict[str, Scenario]:
        """Return the scenarios that have only one kind of product, by the name of their policy.

        Under a budget there are two for each treatment: one with its share of the budget, and one with all of it.
        """
        whole = {
            "vaccine": override(scenario, dict.fromkeys(map(product_key, scenario.drugs))),
            "drug": _without_vaccination(scenario),
        }
        if scenario.budget_per_day is None:
            return {alone(name): each for name, each in whole.items()}
        shares = {"vaccine": self.vaccine_share, "drug": 1 - self.vaccine_share}
        parts = {
            alone(name): override(each, {"budget_per_day": shares[name] * scenario.budget_per_day})
            for name, each in whole.items()
        }
        return parts | {spent_on(name): each for name, each in whole.items()}


def _without_vaccination(scenario: Scenario) -> Scenario:
    """Return the scenario with no vaccine to give, and so with none of its limits.

    If people had a vaccine before day 0, it stays in the scenario with no supply, so that they keep their protection.
    """
    changes: dict[str, Any] = {"limits": None}
    regions = scenario.regions.values()
    if not any(each.vaccinated or each.newly_vaccinated or each.second_doses_owed for each in regions):
        return override(scenario, changes | dict.fromkeys(map(product_key, scenario.vaccines)))
    for name in scenario.vaccines:
        changes |= supply_changes(scenario, name, 0)
    return override(scenario, changes | {f"regions.{name}.second_doses_owed": 0 for name in scenario.regions})


def together(scenario: Scenario, *timetables: Timetable) -> Timetable:
    """Return the sum of timetables that each cover some treatments, as one daily timetable that covers them all."""
    names = tuple(scenario.treatments)
    edges = merge_days(day_edges(scenario.horizon_days), equations_of(scenario).decision_edges)
    doses = np.zeros((len(edges) - 1, len(names), len(scenario.strata)))
    for each in timetables:
        doses[:, [names.index(name) for name in each.treatments]] += each.between(edges)
    return Timetable(scenario.strata, names, edges, (doses / np.diff(edges)[:, None, None])[None])


def _integrated(context: StudyContext, policies: Mapping[Any, Policy]) -> dict[Any, Course]:
    tasks = {name: partial(integrate, context.experiment.scenario, each, daily=True) for name, each in policies.items()}
    return context.map("Integrating", tasks)


def _best_joint(
    context: StudyContext, found: Plan, others: Mapping[str, Timetable], courses: Mapping[str, Course]
) -> Timetable:
    """Return the best timetable for both treatments, and record its source in the manifest as `joint_is`.

    The planner finds only a local optimum, and the other timetables are also candidates for the joint problem. If one
    of them does better, the planner starts again from it, and the better of the two is kept.
    """
    scenario, setup = context.experiment.scenario, context.experiment.setup
    # Leaving a treatment out would break its minimum.
    allowed = [SEPARATE] if equations_of(scenario).supply.minimum_per_day.any() else list(others)
    values = {name: courses[name].totals[scenario.objective] for name in (JOINT, *allowed)}
    best = min(values, key=values.__getitem__)
    if values[best] < values[JOINT] * (1 - _SOLVER_NOISE):
        try:
            again = plan(scenario, planner=setup.planner, solver=setup.solver, start_from=others[best])
        except SolveError:
            again = found
        if integrate(scenario, again, daily=True).totals[scenario.objective] < values[best]:
            found, best = again, JOINT
            context.folder.manifest["plans"][JOINT] = again.summary()
    context.folder.manifest["joint_is"] = best
    return together(scenario, found.timetable) if best == JOINT else others[best]


def _interaction(experiment: Experiment, expected: Runs, replayed: Runs, both: str) -> dict[str, Any]:
    """Return a row with the interaction: the gain of both treatments minus the gains of each alone.

    It is in percent of the objective with no treatment, and is positive for complements. To reuse the paired
    statistics, it is posed as the gain of an imaginary policy whose objective is the untreated one minus the
    interaction.
    """

    def paired(runs: Runs) -> Paired:
        values = by_policy(table := runs.totals(), experiment.scenario.objective)
        interaction = values[alone("vaccine")] + values[alone("drug")] - values[both] - values[NONE]
        return Paired.of(values[NONE], values[NONE] - interaction, replicates_in(table))

    found = paired(replayed)
    (low, high), verdict = found.interval_pct, found.verdict(found.p_value, experiment.setup.negligible_pct)
    gains = {"deterministic_interaction_pct": paired(expected).gain_pct, "interaction_pct": found.gain_pct}
    return {"policy": both} | gains | {"ci_low": low, "ci_high": high, "verdict": _RELATIONS.get(verdict, verdict)}


def _marginal_values(
    context: StudyContext, timetables: Mapping[str, Timetable], courses: Mapping[str, Course]
) -> Iterator[dict[str, Any]]:
    """Yield the fall in the objective per extra dose of each treatment, under each plan that may use it.

    It is a finite difference in which doses are taken away and not added, since a timetable may already use all that it
    can. The value is NaN if the plan gives almost none of that treatment.
    """
    scenario, trimmed = context.experiment.scenario, {}
    own = {treatment: alone(str(product.kind)) for treatment, product in scenario.treatments.items()}
    for row, treatment in enumerate(scenario.treatments):
        kept = 1 - _MARGIN * np.eye(len(scenario.treatments))[row, :, None]
        for name in (own[treatment], SEPARATE, JOINT):
            trimmed[row, treatment, name] = replace(timetables[name], rates=timetables[name].rates * kept)
    for (row, treatment, name), less in _integrated(context, trimmed).items():
        doses = (courses[name].doses_given - less.doses_given)[:, row].sum()
        harm = less.totals[scenario.objective] - courses[name].totals[scenario.objective]
        usual = courses[own[treatment]].doses_given[:, row].sum()
        is_used = doses > 1e-3 * _MARGIN * max(usual, 1)
        yield {"treatment": treatment, "policy": name, "value": harm / doses if is_used else np.nan}


def _spending(scenario: Scenario, courses: Mapping[str, Course]) -> Iterator[dict[str, Any]]:
    """Yield the doses sent and the money spent on each treatment and day, under the separate and joint plans."""
    for name in (SEPARATE, JOINT):
        days, doses = courses[name].days, courses[name].doses_sent.sum(axis=2)
        for day, length, sent in zip(days[:-1], np.diff(days), doses, strict=True):
            for (treatment, settings), count in zip(scenario.treatments.items(), sent, strict=True):
                labels = {"policy": name, "day": day, "days": length, "treatment": treatment}
                yield labels | {"doses": count, "spending": count * settings.course_price}
