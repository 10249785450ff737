"""study=stress: does the plan still win once people behave as they do?"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from doseplan.experiments.analysis.tables import REPLAY, frame, grid, stage_column
from doseplan.experiments.decision.comparisons import Comparisons
from doseplan.experiments.decision.decide import decide
from doseplan.experiments.run.advising import advise
from doseplan.experiments.run.candidate_replay import compare_candidates
from doseplan.experiments.run.checks import require_two_policies
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.main_replay import write_replay
from doseplan.experiments.run.study import Study
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import MAIN_ARM, PEOPLE, Parts
from doseplan.experiments.studies.stress.gap import arm_of, gap_arms, gap_rows
from doseplan.experiments.studies.stress.spread import write_spread
from doseplan.messages import say
from doseplan.model.equations import Scenario
from doseplan.scenario.calendar import day_edges
from doseplan.scenario.schema import Whole

_ROWS_AT_ONCE = 100_000
"""For each policy."""


class Stress(Study):
    """A study that decides from a replay, and then says why the replay differs from the equations."""

    main_table = "comparison"
    takes_campaigns = True
    replays = True
    advises = True

    gap_replicates: Whole = 8
    """The blocks of expected-value runs for each behaviour that is a matter of luck, when the gap between the replay
    and the equations is split by cause. 0 leaves the split out."""
    control_variate: bool = True
    """Whether expected-value runs narrow the intervals. If not, every gain is the plain mean of the replicates."""

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)

    def compute(self, context: StudyContext) -> None:
        experiment, setup, manifest = context.experiment, context.experiment.setup, context.folder.manifest
        policies = advise(context, control_variate=self.control_variate, trajectories=setup.trajectories)
        replicates = manifest["replicates"] if setup.precision else setup.replicates
        blocks, manifest["gap_replicates"] = min(self.gap_replicates, replicates), {}
        for name in experiment.policies:
            # A shard cannot know which policy the whole study will examine.
            if name != setup.baseline and (name == manifest["focus"] or setup.shards > 1):
                pair = {each: policies[each] for each in (setup.baseline, name)}
                arms = gap_arms(experiment.replay(), pair, blocks, has_person=bool(experiment.person))
                counts = {arm_of(name, cause): count for cause, (_, count) in arms.items()}
                manifest["gap_replicates"] |= counts
                context.replicate(
                    say("Splitting the gap"), {arm_of(name, cause): arm for cause, (arm, _) in arms.items()}, counts
                )
        self._explain(context.folder, context.parts, replicates)

    def analyse(self, folder: Folder, parts: Parts, replicates: int) -> None:
        results = folder.stored()
        others = results["comparisons"].filter(pl.col("evidence") != REPLAY)
        comparisons = Comparisons(results.scenario, folder.manifest["experiment"]["setup"]["negligible_pct"], others)
        write_replay(folder, parts, replicates, comparisons)
        compare_candidates(folder, parts, replicates, comparisons)
        folder.write_table("comparisons", comparisons.table)
        decide(folder, comparisons.table)
        self._explain(folder, parts, replicates)

    def _explain(self, folder: Folder, parts: Parts, replicates: int) -> None:
        """Write the tables that only a stress test makes from the saved replicates."""
        results, kept = folder.stored(), folder.manifest["experiment"]["setup"]["trajectories"]
        if min(parts.done(MAIN_ARM)) < kept:
            folder.write_parquet("trajectories", _trajectories(results.scenario, parts, min(replicates, kept)))
        write_spread(folder, parts, replicates)
        if self.gap_replicates and (rows := gap_rows(results, parts)):
            folder.write_table("gap", frame(rows))


def _trajectories(scenario: Scenario, parts: Parts, replicates: int) -> Iterator[pl.DataFrame]:
    """Yield the people in each stage by policy, replicate, day and region, a few runs at a time."""
    places = grid(day=day_edges(scenario.horizon_days), region=scenario.strata.regions)
    for block in parts.daily_people(MAIN_ARM, replicates, max(_ROWS_AT_ONCE // len(places), 1)):
        runs = block.select("policy", "replicate")[np.repeat(np.arange(len(block)), len(places))]
        people = [
            each.explode().alias(stage_column(each.name.removeprefix(PEOPLE)))
            for each in block
            if each.name.startswith(PEOPLE)
        ]
        yield runs.hstack(places[np.tile(np.arange(len(places)), len(block))]).hstack(people)
