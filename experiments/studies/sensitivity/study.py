"""study=sensitivity: which uncertain inputs move the gain (Sobol indices), and under which conditions is it lost?"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import Field, field_validator

from doseplan.experiments.analysis.statistics import gains_pct
from doseplan.experiments.analysis.tables import by_policy, frame, outcomes_by_place
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.run.advising import focus_of
from doseplan.experiments.run.arms import World, mean_row
from doseplan.experiments.run.checks import require_two_policies
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.worlds import Range, check_ranges, varied
from doseplan.scenario.dotted import flatten
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Count, Floats
from doseplan.simulate.policy import Policy

CHANCE = "chance"
_THRESHOLDS = 19
"""How many evenly spaced thresholds are tried within each input's range."""
_LEAST_WORTH_A_CONDITION = 0.02
"""How much a condition must add to the F1 score to be kept."""
_DEFAULT_RANGES = {
    "behaviour.rule_breakers": (0.0, 1.0),
    "behaviour.contact_swing": (0.0, 0.2),
    "behaviour.late_deliveries": (0.0, 0.6),
}
_DEFAULT_UPTAKE = {"vaccine": "behaviour.refusal", "drug": "behaviour.poor_adherence"}

Condition = tuple[int, str, float]
"""A test of one input: its column among the points, `above` or `below`, and a threshold."""


class Sensitivity(Study):
    """A study that draws worlds with inputs uniform and independent over their ranges, and replays each.

    The plan stays the one made for the scenario as given.
    """

    main_table = "sobol"
    takes_campaigns = True
    replays = True
    decides_first = True

    ranges: dict[str, Range] | None = Field(default=None, min_length=1)
    samples: Count = 128
    """The base size of the Sobol design, which has samples x (inputs + 3) points."""
    fresh_samples: Count = 200
    """Further draws, used only to test the conditions that were found for a loss."""
    draw_replicates: Count = 1
    """The replicates averaged at each point.

    Each is also run as its mirror image, in which swings and deliveries go the opposite way. That shrinks the share of
    the variance that is due to chance.
    """

    @field_validator("ranges", mode="before")
    @classmethod
    def _with_dotted_keys(cls, ranges: Any) -> Any:
        return flatten(ranges) if isinstance(ranges, Mapping) else ranges

    @field_validator("samples")
    @classmethod
    def _suits_a_sobol_sequence(cls, samples: int) -> int:
        if samples < 4 or samples & (samples - 1):
            raise ValueError(f"must be a power of 2 from 4 up, such as 256, not {samples}")
        return samples

    def varied_keys(self) -> list[str]:
        return list(self.ranges or ())

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)
        check_ranges(experiment, self._ranges(experiment))

    def compute(self, context: StudyContext) -> None:
        # scipy.stats takes half a second to load, which a run that only shows a report can do without.
        from doseplan.experiments.analysis.sobol import sobol_design, sobol_indices

        experiment, ranges = context.experiment, self._ranges(context.experiment)
        focus, baseline = focus_of(context), experiment.setup.baseline
        policies = context.policies([baseline, focus])
        # Luck is one more input, so that its share of the variance is not put down to the others.
        names, bounds = [*ranges, CHANCE], np.array([*ranges.values(), (0, 1)])
        seed = experiment.setup.seed % 2**31 + 1
        random = np.random.default_rng([experiment.setup.seed, 1])
        fresh = random.uniform(bounds[:, 0], bounds[:, 1], (self.fresh_samples, len(names)))
        points = {"design": sobol_design(bounds, self.samples, seed), "fresh": fresh}
        gains, runs = {}, dict[str, Runs]()
        for name, own in points.items():
            worlds = _SampledWorlds(experiment, policies, list(ranges), own, self.draw_replicates)
            runs |= evaluate(context, {name: worlds}, len(own), f"Replaying, {name}")
            values = by_policy(runs[name].totals(), experiment.scenario.objective)
            gains[name] = np.nan_to_num(gains_pct(values[baseline], values[focus]))

        sobol = sobol_indices(gains["design"], len(names), seed)
        table = pl.DataFrame({"parameter": names, "low": bounds[:, 0], "high": bounds[:, 1], **sobol})
        context.folder.write_table("sobol", table.fill_nan(None))
        # An input clearly moves the gain most if its whole interval is above the others.
        top, *others = table[:-1].fill_nan(0).sort("total", descending=True, maintain_order=True).to_dicts()
        is_clear = top["total"] - top["total_error"] > max([0, *(row["total"] for row in others)])
        context.folder.write_answer(driver=top["parameter"] if is_clear else "")
        draws = (
            pl.DataFrame(own, names, orient="row").with_columns(set=pl.lit(name), gain_pct=gains[name])
            for name, own in points.items()
        )
        context.folder.write_table("draws", draws)

        rule = losing_rule(points["design"][:, :-1], gains["design"] < 0, bounds[:-1])
        inside, loses = holds(rule, fresh), gains["fresh"] < 0
        scores = {"fresh_draws": len(fresh), "losses": loses.sum(), "inside": inside.sum()}
        scores["losses_inside"] = (loses & inside).sum()
        conditions = [{"parameter": names[index], "side": side, "threshold": level} for index, side, level in rule]
        no_condition = {"parameter": "", "side": "", "threshold": np.nan}
        central = World(experiment.replay(), policies)
        write_replayed_stakes(context, runs["fresh"], {name: (central, name) for name in (focus, baseline)})
        context.folder.write_table("rule", frame(condition | scores for condition in conditions or [no_condition]))

    def _ranges(self, experiment: Experiment) -> dict[str, tuple[float, float]]:
        """Return each input's range by its key: those given, or else defaults that suit the scenario's treatments."""
        ranges = dict(_DEFAULT_RANGES)
        for name, product in experiment.scenario.all_products.items():
            ranges[_DEFAULT_UPTAKE[str(product.kind)]] = (0.0, 0.5)
            # Vary efficacy only if it is one number. Otherwise a drawn value would wipe out the differences by region
            # or group that the plan was made for.
            if isinstance(product.efficacy, float):
                ranges[f"scenario.{product_key(name)}.efficacy"] = (0.4, 0.95)
            # What a series is worth turns on its first dose, which protects no better than the next one.
            efficacies = [dose.efficacy for dose in product.doses[:2]] + [0.95]
            if product.doses and all(isinstance(each, float) for each in efficacies) and (most := efficacies[1]):
                ranges[f"scenario.{product_key(name)}.doses.0.efficacy"] = (most / 4, most)  # type: ignore[operator, assignment]
        return self.ranges or ranges


