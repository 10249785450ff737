"""The one place where a decision is made, by the rule of rule.py, and stored with the tables that follow from it."""

import math
from collections.abc import Iterable
from functools import partial

import polars as pl

from doseplan.experiments.analysis.tables import RECORD, SCENARIO, first_period, frame
from doseplan.experiments.decision.comparisons import against_baseline, by_date
from doseplan.experiments.decision.moves import moves_of
from doseplan.experiments.decision.rule import Choice, Evidence, choose, passed_over, turns_on
from doseplan.experiments.decision.stakes import stakes_of
from doseplan.experiments.store.decision import Decision, Record, Stakes
from doseplan.experiments.store.files import write_workbook
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.stored_run import StoredRun, stored_traits


def decide(folder: Folder, comparisons: pl.DataFrame) -> Decision:
    """Choose a policy, and store that decision with the recommendation, the record and the shipments.

    It reads only the comparisons and what is already in the folder, so it also serves to join the shards of a study.
    """
    results = folder.stored()
    scenario, evidence = results.scenario, _evidence(results, comparisons)
    traits, baseline, metric = evidence.traits, evidence.baseline, evidence.metric
    choice = choose(evidence)
    policy = choice.standings[0].policy
    others = sorted((name for name in traits if name != baseline), key=lambda name: traits[name].sees_truth)
    examined = policy if policy != baseline else next(iter(others), baseline)

    def stakes(own: str, against: str) -> Stakes:
        return stakes_of(comparisons, scenario, SCENARIO, own, against, metric)

    for name, table in against_baseline(comparisons, baseline).items():
        folder.write_table(name, table)
    folder.write_table("recommendation", ranking_table(choice))
    first = _write_shipments(
        folder, results, {"Recommended": policy, "Plan": next(iter(others), baseline), "Simple rule": baseline}
    )
    at_stake = stakes(examined, baseline)
    nothing = next((name for name in others if not traits[name].gives_doses), None)
    losers = {name for each in at_stake.losers for name in each.losses}
    decision = Decision(
        policy=policy,
        baseline=baseline,
        **choice._asdict(),
        passed_over=passed_over(evidence, choice),
        examined=examined,
        stakes=at_stake,
        over_no_doses=stakes(baseline, nothing) if nothing else None,
        record=_write_record(folder, comparisons, at_stake),
        moves=moves_of(results, examined, baseline, first if examined == policy else None, losers),
        first_shipment={}
        if first is None
        else dict(first.group_by("region", maintain_order=True).agg(pl.sum("doses")).rows()),
        first_shipping_day=0.0 if first is None else first["day"][0],
        ledger=results["ledger"].row(0, named=True) if "ledger" in results else {},
        tracing_delay_days=traits[examined].tracing_delay_days,
        negligible_pct=evidence.negligible_pct,
        dose_schedules=tuple(stakes(*pair) for pair in _schedule_pairs(evidence, examined)),
    )
    folder.manifest["decision"], folder.manifest["focus"] = decision.model_dump(mode="json"), examined
    return decision


def first_that_matters(results: StoredRun, comparisons: pl.DataFrame, policies: Iterable[str]) -> str | None:
    """Return the first of some policies on whose gain this time the advice may turn, going by the evidence so far."""
    return next(filter(partial(turns_on, _evidence(results, comparisons)), policies), None)


def _evidence(results: StoredRun, comparisons: pl.DataFrame) -> Evidence:
    manifest, setup = results.manifest, results.manifest["experiment"]["setup"]
    traits, metric = stored_traits(manifest), results.scenario.objective
    return Evidence(comparisons, traits, setup["baseline"], metric, setup["negligible_pct"], "country" in manifest)


def ranking_table(choice: Choice) -> pl.DataFrame:
    """Return the rows of recommendation.csv."""
    rows = (
        {"policy": each.policy, "recommended": not place} | each.model_dump() | {"against": choice.yardstick}
        for place, each in enumerate(choice.standings)
    )
    return frame(rows).with_columns(pl.col("^.*_pct$").cast(pl.Float64))


def _write_shipments(folder: Folder, results: StoredRun, sheets: dict[str, str]) -> pl.DataFrame | None:
    """Write shipments.csv and .xlsx, if doses can be shipped, and return the advised policy's first shipment.

    `sheets` holds the policy of each of the workbook's sheets, and the advised one comes first.
    """
    if "all_shipments" not in results:
        return None
    rows = results["all_shipments"]
    shipments = pl.concat(rows.filter(policy=name) for name in dict.fromkeys(sheets.values()))
    folder.write_table("shipments", shipments)
    dated = rows.with_columns(pl.col("^date$").str.to_date())
    write_workbook(folder.path / "shipments.xlsx", {sheet: dated.filter(policy=name) for sheet, name in sheets.items()})
    return first_period(shipments).filter(policy=shipments["policy"][0])


def _write_record(folder: Folder, comparisons: pl.DataFrame, stakes: Stakes) -> Record | None:
    """Write record.csv, the examined policy's gains at past dates, and return its summary, or None if it has none."""
    rows = by_date(comparisons, RECORD, stakes.against, stakes.metric).filter(policy=stakes.policy)
    if rows.is_empty():
        return None
    rows = rows.join(frame(folder.manifest["country"]["forecasts"]), on="start", maintain_order="left")
    folder.write_table("record", rows)
    gains, direct, typical = (
        rows[f"{kind}_gain_pct"].fill_null(0).to_numpy() for kind in ("realised", "direct", "typical")
    )
    return Record(
        dates=len(rows),
        last_date=rows["start"][-1],
        wins=(gains > 0).sum(),
        mean_gain_pct=gains.mean(),
        worst_gain_pct=gains.min(),
        direct_gain_pct=direct.mean(),
        was_larger=bool(typical.min() > max(stakes.gains[stakes.metric].gain_pct or 0, 0)),
        forecast_error_factor=math.exp(rows["forecast_error"].fill_null(0).to_numpy().mean()),
    )


def _schedule_pairs(evidence: Evidence, examined: str) -> list[tuple[str, str]]:
    """Return the (policy, against) pairs of `Decision.dose_schedules`, or none without two such schedules."""
    schedules = [name for name, each in evidence.traits.items() if each.is_dose_schedule]
    if len(schedules) < 2:
        return []
    best = evidence.best_of(schedules)
    return [(best, name) for name in schedules if name != best] + [(examined, best)] * (examined not in schedules)
