"""Health valued in money: which metric of health is meant, a policy's net benefit, and the frontier of policies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from doseplan.errors import InputError, suggest
from doseplan.experiments.analysis.statistics import Paired, interval
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.outcomes import SPENDING
from doseplan.scenario.schema import Floats

ON_FRONTIER, DOMINATED, EXTENDEDLY_DOMINATED, SAME = "frontier", "dominated", "extendedly dominated", "the same"


def effect_of(scenario: Scenario, chosen: str | None) -> str:
    """Return the metric of health lost: the one chosen, or else the scenario's, DALYs, QALYs, the objective or cases.

    It also refuses a lockdown, since to leave out the output that it loses would make it seem free.
    """
    if scenario.lockdown:
        raise InputError("scenario.lockdown: lost output is not spending, so value for money cannot be judged")
    outcomes = equations_of(scenario).outcomes
    usual = (scenario.costs.effect, "dalys", "qalys", scenario.objective, "cases")
    effect = chosen or next(each for each in usual if each in outcomes.of_health)
    assert effect
    outcomes.check_effect(effect, "study.effect")
    return effect


def product_of(scenario: Scenario, chosen: str | None) -> str:
    """Return the vaccine or drug whose supply is valued: the one chosen, or else the scenario's first."""
    if not (products := [*scenario.vaccines, *scenario.drugs]):
        raise InputError("scenario: there is nothing to buy; give a vaccine or a drug")
    if chosen not in (None, *products):
        raise InputError(f"study.product: unknown product '{chosen}'; {suggest(str(chosen), products)}")
    return chosen or products[0]


def stated_willingness(scenario: Scenario, effect: str) -> float | None:
    """Return the scenario's own willingness to pay, if it has one for this metric."""
    return scenario.costs.willingness_to_pay if equations_of(scenario).structure.paid_effect == effect else None


def threshold_of(scenario: Scenario, effect: str, levels: Sequence[float]) -> float | None:
    """Return the willingness to pay that a choice is for: the scenario's, or else the only one of `levels`."""
    stated = stated_willingness(scenario, effect)
    return stated if stated in levels else levels[0] if len(levels) == 1 else None


class Valued(NamedTuple):
    """A policy's health lost and its spending, each with shape (replicate,)."""

    effect: Floats
    spending: Floats

    @classmethod
    def of(cls, outcomes: pl.DataFrame, policy: str, effect: str) -> Self:
        """Return a policy's part of a table of outcomes."""
        own = outcomes.filter(policy=policy)
        return cls(own[effect].to_numpy(), own[SPENDING].to_numpy())

    def net_benefit(self, willingness: float) -> Floats:
        """Return the net benefit in each replicate. Only its differences between policies have a meaning."""
        return -willingness * self.effect - self.spending

    def over(self, other: "Valued", willingness: float) -> dict[str, float]:
        """Return the mean net benefit less another policy's on the same luck, with its 95% interval, as columns."""
        paired = Paired.of(-other.net_benefit(willingness), -self.net_benefit(willingness))
        return dict(zip(("net_benefit", "ci_low", "ci_high"), (paired.gain, *paired.interval), strict=True))

    def ratio_interval(self, cheaper: "Valued") -> tuple[float, float]:
        """Return the 95% interval of the extra spending per unit of health saved, or NaNs if that saving may be none.

        By Fieller's method, it holds each willingness w at which a net benefit w x saved - extra of 0 is not rejected.
        Those lie between the roots of a quadratic.
        """
        both = np.array([cheaper.effect - self.effect, self.spending - cheaper.spending])
        count, means = both.shape[1], both.mean(axis=1)
        (square, cross), (_, constant) = (
            np.outer(means, means) - interval(0, 1, count - 1)[1] ** 2 * np.cov(both) / count
        )
        if square <= 0:
            return math.nan, math.nan
        half = math.sqrt(max(cross**2 - square * constant, 0))
        return (cross - half) / square, (cross + half) / square


class Point(NamedTuple):
    """A policy's mean spending, and its mean health lost. Less of either is better."""

    spending: float
    effect: float

    def ratio_to(self, cheaper: "Point") -> float:
        """Return the incremental cost-effectiveness ratio: the further spending per unit of health that it saves."""
        return (self.spending - cheaper.spending) / (cheaper.effect - self.effect)


def frontier_rows(points: Mapping[str, Point]) -> list[dict[str, Any]]:
    """Return the rows of frontier.csv, from the cheapest policy to the dearest. Of two alike, the first is kept.

    A policy is dominated if another spends no more and loses no more health. It is extendedly dominated if a dearer
    one has a lower ratio, so that no willingness to pay would choose it. The rest are the lower convex hull.
    """
    order, hull = sorted(points, key=points.__getitem__), list[str]()
    left_out: dict[str, tuple[str, str]] = {}
    for name in order:
        own = points[name]
        if twin := next((each for each in order[: order.index(name)] if points[each] == own), None):
            left_out[name] = SAME, twin
        elif hull and own.effect >= points[hull[-1]].effect:
            left_out[name] = DOMINATED, hull[-1]
        else:
            while len(hull) > 1 and own.ratio_to(points[hull[-1]]) < points[hull[-1]].ratio_to(points[hull[-2]]):
                passed_over = hull.pop()
                left_out[passed_over] = EXTENDEDLY_DOMINATED, hull[-1]
            hull.append(name)
    on_hull = {name: (ON_FRONTIER, cheaper) for name, cheaper in zip(hull, [None, *hull], strict=False)}
    rows = []
    for name in order:
        own, (status, other) = points[name], left_out.get(name) or on_hull[name]
        row = {"policy": name, **own._asdict(), "status": status, "compared_with": other}
        row["extra_spending"] = own.spending - points[other].spending if other else None
        row["effect_averted"] = points[other].effect - own.effect if other else None
        row["icer"] = own.ratio_to(points[other]) if other and status in (ON_FRONTIER, EXTENDEDLY_DOMINATED) else None
        rows.append(row)
    return rows


def best_shares(net_benefits: Floats) -> Floats:
    """Return the share of replicates in which each policy is best, from an array with shape (replicate, policy).

    Policies that tie share the replicate equally, so the shares add up to 1.
    """
    is_best = net_benefits == net_benefits.max(axis=1, keepdims=True)
    shares: Floats = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
    return shares