@dataclass(frozen=True)
class _SampledWorlds:
    """An arm in which each replicate number stands for one drawn world.

    `points` has shape (point, input + 1). Its columns are the values of `keys`, and last a number from 0 to 1 that
    picks the luck.
    """

    experiment: Experiment
    policies: Mapping[str, Policy]
    keys: list[str]
    points: Floats
    repeats: int

    batch_size: ClassVar[int] = 1

    def rows(self, replicates: range) -> list[dict[str, Any]]:
        """Return a row for each point and policy, with the policy's mean outcomes over the runs at that point."""
        return [row for replicate in replicates for row in self._rows_at(replicate)]

    def _rows_at(self, point: int) -> Iterator[dict[str, Any]]:
        from doseplan.abm.replicates import Replicates

        *levels, luck = self.points[point].tolist()
        replay = self.experiment.replay(*varied(self.experiment, dict(zip(self.keys, levels, strict=True))))
        numbers = tuple(int(luck * 2**52) + run // 2 for run in range(2 * self.repeats))
        both_ways = Replicates(replay.seed, numbers, (False, True) * self.repeats)
        for name, policy in self.policies.items():
            runs = [run.totals | outcomes_by_place(run) for _, run in replay._runner.courses([policy], both_ways)]
            yield {"policy": name, "replicate": point, "failed_solves": 0} | mean_row(runs)


def holds(rule: list[Condition], points: Floats) -> NDArray[np.bool_]:
    """Return whether each point meets every condition, with shape (point,)."""
    inside = np.ones(len(points), dtype=bool)
    for index, side, threshold in rule:
        inside &= points[:, index] > threshold if side == "above" else points[:, index] < threshold
    return inside


def losing_rule(points: Floats, loses: NDArray[np.bool_], bounds: Floats) -> list[Condition]:
    """Return at most two conditions that together best predict where the policy loses.

    `points` has shape (point, input), `loses` (point,), and `bounds` (input, 2). The best prediction has the highest F1
    score, 2 x correctly predicted losses / (predicted losses + losses), less a small penalty for each condition. The
    list is empty if there are no losses, or if no condition is worth its penalty.
    """
    if not loses.any():
        return []
    conditions = [
        (index, side, float(f"{threshold:.6g}"))
        for index, (low, high) in enumerate(bounds)
        for threshold in np.linspace(low, high, _THRESHOLDS + 2)[1:-1]
        for side in ("above", "below")
    ]
    inside = np.array([holds([condition], points) for condition in conditions], dtype=float)
    # scores[i, j] is the F1 score of conditions i and j together, so the diagonal scores each one alone.
    scores = 2 * (inside * loses) @ inside.T / (inside @ inside.T + loses.sum())
    single, (first, second) = scores.diagonal().argmax(), np.unravel_index(scores.argmax(), scores.shape)
    candidates = [
        (2 * loses.mean() / (1 + loses.mean()), []),
        (scores[single, single] - _LEAST_WORTH_A_CONDITION, [conditions[single]]),
        (scores[first, second] - 2 * _LEAST_WORTH_A_CONDITION, [conditions[first], conditions[second]]),
    ]
    return max(candidates, key=lambda candidate: candidate[0])[1]
