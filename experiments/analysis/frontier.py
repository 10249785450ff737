"""The cost-effectiveness frontier: which policies are ever worth choosing, and at what price for health."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from doseplan.scenario.schema import Floats

ON_FRONTIER, DOMINATED, EXTENDEDLY_DOMINATED, SAME = "frontier", "dominated", "extendedly dominated", "the same"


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
        rows.append(
            {"policy": name, "spending": own.spending, "effect": own.effect, "status": status, "compared_with": other}
            | {
                "extra_spending": own.spending - points[other].spending if other else None,
                "effect_averted": points[other].effect - own.effect if other else None,
                "icer": own.ratio_to(points[other])
                if other and status in (ON_FRONTIER, EXTENDEDLY_DOMINATED)
                else None,
            }
        )
    return rows


def best_shares(net_benefits: Floats) -> Floats:
    """Return the share of replicates in which each policy is best, from an array with shape (replicate, policy).

    Policies that tie share the replicate equally, so the shares add up to 1.
    """
    is_best = net_benefits == net_benefits.max(axis=1, keepdims=True)
    shares: Floats = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
    return shares
