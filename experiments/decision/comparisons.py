"""comparisons.csv, which holds every gain of one policy over another, and the tables that are views of it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from doseplan.experiments.analysis.statistics import ALPHA, Paired, gains_pct, holm
from doseplan.experiments.analysis.tables import BY_GROUP, EQUATIONS, EVERYONE, REGIONAL, REPLAY, SCENARIO
from doseplan.experiments.decision.estimates import Estimates, Runs
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.outcomes import SPENDING
from doseplan.scenario.burden import TOTAL_COSTS
from doseplan.scenario.schema import Floats

_KEYS = ("world", "start", "evidence", "policy", "against", "axis", "name", "metric")
_RANGES = ("gain_p05", "gain_p95", "gain_range_low", "gain_range_high")
GAIN_COLUMNS = ("gain_pct", "ci_low", "ci_high", "gain", "gain_ci_low", "gain_ci_high", "verdict")
_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(_KEYS, pl.String),
    **dict.fromkeys(("against_mean", *GAIN_COLUMNS, *_RANGES, "win_share", "tie_share", "p_adjusted"), pl.Float64),
    "verdict": pl.String,
    **dict.fromkeys(("replicates", "replicates_needed"), pl.Int64),
    "plain_gain_pct": pl.Float64,
}


def metrics_at_stake(judged: str) -> list[str]:
    """Return the metrics in which a saving is stated. Cases stand in for infections, which say much the same."""
    others = ["deaths"] if judged == "infections" else ["cases", "deaths"]
    return list(dict.fromkeys([judged, *others, *[SPENDING] * (judged in TOTAL_COSTS)]))


class Comparisons:
    """Builds the table. A `scenario` is needed only to compare regions and groups, and to know all the metrics."""

    def __init__(self, scenario: Scenario | None, negligible_pct: float, table: pl.DataFrame | None = None) -> None:
        self._scenario, self._negligible_pct = scenario, negligible_pct
        self._tables = [pl.DataFrame(schema=_SCHEMA) if table is None else table]

    @property
    def table(self) -> pl.DataFrame:
        """All the rows so far. Of two for the same thing, the later is kept."""
        self._tables = [pl.concat(self._tables).unique(_KEYS, keep="last", maintain_order=True)]
        return self._tables[0]

    def add(self, runs: Runs, against: str, metrics: Sequence[str], by_place: bool = False) -> pl.DataFrame:
        """Add and return each other policy's gains over `against`: for everyone and, if `by_place`, for each part.

        A verdict allows for the number of policies, or for a region or a group for the number of those.
        """
        parts = list(self._parts(metrics)) if by_place else []
        estimates = Estimates(runs, against, metrics, [column for _, _, column, _ in parts])
        others = [name for name in estimates.policies if name != against]
        rows: list[dict[str, Any]] = []
        for metric, totals in zip(metrics, estimates.totals.T, strict=True):
            values = dict(zip(estimates.policies, totals, strict=True))
            pairs = [estimates.best(name, metric)[0] for name in others]
            for name, paired, row in zip(others, pairs, self._judged(runs, pairs), strict=True):
                if runs.evidence == REPLAY:
                    row |= _spread(values[against], values[name])
                    row["plain_gain_pct"] = estimates.plain(name, metric).gain_pct
                    row["replicates_needed"] = (
                        paired.replicates_needed(len(pairs)) if row["verdict"] == "unresolved" else None
                    )
                rows.append(row | {"policy": name, "axis": EVERYONE, "metric": metric})
        for name in others:
            for axis, metric, column, places in parts:
                found = self._judged(runs, estimates.best(name, metric, column, len(places)))
                labels = {"policy": name, "axis": axis, "metric": metric}
                rows += [row | labels | {"name": place} for row, place in zip(found, places, strict=True)]
        shared = {"world": runs.world, "start": runs.start, "evidence": runs.evidence, "against": against}
        table = pl.DataFrame([row | shared for row in rows], _SCHEMA).fill_nan(None)
        self._tables.append(table.sort(pl.col("policy").cast(pl.Enum(others)), maintain_order=True))
        return self._tables[-1]

    def add_all_pairs(self, runs: Runs, policies: Iterable[str], metrics: Sequence[str]) -> None:
        """Add every policy's gains over each of the `policies`, for everyone."""
        for against in policies:
            self.add(runs, against, metrics)

    def add_in_full(self, runs: Runs, baseline: str) -> None:
        """Add the gains over the baseline in every metric and place, and those over each other policy in short."""
        assert self._scenario is not None
        rows = self.add(runs, baseline, equations_of(self._scenario).outcomes.metrics, by_place=True)
        self.add_all_pairs(runs, rows["policy"].unique(maintain_order=True), metrics_at_stake(self._scenario.objective))

    def add_one_in_full(self, runs: Runs, policy: str, baseline: str) -> None:
        """Do as `add_in_full`, but keep only the rows that are about one of the policies."""
        among_all = Comparisons(self._scenario, self._negligible_pct)
        among_all.add_in_full(runs, baseline)
        self._tables.append(among_all.table.filter((pl.col("policy") == policy) | (pl.col("against") == policy)))

    def _parts(self, metrics: Sequence[str]) -> Iterator[tuple[str, str, str, tuple[str, ...]]]:
        """Yield each way to split a metric: the axis, the metric, the column that holds the lists, and their names."""
        assert self._scenario is not None
        strata, of_health = self._scenario.strata, equations_of(self._scenario).outcomes.of_health
        yield from (("region", each, REGIONAL + each, strata.regions) for each in metrics)
        if len(strata.groups) > 1:
            yield from (("group", each, BY_GROUP + each, strata.groups) for each in metrics if each in of_health)

    def _judged(self, runs: Runs, pairs: Sequence[Paired]) -> Iterator[dict[str, Any]]:
        """Yield the columns of each gain in a family of tests, with a verdict that its interval bears out.

        Holm's method leaves k tests unresolved when none of them passes at the level 5% / k. If such a gain's own
        interval misses zero, it is widened to that level, and then holds zero.
        """
        p_values = holm([each.p_value for each in pairs])
        for paired, p_value in zip(pairs, p_values, strict=True):
            row = {"against_mean": paired.baseline} | paired.columns()
            if runs.evidence == REPLAY:
                verdict = paired.verdict(p_value, self._negligible_pct)
                if verdict == "unresolved" and paired.p_value < ALPHA:
                    row |= paired.widened(sum(each >= ALPHA for each in p_values)).columns()
                row |= {"verdict": verdict, "p_adjusted": p_value, "replicates": paired.count}
            yield row


