"""The tables of a folder's forecast: its quantiles, the reports so far, and how earlier forecasts did."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from doseplan.country.reports import outcome_reports
from doseplan.country.source import Source
from doseplan.errors import InputError
from doseplan.experiments.analysis.tables import frame, grid
from doseplan.experiments.run.context import StudyContext
from doseplan.inference.ensemble import ensemble_of
from doseplan.inference.observation import Series
from doseplan.inference.outlook import Forecaster
from doseplan.inference.scoring import LEVELS, no_change, quantile_loss
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.integrate import metrics_by_day

WRITTEN_LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
_PAST_FORECASTS, _PAST_WEEKS, _PAST_MEMBERS = 4, 4, 128
"""So many earlier forecasts are shown, each for so many weeks, and each that long before the next."""


def quantile_table(
    scenario: Scenario, levels: Sequence[float] = WRITTEN_LEVELS, reports: Floats | None = None
) -> pl.DataFrame:
    """Return the quantiles of each week's reports if no further dose is given, by region and in all.

    `reports`, with shape (member, week, region), take the place of the ensemble's own.
    """
    assert scenario.start is not None
    ensemble = ensemble_of(equations_of(scenario))
    reports = ensemble.reports if reports is None else reports
    reports = np.concatenate([reports.sum(axis=2, keepdims=True), reports], axis=2)
    first = scenario.start + datetime.timedelta(ensemble.outlook.first_day + ensemble.delay_days)
    dates = [
        (first + datetime.timedelta(WEEK_DAYS * week + WEEK_DAYS - 1)).isoformat() for week in range(reports.shape[1])
    ]
    # Sorting first is several times as quick as finding each level by itself.
    values = np.quantile(np.sort(reports.transpose(1, 2, 0)), levels, axis=2).transpose(1, 2, 0)
    return grid(date=dates, region=[None, *scenario.regions], quantile=levels).with_columns(
        cases=values.round(1).ravel()
    )


def write_forecast(context: StudyContext, source: Source) -> None:
    """Write the forecast's tables, for a folder that has reports."""
    scenario, folder = context.experiment.scenario, context.folder
    if scenario.ensemble:
        reports = ensemble_of(equations_of(scenario)).reports
        folder.write_table("forecast_quantiles", quantile_table(scenario, WRITTEN_LEVELS, reports))
        folder.write_table("forecast_totals", quantile_table(scenario, LEVELS, reports.cumsum(axis=1)))
    if source.cases:
        folder.write_table("forecast", _by_day(context, source))
    if scenario.history and (rows := list(_earlier_forecasts(scenario, source))):
        folder.write_table("forecast_record", frame(rows))


def _by_day(context: StudyContext, source: Source) -> pl.DataFrame:
    """Return the daily reports up to the start, and their mean after it: under the baseline, if the study runs that."""
    experiment, reports, reporting = context.experiment, source.cases, source.built.reporting
    assert reports is not None
    scenario, baseline = experiment.scenario, experiment.setup.baseline
    cases = equations_of(scenario).undosed.cases
    if experiment.decides and not scenario.campaigns:
        cases = metrics_by_day(scenario, context.policies([baseline])[baseline])["cases"]

    def dated(first: datetime.date, column: str, counts: Floats) -> pl.DataFrame:
        dates = [(first + datetime.timedelta(day)).isoformat() for day in range(len(counts))]
        return grid(date=dates, region=scenario.strata.regions).with_columns(pl.Series(column, counts.ravel()))

    # Counts by onset are put on the dates of their reports, as the forecast is.
    early = reports.days_early(source.built.estimation)
    counts = reports.counts if reports.is_by_onset else np.nan_to_num(reports.reported)
    past = dated(reports.first_date + datetime.timedelta(early), "reported", counts[: len(counts) - early])
    expected = cases[: int(scenario.horizon_days)] / reporting.cases_per_report
    ahead = dated(source.start + datetime.timedelta(reporting.delay_days), "forecast", expected)
    # With no delay, the last report and the first day of the forecast may share a date.
    return pl.concat([past, ahead.filter(pl.col("date") > reports.last_date.isoformat())], how="diagonal")


def _earlier_forecasts(scenario: Scenario, source: Source) -> Iterator[dict[str, Any]]:
    """Yield a row for each week of some earlier built-in forecasts, each made from the reports up to its own date."""
    now, estimation = source.cases, source.built.estimation
    assert now is not None
    forecaster, came = Forecaster(equations_of(scenario), scenario.history), now.believed(estimation).counts
    early = now.days_early(estimation)
    for turn in range(_PAST_FORECASTS, 0, -1):
        with contextlib.suppress(InputError):
            then = outcome_reports(
                source.country, estimation, now.last_date - datetime.timedelta(turn * _PAST_WEEKS * WEEK_DAYS)
            )
            assert then is not None
            known, first = then.believed(estimation).counts, now.row_of(then.last_date) + 1
            counts = forecaster.counts(Series(known, 1), _PAST_MEMBERS, _PAST_WEEKS).reports(np.random.default_rng(0))
            real = came[first:][: _PAST_WEEKS * WEEK_DAYS].reshape(_PAST_WEEKS, WEEK_DAYS, -1).sum(axis=1)
            before = known[len(known) % WEEK_DAYS :].reshape(-1, WEEK_DAYS, known.shape[1]).sum(axis=1)
            regional, unchanged = np.quantile(counts, LEVELS, axis=0), no_change(before, _PAST_WEEKS)
            for week in np.flatnonzero(np.isfinite(real).any(axis=1)).tolist():
                is_known, one = np.isfinite(real[week]), slice(week, week + 1)
                total = np.quantile(counts[:, week, is_known].sum(axis=1), LEVELS)
                has_cases = is_known & (np.nansum(before[-_PAST_WEEKS:], axis=0) > 0)
                is_held = (regional[0, week] <= real[week].round()) & (real[week].round() <= regional[-1, week])
                yield {
                    "made_on": then.last_date.isoformat(),
                    "date": (then.last_date + datetime.timedelta(early + WEEK_DAYS * (week + 1))).isoformat(),
                    "reported": float(real[week, is_known].sum()),
                    **{f"p{100 * level:02.0f}": each for level, each in zip(LEVELS, total.tolist(), strict=True)},
                    "regions": int(has_cases.sum()),
                    "regions_held": int(is_held[has_cases].sum()),
                    "loss": quantile_loss(regional[:, one], real[one]),
                    "no_change_loss": quantile_loss(unchanged[:, one], real[one]),
                }
