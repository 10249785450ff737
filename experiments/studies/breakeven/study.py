"""study=breakeven: the level of a behaviour or an input at which a policy's gain reaches zero."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from doseplan.experiments.analysis.statistics import influence_pct, interval, percent
from doseplan.experiments.analysis.tables import by_policy, frame
from doseplan.experiments.decision.comparisons import GAIN_COLUMNS
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.run.advising import focus_of
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.checks import require_two_policies
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.worlds import Range, check_ranges, varied
from doseplan.scenario.schema import Count, Floats

_MOST_REFINEMENTS = 4
_LEVELS_PER_REFINEMENT = 3
_STEPS_BETWEEN_LEVELS = 200
"""How finely the gain is interpolated between two levels, to find the ends of the break-even's interval."""


class Breakeven(Study):
    """A study that moves one parameter through a range, and adds levels where the gain first changes sign.

    The plan stays the one made for the scenario as given; only the world in which it is replayed changes. A second
    parameter adds a map of the gain over both. The keys are explained in docs/how-to/studies.md.
    """

    main_table = "breakeven"
    takes_campaigns = True
    replays = True
    decides_first = True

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
        check_ranges(experiment, {self.parameter: self.range})
        if self.second_parameter:
            check_ranges(experiment, {self.parameter: self.range, self.second_parameter: self.second_range})

    def compute(self, context: StudyContext) -> None:
        experiment, setup = context.experiment, context.experiment.setup
        focus, objective = focus_of(context), experiment.scenario.objective
        policies, levels = context.policies([setup.baseline, focus]), np.linspace(*self.range, self.points)

        def worlds_at(cells: list[dict[str, float]]) -> dict[str, World]:
            """Return the world of each cell, which has the `level` of the parameter and any `second_level`."""
            changes = (dict(zip(self.varied_keys(), cell.values(), strict=False)) for cell in cells)
            named = {", ".join(f"{key}={level!r}" for key, level in each.items()): each for each in changes}
            return {
                label: World(experiment.replay(*varied(experiment, each)), policies) for label, each in named.items()
            }

        for refinement in range(_MOST_REFINEMENTS + 1):
            cells = [{"level": level} for level in levels.tolist()]
            runs = evaluate(context, worlds := worlds_at(cells))
            values = (by_policy(each.totals(), objective) for each in runs.values())
            gains = np.array([influence_pct(each[setup.baseline], each[focus]) for each in values])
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
        curve = frame(_rows(context, focus, cells, runs))
        context.folder.write_table("curve", curve)
        # The stakes are for the level where the policy gains most, among any at which it is shown to gain.
        best = curve.with_row_index().sort(pl.col("verdict") == "better", "gain", descending=True, maintain_order=True)
        world = list(runs)[best["index"][0]]
        pair = [focus, setup.baseline] if "better" in curve["verdict"] else [setup.baseline, focus]
        write_replayed_stakes(context, runs[world], {name: (worlds[world], name) for name in pair})
        labels = {"policy": focus, "metric": objective, "parameter": self.parameter, "best_level": best["level"][0]}
        context.folder.write_table("breakeven", frame([labels | found]))
        context.folder.write_answer(use=_where_to_use(curve, found))

        if self.second_parameter:
            first, second = (np.linspace(*ends, self.points).tolist() for ends in (self.range, self.second_range))
            cells = [{"level": x, "second_level": y} for y in second for x in first]
            runs = evaluate(context, worlds_at(cells), min(self.map_replicates, setup.replicates))
            context.folder.write_table("map", frame(_rows(context, focus, cells, runs)))


def _where_to_use(curve: pl.DataFrame, found: Mapping[str, Any]) -> str:
    """Return at which levels to use the policy: never, always, mostly, below or above the break-even, or as marked."""
    wins = curve.filter(verdict="better")["level"]
    if len(wins) in (0, len(curve)):
        return "always" if len(wins) else "never"
    if not found["crossings"]:
        return "mostly"
    sides = {"below" if level < found["breakeven"] else "above" for level in wins}
    return sides.pop() if len(sides) == found["crossings"] == 1 else "marked"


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


def _rows(
    context: StudyContext, focus: str, cells: list[dict[str, float]], runs: Mapping[str, Runs]
) -> Iterator[dict[str, Any]]:
    baseline, objective = context.experiment.setup.baseline, context.experiment.scenario.objective
    for cell, own in zip(cells, runs.values(), strict=True):
        gain, doses = context.comparisons.add(own, baseline, [objective]), by_policy(own.totals(), "doses_given")
        given = {"doses_given_pct": percent(doses[focus].mean(), doses[baseline].mean())}
        yield cell | gain.select(*GAIN_COLUMNS, "replicates").row(0, named=True) | given