def _spread(against: Floats, own: Floats) -> dict[str, float]:
    """Return the columns on how a gain varies between replicates, from outcomes with shape (replicate,)."""
    ends = np.percentile([gains_pct(against, own), against - own], [5, 95], axis=1).T.ravel()
    shares = {"win_share": float((own < against).mean()), "tie_share": float((own == against).mean())}
    return dict(zip(_RANGES, ends.tolist(), strict=True)) | shares


def side_by_side(comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return the scenario's gains in the replay, each beside its `deterministic_gain_pct` by the equations.

    The replay's columns are empty for a policy that was not replayed.
    """
    keys, rows = ["policy", "against", "axis", "name", "metric"], comparisons.filter(world=SCENARIO)
    expected = rows.filter(evidence=EQUATIONS).select(*keys, deterministic_gain_pct="gain_pct")
    replayed = rows.filter(evidence=REPLAY).drop("world", "start", "evidence", "against_mean")
    return expected.join(replayed, on=keys, how="left", nulls_equal=True, maintain_order="left")


def against_baseline(comparisons: pl.DataFrame, baseline: str) -> dict[str, pl.DataFrame]:
    """Return the views `comparison` and, after a replay, `regions` and any `groups`."""
    rows = side_by_side(comparisons).filter(against=baseline)
    views = {"comparison": rows.filter(axis=EVERYONE).drop("against", "axis", "name")}
    for axis in ("region", "group"):
        if len(own := rows.filter(pl.col("verdict").is_not_null(), axis=axis)):
            views[f"{axis}s"] = own.select(
                "policy", pl.col("name").alias(axis), "metric", "deterministic_gain_pct", *GAIN_COLUMNS
            )
    return views


def by_date(comparisons: pl.DataFrame, world: str, against: str, metric: str) -> pl.DataFrame:
    """Return the gains at past dates, with a row for each date and policy, and columns for each kind of evidence."""
    rows = comparisons.filter(world=world, against=against, metric=metric, axis=EVERYONE)
    table = rows.filter(evidence="realised").select("start", "policy")
    for kind in ("claimed", "realised", "direct", "typical"):
        named = {f"{kind}_gain_pct": "gain_pct"} | ({f"{kind}_gain": "gain"} if kind in ("realised", "direct") else {})
        own = rows.filter(evidence=kind).select("start", "policy", **named)
        table = table.join(own, on=("start", "policy"), how="left", maintain_order="left")
    return table
