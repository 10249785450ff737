"""For studies that make their own policies: run them by the equations and by agents, and compare any two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from doseplan.experiments.analysis.statistics import Paired, holm, percent
from doseplan.experiments.analysis.tables import by_policy
from doseplan.experiments.run.arms import PairedRuns
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.store.parts import MAIN_ARM
from doseplan.experiments.studies.plan.study import write_deterministic
from doseplan.experiments.studies.stress.study import described_replay
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Policy


@dataclass(frozen=True)
class Contrasts:
    """The objective of each policy by the equations and by agents, from which any two can be compared."""

    expected: dict[str, float]
    """Each policy's objective by the equations."""
    replayed: dict[str, Floats]
    """Each policy's objective in the replay, with shape (replicate,). The replicates are mirrored pairs."""
    negligible_pct: float

    @classmethod
    def run(cls, context: StudyContext, policies: Mapping[str, Policy]) -> Self:
        """Integrate and replay the policies, and write the deterministic tables, the schedule and the outcomes."""
        setup = context.experiment.setup
        objective = context.experiment.scenario.objective
        replay = context.experiment.replay()
        context.folder.manifest["replay"] = described_replay(replay)
        courses = write_deterministic(context, policies, daily=True)
        arm = PairedRuns(replay, policies, by_region=True, in_pairs=True)
        context.replicate("Replaying", {MAIN_ARM: arm}, setup.replicates)
        outcomes: pl.DataFrame = context.parts.totals(MAIN_ARM, setup.replicates)
        context.folder.write_table("outcomes", outcomes)
        expected = {name: course.totals[objective] for name, course in courses.items()}
        return cls(expected, by_policy(outcomes, objective), setup.negligible_pct)

    def gains(self, pairs: Sequence[tuple[str, str]]) -> list[dict[str, Any]]:
        """Return a row for each pair (policy, other), with the policy's gain over the other.

        The verdicts allow for the number of pairs, by Holm's correction.
        """
        numbers = np.arange(len(next(iter(self.replayed.values()))))
        paired = [Paired.of(self.replayed[other], self.replayed[policy], in_pairs=numbers) for policy, other in pairs]
        p_values = holm([each.p_value for each in paired])
        return [
            {
                "policy": policy,
                "against": other,
                "deterministic_gain_pct": percent(self.expected[other] - self.expected[policy], self.expected[other]),
                **each.columns(),
                "verdict": each.verdict(p_value, self.negligible_pct),
            }
            for (policy, other), each, p_value in zip(pairs, paired, p_values, strict=True)
        ]
