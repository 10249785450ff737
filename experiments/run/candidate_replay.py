"""The replay of a candidate that is not listed, such as `replan`, so that none is advised or passed over without one.

The equations have one epidemic, and so show nothing of what a policy gains by following the reports. But such a policy
may solve again in every run. So it is replayed unless no result could change the advice, and only in the first few
replicates, where it meets the same luck as the listed policies did.
"""

from collections.abc import Callable, Mapping

from doseplan.experiments.analysis.tables import SCENARIO
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.decide import first_that_matters
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import across, record_failed_solves, saved_runs
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.messages import say
from doseplan.simulate.policy import Policy

_REPLICATES, _WITH_MANY_STRATA, _MANY_STRATA = 20, 10, 100


def replay_candidates(context: StudyContext, policies: Mapping[str, Policy], replicates: int) -> None:
    """Replay each candidate that could change the advice, and compare it with the listed policies."""
    experiment = context.experiment

    def replay(name: str, count: int) -> None:
        world = World(experiment.replay(), {name: policies[name]}, in_pairs=True)
        context.replicate(say("Replaying {policy}", policy=name), {_arm_of(name): world}, count)

    if experiment.setup.shards == 1:
        compare_candidates(context.folder, context.parts, replicates, context.comparisons, replay)
        return
    # A shard cannot know which policy will matter in the whole study.
    for name in policies:
        if name not in experiment.policies:
            replay(name, _count(replicates, len(experiment.scenario.strata)))


def compare_candidates(
    folder: Folder,
    parts: Parts,
    replicates: int,
    comparisons: Comparisons,
    replay: Callable[[str, int], None] | None = None,
) -> None:
    """Do the same from saved replicates. Any `replay` is first called with the candidate and their number."""
    results, experiment = folder.stored(), folder.manifest["experiment"]
    count = _count(replicates, len(results.scenario.strata))
    unreplayed = [name for name in folder.manifest["traits"] if name not in experiment["policies"]]
    while unreplayed and (name := first_that_matters(results, comparisons.table, unreplayed)):
        unreplayed.remove(name)
        if replay:
            replay(name, count)
        if not parts.done(_arm_of(name)):
            continue
        listed, own = (saved_runs(parts, arm, count, in_pairs=True) for arm in (MAIN_ARM, _arm_of(name)))
        runs = across(SCENARIO, {each: (listed, each) for each in experiment["policies"]} | {name: (own, name)})
        comparisons.add_one_in_full(runs, name, experiment["setup"]["baseline"])
        record_failed_solves(folder.manifest, _arm_of(name), own)


def _arm_of(candidate: str) -> str:
    return f"candidate-{candidate}"


def _count(replicates: int, strata: int) -> int:
    return min(replicates, _WITH_MANY_STRATA if strata > _MANY_STRATA else _REPLICATES)
