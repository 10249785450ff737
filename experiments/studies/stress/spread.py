"""The tables of how an outbreak spreads: whether it dies out or reaches a region, and who infects whom."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.special import betaincinv

from doseplan.experiments.analysis.seeding import DIES_OUT, REACHES, small_outbreak
from doseplan.experiments.analysis.tables import REGIONAL, frame
from doseplan.experiments.run.arms import SPREAD, STILL_INFECTED
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.model.equations import equations_of
from doseplan.scenario.behaviour import Behaviour, follows_cases
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import GENERATION_BIN_DAYS, ROUTES

_TOP_SHARE = 0.2


def write_spread(folder: Folder, parts: Parts, replicates: int) -> None:
    """Write `outbreak` if its chances say anything, and the tables of transmission if cases were followed."""
    results = folder.stored()
    behaviour = Behaviour.parse(folder.manifest["experiment"]["behaviour"])
    chances = frame(_chances(results, parts, replicates))
    if behaviour.dispersion or chances["chance"].sum() or REACHES in chances["event"]:
        folder.write_table("outbreak", chances)
    if not follows_cases(behaviour) or folder.manifest["replay"]["engine"] == "counts":
        return
    names = ("secondary_cases", "generation_times", "by_route", "followed_days", "doses_to_traced")
    totals: dict[str, dict[str, Floats]] = {}
    for block in parts.blocks(MAIN_ARM, replicates, [SPREAD + name for name in names]):
        for policy, _, *lists in block.iter_rows():
            own = totals.setdefault(policy, {"runs": np.zeros(1)})
            for name, values in zip((*names, "runs"), (*lists, [1.0]), strict=True):
                own[name] = _added(own.get(name, np.zeros(0)), values)
    folder.write_table("transmission", frame({"policy": name} | _summary(own) for name, own in totals.items()))
    folder.write_table("secondary_cases", _shares(totals, "secondary_cases", "secondary_cases", 0, 1))
    folder.write_table(
        "generation_times", _shares(totals, "generation_times", "days", GENERATION_BIN_DAYS / 2, GENERATION_BIN_DAYS)
    )


def _chances(results: StoredRun, parts: Parts, replicates: int) -> Iterator[dict[str, Any]]:
    """Yield each policy's chance that the outbreak dies out, and that it reaches each region that starts without it."""
    equations = equations_of(results.scenario)
    is_free = equations.strata.by_region(equations.start[equations.infected].sum(axis=0)) == 0
    runs = pl.concat(parts.blocks(MAIN_ARM, replicates, ["infections", STILL_INFECTED, REGIONAL + "infections"]))
    for (policy,), own in runs.group_by("policy", maintain_order=True):
        is_over = own[STILL_INFECTED].list.first() == 0
        events: list[tuple[str, str | None, pl.Series]] = [
            (DIES_OUT, None, is_over & (own["infections"] < small_outbreak(results.manifest["replay"])))
        ]
        events += [
            (REACHES, equations.strata.regions[region], own[REGIONAL + "infections"].list.get(region) > 0)
            for region in np.flatnonzero(is_free).tolist()
        ]
        for event, region, happened in events:
            count, others = int(happened.sum()), int((~happened).sum())
            # This is Clopper and Pearson's exact interval.
            low = betaincinv(count, others + 1, 0.025) if count else 0.0
            high = betaincinv(count + 1, others, 0.975) if others else 1.0
            labels = {"policy": policy, "event": event, "region": region}
            yield labels | {"chance": count / len(own), "ci_low": float(low), "ci_high": float(high)}


def _added(total: Floats, values: Sequence[float]) -> Floats:
    """Return the sum of two arrays, of which the shorter is filled up with zeros."""
    total = np.pad(total, (0, max(len(values) - len(total), 0)))
    total[: len(values)] += values
    return total


def _moments(values: Floats, counts: Floats) -> tuple[float, float]:
    """Return the mean and the variance of some values that occur so often, or NaN if none does."""
    if not counts.any():
        return np.nan, np.nan
    mean = np.average(values, weights=counts)
    return float(mean), float(np.average((values - mean) ** 2, weights=counts))


def _summary(totals: dict[str, Floats]) -> dict[str, float]:
    """Return a row of the table `transmission`, from the sums over one policy's replicates."""
    cases, times, by_route = totals["secondary_cases"], totals["generation_times"], totals["by_route"]
    mean, variance = _moments(np.arange(len(cases), dtype=float), cases)
    days, days_variance = _moments((np.arange(len(times)) + 0.5) * GENERATION_BIN_DAYS, times)
    top = np.nan
    if mean > 0:
        caused = np.append(0, (cases * np.arange(len(cases)))[::-1].cumsum())
        top = np.interp(_TOP_SHARE * cases.sum(), np.append(0, cases[::-1].cumsum()), caused) / caused[-1]
    shares = by_route / (by_route.sum() or np.nan)
    return {
        "followed_cases": cases.sum(),
        "followed_days": totals["followed_days"][0] / totals["runs"][0],
        "secondary_cases": mean,
        # A negative binomial with this k has the same mean and variance. A Poisson's k is infinite, and is left empty.
        "k": mean**2 / (variance - mean) if variance > mean else np.nan,
        "top_fifth_share": top,
        "generation_days": days,
        "generation_sd_days": days_variance**0.5,
        **{f"{route}_share": share for route, share in zip(ROUTES, shares, strict=True)},
        "doses_to_traced": totals["doses_to_traced"][0] / totals["runs"][0],
    }


def _shares(totals: dict[str, dict[str, Floats]], name: str, column: str, first: float, step: float) -> pl.DataFrame:
    """Return each policy's histogram as shares, leaving out the values that never occur."""
    rows = [
        (policy, first + step * position, own[name][position] / own[name].sum())
        for policy, own in totals.items()
        for position in np.flatnonzero(own[name]).tolist()
    ]
    schema = {"policy": pl.String, column: pl.Int64 if step == 1 else pl.Float64, "share": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")
