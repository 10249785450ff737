"""study=robustness: plan for each world, replay in every world, and find the policy of least worst regret."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import field_validator

from doseplan.errors import InputError
from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.analysis.tables import EQUATIONS, by_policy, frame, outcomes_of
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.report.wording import short_name
from doseplan.experiments.run.advising import advise
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import Target, is_planned
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.worlds import PUBLISHED_WORLDS, check_apart, check_variation, varied
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.dotted import flatten
from doseplan.scenario.schema import Floats
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy

_RESAMPLES = 2000

_Entry = tuple[str, str | None]
"""A policy's name, and the world that it was planned for, or None if it is not planned for one world."""


class Robustness(Study):
    """A study that plans `optimal` for each world, and runs each of those plans in every world.

    Regret is the objective's excess over that of the best policy in the true world. `ad_hoc` is always planned for the
    true world, so it is a yardstick and not a policy that one could choose.
    """

    main_table = "robustness"
    replays = True
    decides_first = True

    worlds: dict[str, dict[str, Any]] | None = None
    """Each world's overrides, by name or as a list. The two-jurisdiction preset defaults to its published four."""

    @field_validator("worlds", mode="before")
    @classmethod
    def _with_names(cls, worlds: Any) -> Any:
        if not isinstance(worlds, list | tuple):
            return worlds
        if not all(isinstance(world, Mapping) for world in worlds):
            raise ValueError("each world must be a mapping, as in [{efficacy:0.5},{efficacy:0.9}]")
        names = [", ".join(f"{short_name(key)}={value}" for key, value in flatten(world).items()) for world in worlds]
        if len(set(names)) < len(names):
            raise ValueError("the same world is listed twice")
        return {name or "as given": world for name, world in zip(names, worlds, strict=True)}

    def own_worlds(self) -> list[Mapping[str, Any]]:
        return list((self.worlds or {}).values())

    def check(self, experiment: Experiment) -> None:
        worlds = self._worlds(experiment)
        if len(worlds) < 2:
            raise InputError("study.worlds: give at least two, as in [{travel.share:0},{travel.share:1}]")
        if experiment.policies.get("optimal") != "optimal":
            raise InputError("policies: study=robustness needs optimal among them")
        for changes in worlds.values():
            check_variation(experiment, changes)
            if _judged_by(varied(experiment, changes)[0]) != _judged_by(experiment.scenario):
                raise InputError("study.worlds: every world must have the same objective and metrics")
        given = [flatten(changes) for changes in worlds.values()]
        for key in {key for each in given for key in each if not key.startswith("behaviour.")}:
            for first, second in itertools.combinations([each[key] for each in given if key in each], 2):
                check_apart(experiment, {key: (first, second)})

    def compute(self, context: StudyContext) -> None:
        experiment, worlds = context.experiment, self._worlds(context.experiment)
        truths = {name: varied(experiment, changes) for name, changes in worlds.items()}
        if experiment.decides:
            advise(context)
        planned = {name: kind for name, kind in experiment.policies.items() if is_planned(kind) and kind != "robust"}
        targets = {f"for {world}": Target(experiment, scenario) for world, (scenario, _) in truths.items()}
        plans = dict(zip(worlds, context.policies_in(targets, planned).values(), strict=True))
        rules = context.policies(name for name in experiment.policies if name not in planned)
        entries: dict[str, dict[_Entry, Policy]] = {
            true: {
                (name, world): plans[world][name]
                for name, kind in planned.items()
                for world in (worlds if kind == "optimal" else [true])
            }
            | {(name, None): rule for name, rule in rules.items()}
            for true in worlds
        }
        policies = {true: {_label(entry): each for entry, each in own.items()} for true, own in entries.items()}
        replayed = {f"world {true}": World(experiment.replay(*truths[true]), own) for true, own in policies.items()}
        outcomes = {
            "equations": {true: _expected(context, true, truths[true][0], own) for true, own in policies.items()},
            "agents": dict(zip(worlds, evaluate(context, replayed).values(), strict=True)),
        }
        rows = (
            row
            for method, by_world in outcomes.items()
            for true, own in by_world.items()
            for row in _rows(context, worlds, method, true, list(entries[true]), own)
        )
        context.folder.write_table("robustness", frame(rows))
        choices = [entry for entry in next(iter(entries.values())) if planned.get(entry[0]) != "ad_hoc"]
        regrets = (row for method, own in outcomes.items() for row in _worst_regrets(experiment, method, own, choices))
        regret = frame(regrets).sort("method", "regret_pct", maintain_order=True)
        context.folder.write_table("regret", regret)
        # The safest choice is set against the baseline, or else the runner-up, in the world where its regret is worst.
        ranked = regret.filter(method="agents")
        safest, *others = map(_label, ranked.select("policy", "assumed_world").rows())
        runs = outcomes["agents"][ranked["worst_world"][0]]
        pair = safest, experiment.setup.baseline if experiment.setup.baseline in others else others[0]
        write_replayed_stakes(context, runs, {name: (replayed[runs.world], name) for name in pair})

    def _worlds(self, experiment: Experiment) -> dict[str, dict[str, Any]]:
        if self.worlds is None and experiment.scenario.preset == "two_jurisdictions":
            return dict(PUBLISHED_WORLDS)
        return self.worlds or {}


