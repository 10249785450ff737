"""Which policy to recommend, from its record on past dates, its worst date, and its gain this time."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from doseplan.experiments.analysis.tables import frame

BASELINE, PRO_RATA, RULE, PLAN, REPLANNING = range(5)
"""The kinds of policy, from the simplest to explain and to run."""
_KINDS = {
    **dict.fromkeys(("none", "pro_rata", "by_population", "oldest_first"), PRO_RATA),
    **dict.fromkeys(("optimal", "ad_hoc", "optimal_ages", "robust", "light_lockdown", "hard_lockdown"), PLAN),
    **dict.fromkeys(("knapsack", "marginal_transfer", "delivered"), PLAN),
    "replan": REPLANNING,
}
_CLOSE_SHARE = 0.1
"""A simpler policy is preferred if its score is within this share of the best, or within `negligible_pct`."""
_UNPROVEN_PCT = 1.0
"""On a folder, the gain that is forecast counts for at most this much more than the record's mean, in percent. Without
a record it must exceed this."""


@dataclass(frozen=True)
class Candidate:
    """What is known of one policy's gain over the baseline, in percent."""

    name: str
    kind: int
    record: tuple[float, ...] = ()
    """The gains that it realised at past dates."""
    forecast: float | None = None
    """Its gain this time, in the replay if it was replayed, and else by the equations."""
    is_shown: bool = True
    """False if a replay could not tell that gain from none."""

    def score(self, needs_record: bool) -> float:
        """Return the gain to expect of it, which is 0 or less if there is no case for it.

        With a record, it is the mean over the dates, with the worst date once more and the forecast as one more date.
        Without one, on a folder, a fixed plan is not trusted at all, and a policy that follows the reports is trusted
        only for what its forecast has beyond `_UNPROVEN_PCT`.
        """
        if self.forecast is not None and not (self.forecast > 0 and self.is_shown):
            return min(self.forecast, 0.0)
        if self.record:
            mean = sum(self.record) / len(self.record)
            now = [] if self.forecast is None else [min(self.forecast, max(mean, 0) + _UNPROVEN_PCT)]
            values = [*self.record, min(self.record), *now]
            return sum(values) / len(values)
        if needs_record and self.kind > PRO_RATA:
            return 0.0 if self.kind == PLAN else (self.forecast or 0.0) - _UNPROVEN_PCT
        return self.forecast or 0.0


def kind_of(description: Any) -> int:
    """Return a policy's kind, from its built-in name or from the manifest's description of the user's own."""
    return _KINDS.get(description, RULE) if isinstance(description, str) else PLAN


def ranked(candidates: list[Candidate], baseline: str, negligible_pct: float, needs_record: bool) -> pl.DataFrame:
    """Return a row for each candidate and for the baseline, with the one that is recommended first."""
    scores = {baseline: 0.0} | {each.name: each.score(needs_record) for each in candidates}
    everyone, best = [Candidate(baseline, BASELINE), *candidates], max(scores.values())
    close = [each for each in everyone if scores[each.name] >= best - max(_CLOSE_SHARE * best, negligible_pct)]
    chosen = min(close, key=lambda each: (each.kind, -scores[each.name]))
    rows = (
        {
            "policy": each.name,
            "recommended": each is chosen,
            "score_pct": scores[each.name],
            "forecast_gain_pct": each.forecast,
            "past_dates": len(each.record),
            "past_gain_pct": sum(each.record) / len(each.record) if each.record else None,
            "worst_past_gain_pct": min(each.record, default=None),
        }
        for each in sorted(everyone, key=lambda each: (each is not chosen, -scores[each.name]))
    )
    return frame(rows).with_columns(pl.col("^.*_pct$").cast(pl.Float64))


def records_in(table: pl.DataFrame | None) -> dict[str, tuple[float, ...]]:
    """Return each policy's realised gains in the rows of a backtest."""
    groups = () if table is None else table.group_by("policy", maintain_order=True)
    return {str(name): tuple(rows["realised_gain_pct"].fill_null(0)) for (name,), rows in groups}
