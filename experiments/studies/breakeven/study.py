"""study=breakeven: the level of a behaviour or an input at which a policy's gain reaches zero."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import polars as pl
from pydantic import AfterValidator, Field, model_validator

from doseplan.abm.engines.run import Engine
from doseplan.experiments.analysis.statistics import Paired, influence_pct, interval, percent
from doseplan.experiments.analysis.tables import by_policy, frame
from doseplan.experiments.report.content import Report
from doseplan.experiments.run.arms import PairedRuns
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.stakes import Choice, write_replayed_stakes
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.variations import check_apart, check_corners, check_variation, varied
from doseplan.experiments.store.fingerprints import hash_of
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.breakeven.report import best_level, breakeven_report
from doseplan.experiments.studies.stress.study import described_replay, require_two_policies
from doseplan.scenario.schema import Count, Floats, Number
from doseplan.simulate.policy import Policy

_MOST_REFINEMENTS = 4
_LEVELS_PER_REFINEMENT = 3
_STEPS_BETWEEN_LEVELS = 200
"""How finely the gain is interpolated between two levels, to find the ends of the break-even's interval."""


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("must be [low,high], with low below high")
    return ends


Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class Breakeven(Study):
    """A study that moves one parameter through a range, and adds levels where the gain first changes sign.

    The plan stays the one made for the scenario as given; only the world in which it is replayed changes. A second
    parameter adds a map of the gain over both. The keys are explained in docs/how-to/studies.md.
    """

    main_table: ClassVar[str] = "breakeven"
    default_engine: ClassVar[Engine] = "counts"

    parameter: str = "behaviour.rule_breakers"
    range: Range = (0.0, 1.0)
    second_parameter: str | None = None
    second_range: Range = (0.0, 1.0)
    points: Count = Field(default=7, ge=2, le=50)
    map_replicates: Count = 20

    @model_validator(mode="after")
    def _has_two_parameters(self) -> Self:
        if self.second_parameter == self.parameter:
            raise ValueError("second_parameter must differ from parameter")
        return self

    def varied_keys(self) -> list[str]:
        return list(filter(None, (self.parameter, self.second_parameter)))

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)
        ranges = dict(zip(self.varied_keys(), (self.range, self.second_range), strict=False))
        for key, ends in ranges.items():
            for level in ends:
                check_variation(experiment, {key: level})
        check_apart(experiment, ranges)
        check_corners(experiment, ranges)

    def compute(self, context: StudyContext) -> None:
        experiment, setup = context.experiment, context.experiment.setup
        policies = context.policies([setup.baseline, experiment.focus])
        context.folder.manifest["replay"] = described_replay(experiment.replay())
        levels = np.linspace(*self.range, self.points)
        for refinement in range(_MOST_REFINEMENTS + 1):
            worlds = [{self.parameter: level} for level in levels.tolist()]
            outcomes = _replayed(context, policies, worlds, setup.replicates)
            gains = np.array([influence_pct(*_objectives(experiment, each)) for each in outcomes])
            found = breakeven_of(levels, gains)
            if not found["crossings"]:
                break
            first = sign_changes(gains.mean(axis=1))[0]
            low, high = levels[first], levels[first + 1]
            # The interval assumes that the gain is straight between two levels. So refine at least once, and go on
            # until those two levels are closer together than the interval is wide.
            if refinement and not high - low > found["ci_high"] - found["ci_low"]:
                break
            if refinement == _MOST_REFINEMENTS:
                # The levels are still too far apart, so widen the interval to cover both.
                found |= {"ci_low": min(low, found["ci_low"]), "ci_high": max(high, found["ci_high"])}
            else:
                levels = np.union1d(levels, np.linspace(low, high, _LEVELS_PER_REFINEMENT + 2)[1:-1])
        curve = frame(_rows(experiment, [{"level": level} for level in levels], outcomes))
        context.folder.write_table("curve", curve)
        arm = _arm({self.parameter: best_level(curve)})
        pair = [Choice(name, arm) for name in (experiment.focus, setup.baseline)]
        write_replayed_stakes(context, *(pair if "better" in curve["verdict"] else pair[::-1]))
        labels = {"policy": experiment.focus, "metric": experiment.scenario.objective, "parameter": self.parameter}
        context.folder.write_table("breakeven", frame([labels | found]))

        if self.second_parameter:
            axes = (np.linspace(*ends, self.points).tolist() for ends in (self.range, self.second_range))
            first, second = axes
            cells = [{"level": x, "second_level": y} for y in second for x in first]
            changes = [{self.parameter: cell["level"], self.second_parameter: cell["second_level"]} for cell in cells]
            outcomes = _replayed(context, policies, changes, min(self.map_replicates, setup.replicates))
            context.folder.write_table("map", frame(_rows(experiment, cells, outcomes)))

    def report(self, results: StoredRun) -> Report:
        return breakeven_report(results)


