"""The replay of the scenario itself, whose intervals expected-value runs narrow, and the tables of its outcomes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.experiments.analysis.statistics import gini, next_stage, percent, worst_mean
from doseplan.experiments.analysis.tables import REGIONAL, SCENARIO, frame, without_lists
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.estimates import Estimates, Runs
from doseplan.experiments.run.arms import BLOCK_RUNS, World, has_many_strata, has_shared_luck
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, saved_runs
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import say
from doseplan.model.equations import equations_of
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import takes_batches

_COPIES_ARM, MEANS_ARM = "expected-copies", "expected-means"
_LEAST_FOR_CONTROL = 10
"""With fewer replicates, the spread is too uncertain to show whether the expected-value runs help."""
_LEAST_BLOCKS, _REPLICATES_PER_BLOCK = 8, 25


def control_arms(world: World) -> dict[str, World]:
    """Return the arms of a world's expected-value runs. They hold only the policies that are quick to run."""
    replay, quick = world.replay, {name: policy for name, policy in world.policies.items() if takes_batches(policy)}
    # With many strata a replicate on `counts` costs little more than such a run, so more replicates are the better buy.
    is_cheap = len(quick) > 1 and not (replay.engine == "counts" and has_many_strata(replay))
    if not (is_cheap and has_shared_luck(replay.scenario, replay.behaviour)):
        return {}
    return {
        _COPIES_ARM: World(replay, quick, in_pairs=True, runs="rough"),
        MEANS_ARM: World(replay, quick, runs="rough", block=BLOCK_RUNS),
    }


def replay_scenario(context: StudyContext, world: World, control_variate: bool) -> int:
    """Replay the scenario, with any expected-value runs, and return the number of replicates.

    With `precision`, replicates are added in stages until the interval of the first policy's gain is narrow enough.
    """
    experiment, setup = context.experiment, context.experiment.setup
    control = control_arms(world) if control_variate else {}
    replicates, wanted, objective = 0, setup.replicates, experiment.scenario.objective
    while wanted > replicates:
        replicates = wanted
        evaluate(context, {SCENARIO: world}, replicates)
        context.replicate(say("Narrowing the intervals"), control, control_replicates(replicates))
        if setup.precision:
            estimates = Estimates(main_runs(context.parts, replicates), setup.baseline, [objective])
            wanted = next_stage(estimates.best(experiment.focus, objective)[0], setup.precision, setup.max_replicates)
    return replicates


def control_replicates(replicates: int) -> dict[str, int]:
    """Return how many replicates each arm of expected-value runs has, beside so many of the replay."""
    if replicates < _LEAST_FOR_CONTROL:
        return {_COPIES_ARM: 0, MEANS_ARM: 0}
    return {_COPIES_ARM: replicates, MEANS_ARM: max(_LEAST_BLOCKS, replicates // _REPLICATES_PER_BLOCK)}


def main_runs(parts: Parts, replicates: int) -> Runs:
    """Return the scenario's saved replicates, with their expected-value runs if there are enough of those."""
    runs, wanted = saved_runs(parts, MAIN_ARM, replicates, in_pairs=True), control_replicates(replicates)
    if sum(each < wanted[MEANS_ARM] for each in parts.done(MEANS_ARM)) < 2:
        return runs
    copies, means = (partial(parts.blocks, arm, count) for arm, count in wanted.items())
    return replace(runs, control=(copies, means))


def write_replay(folder: Folder, parts: Parts, replicates: int, comparisons: Comparisons) -> None:
    """Compare the policies in the scenario's saved replicates, and write the tables of their outcomes."""
    runs, policies = main_runs(parts, replicates), list(folder.manifest["experiment"]["policies"])
    equations = equations_of(StoredRun.of_run(folder.path, folder.manifest).scenario)
    metrics = equations.outcomes.metrics
    comparisons.add_in_full(runs, folder.manifest["experiment"]["setup"]["baseline"])
    folder.write_table("outcomes", map(without_lists, runs.blocks(None)))
    totals = Estimates(replace(runs, control=None), policies[0], metrics).totals
    folder.manifest["replicates"] = len(totals)
    folder.write_table("summary", frame(_summary(policies, metrics, totals)))
    people, ginis = equations.strata.by_region(equations.population), {}
    for name in ("doses_given", "cases", "deaths"):
        lists = (block[REGIONAL + name].explode().to_numpy() for block in runs.blocks([REGIONAL + name]))
        regional = np.sum([each.reshape(-1, len(policies), len(people)).sum(axis=0) for each in lists], axis=0)
        ginis[f"gini_{name}"] = [gini(each, people) for each in regional]
    folder.write_table("equity", pl.DataFrame({"policy": policies} | ginis).fill_nan(None))


def _summary(policies: list[str], metrics: tuple[str, ...], totals: Floats) -> Iterator[dict[str, Any]]:
    """Yield each policy's mean, spread and regret. `totals` has the shape (replicate, policy, metric)."""
    for name, outcomes in zip(policies, totals.transpose(1, 2, 0), strict=True):
        for metric, own, best in zip(metrics, outcomes, totals.min(axis=1).T, strict=True):
            yield {
                "policy": name,
                "metric": metric,
                "mean": own.mean(),
                **dict(zip(("p05", "p95"), np.percentile(own, [5, 95]), strict=True)),
                "worst_5pct_mean": worst_mean(own),
                "regret": (own - best).mean(),
                "regret_pct": percent((own - best).mean(), best.mean()),
                "best_share": (own == best).mean(),
            }
