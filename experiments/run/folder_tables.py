"""What every study of a folder of tables stores: the notes on its data, the ledger, the map and the forecast."""

import datetime
import math
from dataclasses import asdict

from doseplan.country.geography import outlines_of
from doseplan.country.reports import outcome_reports
from doseplan.country.source import Source
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.forecasting import write_forecast
from doseplan.experiments.run.supplies import doses_supplied
from doseplan.experiments.store.manifest import record_inputs, record_other_files


def describe_folder(context: StudyContext) -> None:
    """Store the notes on the data, the ledger, the map and the forecast, if the scenario came from tables."""
    source, manifest = context.experiment.source, context.folder.manifest
    if source is None or not context.experiment.study.uses_scenario:
        return
    notes = [*source.built.notes, *source.country.notes]
    if (source.country.areas or source.built.scenario.campaigns) and (drawn := outlines_of(source.country)) is not None:
        context.folder.write_parquet("boundaries", [drawn])
    manifest["country"] = {"notes": list(map(asdict, notes))}
    _write_ledger(context, source)
    record_inputs(manifest, source.country.accounts)
    record_other_files(manifest, source.country.unused_files)
    write_forecast(context, source)


def later_reports_end(source: Source) -> datetime.date | None:
    """Return the date of the last case report if it is not before the start, and so is not read."""
    reports = outcome_reports(source.country, source.settings.estimation, None)
    return reports.last_date if reports and reports.last_date >= source.start else None


def is_start_overtaken(source: Source | None) -> bool:
    """Return whether a folder shows that doses were sent, and cases reported, on its start date or later."""
    sent = source.country.tidy.get("deliveries") if source else None
    return bool(source and sent is not None and (sent["date"] >= source.start).any() and later_reports_end(source))


def _write_ledger(context: StudyContext, source: Source) -> None:
    """Write the one row of the vaccine's ledger on the start date, with the doses that are still to come."""
    scenario, ledger = source.built.scenario, source.ledger
    if scenario.vaccine is None or source.settings.forecast_only:
        return
    arrived, sent, stock, _ = ledger.balance(source.start)
    horizon = source.start + datetime.timedelta(math.ceil(scenario.horizon_days))
    later = 0.0
    if ledger.arrivals and not source.has_own_supply:
        later = ledger.arrivals.per_day.sum() - ledger.arrivals.released_before(horizon)
    if scenario.campaigns and ledger.counted_stock is None:
        # Fixed campaigns take doses that no delivery shows.
        sent, stock = sent + stock - scenario.vaccine.opening_stock, scenario.vaccine.opening_stock
    doses = {
        "arrived": arrived,
        "sent": sent,
        "correction": stock - (arrived - sent),
        "stock": stock,
        "to_come": doses_supplied(scenario, "vaccine") - stock,
        "after_horizon": later,
    }
    row = {"date": source.start.isoformat()} | {name: round(each) for name, each in doses.items()}
    context.folder.write_table("ledger", frame([row]))