def sign_changes(gains: Floats) -> list[int]:
    """Return each index i at which the gain is not zero, and becomes zero or changes sign at i + 1."""
    signs = np.sign(np.nan_to_num(gains))
    return [int(index) for index in np.flatnonzero((signs[:-1] != signs[1:]) & (signs[:-1] != 0))]


def breakeven_of(levels: Floats, gains: Floats) -> dict[str, Any]:
    """Return the first level at which the mean gain is zero, its 95% interval, and the number of crossings.

    `levels` rises and has shape (level,), and `gains` has shape (level, replicate). The interval holds the levels
    around the break-even at which a gain of zero cannot be rejected (Fieller's method). Every level meets the same
    luck, so gains are interpolated within each replicate. An end that lies beyond the range is NaN, and so is the
    break-even if the gain never changes sign.
    """
    means, count = gains.mean(axis=1), gains.shape[1]
    brackets = sign_changes(means)
    found = {"breakeven": np.nan, "ci_low": np.nan, "ci_high": np.nan, "crossings": len(brackets)}
    if not brackets:
        return found
    first = brackets[0]
    root = levels[first] + (levels[first + 1] - levels[first]) * means[first] / (means[first] - means[first + 1])
    if count < 2:
        return found | {"breakeven": root}
    # Each row of `weights` interpolates linearly to one point of a fine grid. With C the covariance between the levels'
    # gains, the mean gain at a point with weights w has the variance w C w / count.
    along = np.linspace(0, len(levels) - 1, _STEPS_BETWEEN_LEVELS * (len(levels) - 1) + 1)
    weights = np.maximum(1 - np.abs(along[:, None] - np.arange(len(levels))), 0)
    errors = np.sqrt(np.maximum(((weights @ np.cov(gains)) * weights).sum(axis=1), 0) / count)
    between, margin = weights @ levels, interval(0, 1, count - 1)[1] * errors
    # Each end is the nearest point at which the gain clearly has the sign of that side. So a dip across zero that is
    # only noise has no far end.
    ahead = np.sign(means[first]) * (weights @ means)
    below, above = between[(ahead > margin) & (between <= root)], between[(ahead < -margin) & (between >= root)]
    ends = {"ci_low": below.max() if len(below) else np.nan, "ci_high": above.min() if len(above) else np.nan}
    return found | {"breakeven": root, **ends}


def _arm(changes: Mapping[str, float]) -> str:
    return f"at-{hash_of(changes)[:12]}"


def _replayed(
    context: StudyContext, policies: Mapping[str, Policy], worlds: list[dict[str, float]], replicates: int
) -> list[pl.DataFrame]:
    """Replay the policies in each world, given as overrides, and return a table of outcomes for each."""
    experiment = context.experiment
    names = list(map(_arm, worlds))
    arms = (PairedRuns(experiment.replay(*varied(experiment, each)), policies, by_region=True) for each in worlds)
    context.replicate("Replaying", dict(zip(names, arms, strict=True)), replicates)
    return [context.totals(name, replicates) for name in names]


def _objectives(experiment: Experiment, outcomes: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return the objective of the baseline and of the focus, each with shape (replicate,)."""
    values = by_policy(outcomes, experiment.scenario.objective)
    return values[experiment.setup.baseline], values[experiment.focus]


def _rows(
    experiment: Experiment, labels: list[dict[str, Any]], outcomes: list[pl.DataFrame]
) -> Iterator[dict[str, Any]]:
    for label, own in zip(labels, outcomes, strict=True):
        paired, doses = Paired.of(*_objectives(experiment, own)), by_policy(own, "doses_given")
        yield (
            label
            | paired.columns()
            | {
                "verdict": paired.verdict(paired.p_value, experiment.setup.negligible_pct),
                "replicates": paired.count,
                "doses_given_pct": percent(doses[experiment.focus].mean(), doses[experiment.setup.baseline].mean()),
            }
        )


STUDY = Breakeven