def _judged_by(scenario: Scenario) -> tuple[str, ...]:
    """Return the scenario's objective and metrics, which all worlds must share to be comparable."""
    return scenario.objective, *equations_of(scenario).outcomes.metrics


def _label(entry: _Entry) -> str:
    return entry[0] if entry[1] is None else f"{entry[0]} for {entry[1]}"


def _expected(context: StudyContext, world: str, truth: Scenario, policies: Mapping[str, Policy]) -> Runs:
    """Return the outcomes by the equations in one world, of policies that take it to be the experiment's scenario."""
    run = partial(integrate, truth, assumed=context.experiment.scenario)
    courses = context.map("Integrating", {name: partial(run, each) for name, each in policies.items()})
    return Runs.of(f"world {world}", EQUATIONS, outcomes_of(courses))


def _rows(
    context: StudyContext,
    worlds: Mapping[str, Mapping[str, Any]],
    method: str,
    true: str,
    entries: list[_Entry],
    runs: Runs,
) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy in the world `true`: its mean outcomes, its regret and its gain.

    `method` is `equations` or `agents`. A column METRIC_pct is the excess over the plan made for the true world.
    """
    experiment = context.experiment
    metrics = [*equations_of(experiment.scenario).outcomes.metrics, "expenditure"]
    outcomes = runs.totals().with_columns(expenditure=pl.col("treatment_cost") + pl.col("workability_cost"))
    means = {metric: {name: each.mean() for name, each in by_policy(outcomes, metric).items()} for metric in metrics}
    values, optimum = by_policy(outcomes, experiment.scenario.objective), _label(("optimal", true))
    best = min(each.mean() for each in values.values())
    baseline = next(entry for entry in entries if entry[0] == experiment.setup.baseline and entry[1] in (true, None))
    gains = context.comparisons.add(runs, _label(baseline), [experiment.scenario.objective])
    keys = dict.fromkeys(key for changes in worlds.values() for key in flatten(changes))
    for entry in entries:
        label = _label(entry)
        row: dict[str, Any] = {"method": method, "world": true, "policy": entry[0], "assumed_world": entry[1]}
        for prefix, world in (("", true), ("assumed_", entry[1])):
            settings = flatten(worlds[world]) if world else {}
            row |= {prefix + short_name(key): str(settings[key]) if key in settings else None for key in keys}
        row |= {metric: means[metric][label] for metric in metrics}
        row |= {f"{m}_pct": percent(means[m][label] - means[m][optimum], means[m][optimum]) for m in metrics}
        row["regret_pct"] = percent(values[label].mean() - best, best)
        own = gains.filter(policy=label).select("gain_pct", "ci_low", "ci_high", "verdict")
        yield row | (own.row(0, named=True) if len(own) else {})


def _worst_regrets(
    experiment: Experiment, method: str, outcomes: Mapping[str, Runs], choices: list[_Entry]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy that could be chosen without knowing the world, with its worst regret.

    `outcomes` holds the runs of each true world. Which policy is best and which world is worst are themselves
    estimates, so the 95% interval comes from a bootstrap of whole replicates. `safest_share` is the share of those
    resamples in which the policy has the least worst regret.
    """
    values = [by_policy(own.totals(), experiment.scenario.objective) for own in outcomes.values()]
    count = len(values[0][_label(choices[0])])
    random = np.random.default_rng(experiment.setup.seed)
    columns = [[list(own).index(_label(entry)) for entry in choices] for own in values]
    stacked = np.array([list(own.values()) for own in values])  # (world, policy, replicate)

    def regrets_pct(weights: Floats) -> Floats:
        """Return regrets in percent, with shape (world, choice), when each replicate counts `weights` times."""
        means = stacked @ weights
        best = means.min(axis=1, keepdims=True)
        excess: Floats = 100 * (np.take_along_axis(means, np.array(columns), 1) - best)
        return np.nan_to_num(excess / np.where(best > 0, best, np.nan))

    regrets, even = regrets_pct(np.ones(count)), np.full(count, 1 / count)
    resamples = (regrets_pct(random.multinomial(count, even).astype(float)) for _ in range(_RESAMPLES))
    worst = np.array([each.max(axis=0) for each in resamples]) if count > 1 else np.full((1, len(choices)), np.nan)
    for index, entry in enumerate(choices):
        low, high = np.percentile(worst[:, index], [2.5, 97.5])
        yield {
            "method": method,
            "policy": entry[0],
            "assumed_world": entry[1],
            "regret_pct": regrets[:, index].max(),
            "ci_low": low,
            "ci_high": high,
            "worst_world": list(outcomes)[regrets[:, index].argmax()],
            "safest_share": (worst[:, index] == worst.min(axis=1)).mean() if count > 1 else np.nan,
        }
